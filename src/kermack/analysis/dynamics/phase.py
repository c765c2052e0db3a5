"""``phase``: runs from many starts, in the plane of two compartments."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from kermack.analysis.dynamics.initial_states import conserved
from kermack.analysis.dynamics.nullclines import Directions, Plane, row_of
from kermack.analysis.equilibria import rests, steady
from kermack.analysis.threshold import baseline_of
from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.options import parted
from kermack.base.result import Result
from kermack.base.summary import Cell, Section
from kermack.engines.results import clipped
from kermack.engines.running import Runner
from kermack.formats.changes import Assignments, Changes, assignments, prepared
from kermack.formats.loading import ModelLike
from kermack.model.default_series import foremost
from kermack.model.equations import Arrays
from kermack.model.model import Model
from kermack.model.moments import time_given, time_text

if TYPE_CHECKING:
    import pandas as pd

MAX_STARTS = 200
_TIMES = 12_000  # at which a run is looked at, before it is thinned
_HELD = 8_000_000  # numbers, for one run
_SPACING = 0.004  # of the view, between the points that are kept
_MOST_TURNS = 24  # of the model's own run, when the horizon is chosen


class Trajectory(NamedTuple):
    """A run through the plane, with points closer in time where it moves fast."""

    time: Floats
    x: Floats
    y: Floats


class Point(NamedTuple):
    """An equilibrium. ``stability`` is "stable", "saddle", "unstable" or "neutral"; ``verdict`` says more."""

    x: float
    y: float
    kind: str
    stability: str
    verdict: str


class Phase(Result):
    """``trajectories`` and ``equilibria`` in the plane of the two compartments in ``of``, within ``limits``.

    If the model is ``planar``, ``field`` holds arrays ``x``, ``y``, ``dx`` and ``dy``, and ``nullclines`` maps each
    compartment to lines, each a pair of arrays. Otherwise they are None and empty.
    """

    _view = "plots.phase:draw_phase"

    def __init__(
        self,
        model: Model,
        of: tuple[str, str],
        starts: int | list[Model],
        until: float | None,
        whole: bool = False,
    ) -> None:
        self.model, self.of, self.warnings = model, of, list(model._warnings)
        self._own = isinstance(starts, int)
        self._notes: list[str] = []
        self._rows = rows = np.array([row_of(model, name) for name in of])
        if np.linalg.matrix_rank(rows) < 2:
            raise InputError(
                f'"{of[0]}" and "{of[1]}" are the same people', "Name two different compartments."
            )
        models = [model] if isinstance(starts, int) else starts
        self.until = _horizon(models[0], rows) if until is None else until
        self._times = self.until * np.linspace(0, 1, max(min(_TIMES, _HELD // rows.shape[1]), 200)) ** 2
        first = Runner(models[0], self._times, wide=False).run(halt=True)
        states = first.states[0]
        paths = [states @ rows.T] + [self._path(each, None) for each in models[1:]]
        self.warnings += first.warnings().values()
        self.equilibria = self._equilibria()
        limits = self._limits(np.concatenate(paths))
        if isinstance(starts, int) and starts > 1 and (whole or self._fades(states)):
            limits = self._whole(limits, states[0])
        usual = states[-1] + 0.01 * states.mean(axis=0)
        plane = Plane(model, rows, conserved(model, from_start=True), states[0], usual)
        if isinstance(starts, int) and starts > 1:
            paths += self._others(plane, limits, paths[0], starts - 1)
        obstacle = self._obstacle(plane, limits)
        self.planar = obstacle is None
        limits = _widened(limits, np.concatenate(paths))
        self.limits: tuple[tuple[float, float], ...] = tuple(map(tuple, limits.tolist()))
        self.trajectories = [_thinned(self._times, path, limits) for path in paths if len(path)]
        self.field: Directions | None = plane.directions(limits) if self.planar else None
        self.nullclines: dict[str, list[Floats]] = {}
        if obstacle:
            self._notes.append(
                f"There is no direction field and there are no nullclines, because {obstacle}."
            )
        elif not plane.line:
            self.nullclines = dict(zip(of, plane.nullclines(limits), strict=True))

    def _path(self, model: Model, state: Floats | None) -> Floats:
        batch = Runner(model, self._times, wide=False).run(initial=None if state is None else state[None])
        if batch.ok[0]:
            return np.asarray(batch.states[0] @ self._rows.T)
        if not any(text.startswith("A start") for text in self.warnings):
            self.warnings.append(f"A start is left out, since its run failed: {batch.error(0).message}.")
        return np.zeros((0, 2))

    def _others(self, plane: Plane, limits: Floats, first: Floats, count: int) -> list[Floats]:
        """Each further run starts as far as it can from the runs before, so that together they fill the view."""
        points, spans, paths = plane.entries(limits, count), np.diff(limits).ravel(), [first]
        room = np.full(len(points), np.inf)
        for _ in range(min(count, len(points))):
            if len(paths[-1]):
                seen = np.column_stack(_thinned(self._times, paths[-1], limits)[1:])[:1000]
                gaps = np.linalg.norm((points[:, None] - seen) / spans, axis=2)
                room = np.minimum(room, gaps.min(axis=1) + 0.15 * gaps[:, 0])
            chosen = int(room.argmax())
            room[chosen] = -1
            paths.append(self._path(self.model, plane.states(points[[chosen]])[0]))
        return paths[1:]

    def _equilibria(self) -> list[Point]:
        found, notes = rests(self.model)
        self._notes += notes
        places = [
            np.where(self._rows != 0, self._rows * each.shown, 0).sum(axis=1).tolist() for each in found
        ]
        return [
            Point(x, y, each.kind, each.stability, each.verdict)
            for (x, y), each in zip(places, found, strict=True)
            if np.isfinite(x + y)
        ]

    def _limits(self, points: Floats) -> Floats:
        """The box of the runs that were asked for, with the equilibria that would not dwarf them."""
        spans = np.ptp(points, axis=0)
        still = spans <= 1e-6 * np.abs(points).max(axis=0)
        near = [
            point[:2]
            for point in self.equilibria
            if point.stability == "stable"
            or (still | (np.abs(np.array(point[:2]) - points.mean(axis=0)) <= 4 * spans)).all()
        ]
        points = np.vstack([points, *near])
        low, high = points.min(axis=0), points.max(axis=0)
        people = sum(np.abs(value).sum() for value in self.model.compartments.values()) or 1.0
        spans = np.where(
            high - low > 1e-6 * np.abs(high), high - low, np.abs(high) + (high == 0) * 0.5 * people
        )
        high = np.where(
            (high <= people * (1 + 1e-9)), np.minimum(high + 0.15 * spans, people), high + 0.15 * spans
        )
        return np.column_stack(
            [np.where((low >= -1e-9 * spans) & (low < 0.5 * spans), 0, low - 0.15 * spans), high]
        )

    def _fades(self, states: Floats) -> bool:
        """Whether there is no outbreak to look at, so that the model's own run would give a view of one corner."""
        base = baseline_of(self.model)
        if base.invasion is None or any(point.kind == "endemic" for point in self.equilibria):
            return False
        infected = states[:, base.roles.carriers].sum(axis=1)
        return bool(base.invasion.number[0] <= 1 or infected.max() <= infected[0] * (1 + 1e-6))

    def _whole(self, limits: Floats, state: Floats) -> Floats:
        """The view from nobody to the whole of each compartment's host, where it has one with anyone in it."""
        roles, limits = baseline_of(self.model).roles, limits.copy()
        hosts = [roles.states(host) for host in roles.groups if len(host) > 1]
        for limit, row in zip(limits, self._rows, strict=True):
            size = sum(state[host].sum() for host in hosts if row[host].any())
            if size > 0 and not self.model._system.declared.signed:
                limit[:] = min(limit[0], 0), max(limit[1], size)
        return limits

    def _obstacle(self, plane: Plane, limits: Floats) -> str | None:
        base = baseline_of(self.model)
        if not steady(self.model):
            return "the rates change with time"
        if base.remembers:
            return "the rates depend on the totals of flows"
        if not plane.planar(limits):
            return f"the rates of {self.of[0]} and {self.of[1]} also depend on the rest of the state"
        if self.model._system.triggers:
            self._notes.append("The field and the nullclines are those before any intervention.")
        return None

    def to_pandas(self) -> pd.DataFrame:
        """``start``, ``time`` and the two compartments, along each trajectory."""
        import pandas as pd

        frame = pd.DataFrame(np.concatenate(self.trajectories, axis=1).T, columns=["time", *self.of])
        lengths = [len(path.time) for path in self.trajectories]
        frame.insert(0, "start", np.repeat(np.arange(len(lengths)), lengths), allow_duplicates=True)
        return frame

    def _fields(self) -> dict[str, Any]:
        return {
            "of": self.of,
            "until": self.until,
            "limits": self.limits,
            "planar": self.planar,
            "trajectories": [path._asdict() for path in self.trajectories],
            "field": self.field and self.field._asdict(),
            "nullclines": {
                name: [{"x": x, "y": y} for x, y in lines] for name, lines in self.nullclines.items()
            },
            "equilibria": [point._asdict() for point in self.equilibria],
            "notes": self._notes,
        }

    def _sections(self) -> list[Section]:
        (x, y), count = self.of, len(self.trajectories)
        heading = f"{y} against {x}, from {count} start{'s' * (count != 1)}, to {time_text(self.model, self.until)}."
        points: list[Sequence[Cell]] = [(each.kind, each.x, each.y, each.verdict) for each in self.equilibria]
        ends = [(path.x[0], path.y[0], path.x[-1], path.y[-1]) for path in self.trajectories]
        return [
            Section(self.model.name, notes=[heading, *self._notes]),
            *[clipped("Equilibria", ("", x, y, ""), points)] * bool(points),
            clipped(
                "Runs", (f"{x} at the start", f"{y} at the start", f"{x} at the end", f"{y} at the end"), ends
            ),
        ]


def _horizon(model: Model, rows: Floats) -> float:
    """Long enough for the model's own run to come to rest, or to go round many times."""
    state = Arrays(model._system, model._inputs).initial_state()
    turnover = float(np.abs(Arrays(model._system, model._inputs, 0.0, state).rates()).sum())
    pace = turnover / (np.abs(state).sum() or 1)
    until = 2.0 ** np.floor(np.log2(np.clip(0.01 / pace, 1e-6, 1))) if 0 < pace < np.inf else 1.0
    targets = np.array([rows @ each.state for each in rests(model)[0] if each.stability == "stable"])
    targets, first = targets.reshape(-1, 2), until
    while until < 2e6 * first:
        batch = Runner(model, np.linspace(0, 2 * until, 1025), wide=False, effort=0.01).run(
            halt=bool(until == first)
        )
        if not batch.ok[0]:
            break
        path, until = batch.states[0] @ rows.T, 2 * until
        spans = np.ptp(path, axis=0) + 1e-7 * np.abs(path).max(axis=0)
        rises = np.diff(path[:, 1])
        turns = np.count_nonzero(np.diff(np.sign(rises[np.abs(rises) > 1e-9 * spans[1]]))) / 2
        rested = (np.ptp(path[768:], axis=0) <= 0.004 * spans).all()
        # Between waves a run can seem to rest, far from where it will end.
        arrived = not len(targets) or (np.abs(targets - path[-1]) <= 0.02 * spans).all(axis=1).any()
        if turns > _MOST_TURNS or (
            rested and (arrived or (np.ptp(path[256:], axis=0) <= 1e-6 * spans).all())
        ):
            break
    return float(f"{until:.2g}")


def _widened(limits: Floats, points: Floats) -> Floats:
    """Room for the other runs too, though no more than half as much again on any side."""
    spans = np.diff(limits).ravel()
    low = np.clip(points.min(axis=0), limits[:, 0] - 0.5 * spans, limits[:, 0])
    high = np.clip(points.max(axis=0), limits[:, 1], limits[:, 1] + 0.5 * spans)
    return np.column_stack([np.where(np.abs(low) < 1e-9 * spans, 0, low), high])


def _thinned(times: Floats, path: Floats, limits: Floats) -> Trajectory:
    steps = np.diff(path, axis=0) / np.diff(limits).ravel()
    lengths = np.hypot(*steps.T)
    bends = np.abs(np.diff(np.unwrap(np.arctan2(*steps.T)), append=0)) * (lengths > 1e-6)
    travelled = np.concatenate(
        [[0], np.cumsum(np.minimum(lengths / _SPACING, 1) / 2 + np.minimum(8 * bends, 1))]
    )
    kept = np.union1d(np.unique(np.floor(travelled), return_index=True)[1], [len(times) - 1])
    return Trajectory(times[kept], *path[kept].T)


def _axes(model: Model, of: Sequence[str] | str | None) -> tuple[str, str]:
    names = parted(of, "--of")
    blocks = list(model._system.blocks)
    if not names:
        names = foremost(model)[:2]
    if len(names) == 1:
        others = [*baseline_of(model).roles.naive, *blocks]
        names = [name for name in others if name != names[0]][:1] + names
    if len(names) != 2:
        raise InputError("a phase plane takes two compartments", "Name them across and then up: --of S,I")
    return names[0], names[1]


def _started(model: Model, starts: Any) -> int | list[Model]:
    items = list(starts) if isinstance(starts, list | tuple) else [starts]
    if len(items) == 1 and isinstance(items[0], str) and items[0].strip().isdecimal():
        return options.whole(float(items[0]), "--starts", MAX_STARTS)
    if isinstance(starts, numbers.Real):
        return options.whole(starts, "--starts", MAX_STARTS)
    if not 0 < len(items) <= MAX_STARTS or not all(isinstance(item, str | Mapping) for item in items):
        raise InputError(
            f"--starts is {starts!r:.60}",
            f'Give a number of starts up to {MAX_STARTS}, or initial values for each, such as "I=0.1, R=0.3".',
        )
    values = [assignments(item, "--starts") for item in items]
    for name in {name for each in values for name in each if model._find(name)[0] != "compartments"}:
        raise InputError(
            f'--starts sets "{name}", which is a parameter', "Set initial values only, or use sweep."
        )
    return [model.set(each) for each in values]


def portrait(model: Model, of: Any, starts: Any, until: float | None, whole: bool = False) -> Phase:
    """``phase`` for a model that is ready. With ``whole``, a number of starts are spread over the whole population."""
    return Phase(model, _axes(model, of), _started(model, starts), until, whole)


def phase(
    model: ModelLike,
    *,
    of: Sequence[str] | str | None = None,
    starts: int | Sequence[Assignments] | str = 9,
    until: Any = None,
    **changes: Unpack[Changes],
) -> Phase:
    """Runs in the plane of two compartments, with the direction field, nullclines and equilibria.

    ``of`` names the compartments across and up, by default S and I. ``starts`` is a number of runs, of which the
    first has the model's own start, or else initial values for each: ``[{"I": 0.1}, "I=0.2, R=0.5"]``. The runs go
    on ``until`` a time, by default until the first has come to rest.
    """
    ready = prepared(model, **changes)
    until = None if until is None else options.positive(time_given(ready, until, "--until"), "--until")
    return portrait(ready, of, starts, until)._announced()
