"""Profile-likelihood intervals (Venzon and Moolgavkar 1988), for unknowns and for functions of them alike.

Each end of each interval is a lane that walks away from the best fit. A penalty pulls one quantity toward a target
while the rest are fitted again. Wherever that minimum falls, it lies on the quantity's profile.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.progress import part
from kermack.engines.observing import SIZES
from kermack.inference.search.derived import Derived
from kermack.inference.search.local import Local
from kermack.inference.search.multistart import Found
from kermack.inference.search.objective import Objective
from kermack.inference.search.optimiser import covariance, minimise
from kermack.inference.search.problem import Problem

_ROUNDS, _DOUBTS = 50, 8
_LONGEST = 2.5  # step of a coordinate
_FAR = math.log(1e3)  # a profile still low at this factor from the estimate is open
_STRIDE = 0.75  # in the root of the rise, which counts standard errors
_CLOSE = 2e-3
_STEP = 1e-5
_TASK = "Finding intervals"


class Profile(NamedTuple):
    """The ends of an interval, and the ``rise`` in -2 log-likelihood at ascending ``values``."""

    low: float
    high: float
    open_low: bool
    open_high: bool
    values: Floats
    rise: Floats


class _Stop(NamedTuple):
    """A point of a profile: how far the quantity is from its estimate, and the root of the rise there."""

    distance: float
    root: float
    point: Floats


class _Walk:
    """One end of one interval, which lies where the root reaches ``level``. ``end`` is its distance, once known.

    ``room`` is the distance to the quantity's bound, and ``far`` that at which the walk gives up.
    """

    def __init__(
        self, index: int, sign: int, level: float, best: _Stop, error: float, tangent: Floats
    ) -> None:
        self.index, self.sign, self.level, self.error, self.tangent = index, sign, level, error, tangent
        self.inside, self.stops = best, [best]
        self.outside: _Stop | None = None
        self.end: float | None = None
        self.room, self.far, self.open, self.smooth = math.inf, _FAR, False, True
        self.pace, self.stride = 1 / error, min(error, 0.5)  # the root's rise per distance, and the last step
        self.walled = False
        self.leap = 0.0  # the step that found the point outside
        self.stalls = self.doubts = self.tries = 0

    @property
    def edge(self) -> Floats:
        """The point that is nearest the level."""
        return min(
            filter(None, [self.inside, self.outside]), key=lambda stop: abs(stop.root - self.level)
        ).point

    def target(self) -> float:
        inside, outside = self.inside, self.outside
        if outside is None:
            wanted = min(self.level + _CLOSE / 2 - inside.root, _STRIDE) / max(self.pace, 1e-9)
            return min(inside.distance + min(wanted, 2 * self.stride, _LONGEST), self.room)
        self.tries += 1
        share = (self.level - inside.root) / (outside.root - inside.root)
        share = 0.5 if self.tries % 3 == 0 or outside.root > 2 * self.level else min(max(share, 0.02), 0.98)
        return inside.distance + (outside.distance - inside.distance) * share

    def record(self, stop: _Stop, target: float) -> None:
        gone, asked = stop.distance - self.inside.distance, target - self.inside.distance
        if stop.root > self.level:
            self.outside, self.leap = stop if 0 < gone < 2 * asked else stop._replace(distance=target), asked
        elif gone > 0.01 * asked:
            self.pace, self.stride = (stop.root - self.inside.root) / gone, gone
            self.tangent = (stop.point - self.inside.point) / gone
            self.enter(stop)
            self.stops.append(stop)
        else:
            self.stalls += 1
        inside, outside = self.inside, self.outside
        gap = outside.distance - inside.distance if outside else math.inf
        if abs(stop.root - self.level) < _CLOSE and gone > 0:
            self.end = stop.distance + (
                (self.level - stop.root) / self.pace if self.pace * stop.distance > 1 else 0
            )
        elif inside.distance >= min(self.room - 1e-3 * self.stride, self.far):
            self.end, self.open = self.room, True
        elif self.stalls > 2 or gap < 1e-4 * inside.distance:
            self.stop()
        elif self.smooth and self._at_cliff() and gap < 0.3 * self.leap and self.doubts < _DOUBTS:
            # The fit out there may just have lost the valley, so try it again from here.
            self.outside, self.stride, self.doubts = None, gap, self.doubts + 1

    def _at_cliff(self) -> bool:
        """Whether the point outside is far higher than the slope inside leads to."""
        inside, outside = self.inside, self.outside
        rise = 3 * max(self.pace, 0) * (outside.distance - inside.distance) if outside else math.inf
        return inside.root + rise < self.level - 0.05

    def enter(self, stop: _Stop) -> None:
        """Go on from a point that is within the interval."""
        self.inside, self.end = stop, None
        if self.outside and self.outside.distance <= stop.distance:
            self.outside = None

    def stop(self) -> None:
        """End short of the level. A smooth profile has no cliffs: there the runs fail, and no limit is known."""
        self.open = (self.outside is None and not self.walled) or (self.smooth and self._at_cliff())
        self.end = self.room if self.open else self.inside.distance


class Profiler:
    """``lowest`` is a better point than the best fit, if the walks came upon one.

    Once they are done, ``edges`` has the point at which each walk ended: down and up for each quantity.
    """

    def __init__(self, objective: Objective, found: Found, derived: Derived, cutoff: float) -> None:
        self.objective, self.found, self.derived, self.cutoff = objective, found, derived, cutoff
        self.space = space = objective.space
        own = derived(found.point[None])[0]
        self.scales = np.where(own > 0, 1e-12 * own, np.where(own < 0, -own, 1.0))
        self.names = space.names + derived.names
        self.centre, self.gradients = (each[0] for each in self._quantities(found.point[None]))
        self.lowest: Floats | None = None
        self._within: tuple[Floats, ...] = found.point[None], self.centre[None], np.zeros(1)

    def _quantities(self, points: Floats, derive: bool = True) -> tuple[Floats, Floats]:
        """Each quantity on its scale of search, by point; and its gradient, by point and quantity."""
        count, width = points.shape
        unit = np.broadcast_to(np.eye(width), (count, width, width))
        if not (derive and self.derived.names):
            return points, unit
        steps = np.where(points + _STEP > self.space.high, -_STEP, _STEP)[:, :, None]
        nudged = np.concatenate([points[:, None], points[:, None] + unit * steps], axis=1)
        values = np.arcsinh(self.derived(nudged.reshape(-1, width)) / self.scales).reshape(
            count, width + 1, -1
        )
        gradients = np.nan_to_num((values[:, 1:] - values[:, :1]) / steps, posinf=0, neginf=0).mT
        return np.concatenate([points, values[:, 0]], axis=1), np.concatenate([unit, gradients], axis=1)

    def _walks(self) -> list[_Walk]:
        space, found, walks = self.space, self.found, []
        spread = covariance(found.curvature + 1e-3 * np.eye(len(found.point)))
        usual = np.nan_to_num(self._quantities(space.first[None])[0][0] - self.centre)
        problem, walled = self.objective.problem, self.objective.walled
        smooth = (
            not walled
            and problem.method != "discrete"
            and all(each.when is None for each in problem.model._system.triggers)
        )
        for index, gradient in enumerate(self.gradients):
            variance = float(gradient @ spread @ gradient)
            for sign in (-1, 1):
                tangent, error = sign * spread @ gradient / (variance or 1.0), math.sqrt(variance) or 1.0
                walk = _Walk(
                    index, sign, math.sqrt(self.cutoff), _Stop(0.0, 0.0, found.point), error, tangent
                )
                walk.smooth, walk.far = (
                    smooth,
                    _FAR + max(sign * usual[index], 0),
                )  # an estimate may have drifted
                walk.walled = walled
                if index < len(space.names):
                    walk.room = abs((space.high if sign > 0 else space.low)[index] - self.centre[index])
                    if sign > 0 and found.point[index] <= space.low[index]:
                        self._leave_zero(walk)
                if error > 5 and sign * usual[index] < -_FAR:
                    walk.end, walk.open = walk.room, True
                if not (variance and walk.room):
                    walk.end, walk.room, walk.open = 0.0, 0.0, bool(variance)
                walks.append(walk)
        rivals = found.ends.lanes(found.ends.value < found.value + self.cutoff)
        if len(rivals.points):
            self._note(rivals.points, self._quantities(rivals.points)[0], rivals.value - found.value)
            self._share(walks, first=True)
        return walks

    def _note(self, points: Floats, places: Floats, rises: Floats) -> None:
        """Keep the points below the cut-off: each lies within every interval, on whatever branch it was found."""
        below = rises < self.cutoff - 0.05
        found = points[below], places[below], rises[below]
        self._within = tuple(map(np.concatenate, zip(self._within, found, strict=True)))

    def _farthest(self, walk: _Walk) -> _Stop:
        points, places, rises = self._within
        distances = np.nan_to_num(walk.sign * (places[:, walk.index] - self.centre[walk.index]), posinf=0)
        best = distances.argmax()
        return _Stop(distances[best], math.sqrt(max(rises[best], 0)), points[best])

    def _share(self, walks: list[_Walk], first: bool = False) -> None:
        """A walk that ended short of a point below the cut-off goes on from there."""
        for walk in walks:
            stop = self._farthest(walk)
            known = walk.outside.distance if walk.outside else walk.error if first else math.inf
            if not walk.open and stop.distance > 1.001 * max(
                known if walk.end is None else walk.end, walk.inside.distance
            ):
                walk.enter(stop)
                walk.stops.append(stop)

    def _leave_zero(self, walk: _Walk) -> None:
        """From 0, a log scale is flat for a long way. Begin where the value starts to matter."""
        distances = np.arange(0.0, min(walk.room, 60), 1.0)
        points = self.found.point + np.outer(distances, np.eye(len(self.found.point))[walk.index])
        flat = int(np.argmin(np.append(self.objective.value(points) < self.found.value + 0.05, False)))
        if flat > 1:
            walk.inside = _Stop(distances[flat - 1], 0.0, points[flat - 1])
            walk.tangent, walk.far = points[1] - points[0], max(walk.far, _FAR + distances[flat - 1])

    def _advance(self, everyone: list[_Walk]) -> None:
        walks = [walk for walk in everyone if walk.end is None]
        index, signs = np.array([w.index for w in walks]), np.array([w.sign for w in walks])
        distances = np.array([walk.target() for walk in walks])
        strides = distances - [walk.inside.distance for walk in walks]
        targets = self.centre[index] + signs * distances
        weights = 300 / np.maximum(strides, [0.1 * min(walk.error, 1) for walk in walks]) ** 2
        width = len(self.space.names)

        def penalty(points: Floats, lanes: Any) -> Local:
            values, gradients = self._quantities(points, bool((index[lanes] >= width).any()))
            chosen = np.arange(len(points)), index[lanes]
            miss, gradient, weight = values[chosen] - targets[lanes], gradients[chosen], weights[lanes]
            return Local(
                np.fmin(weight * miss**2, np.inf),
                np.nan_to_num(weight * miss, posinf=0, neginf=0)[:, None] * gradient,
                weight[:, None, None] * gradient[:, :, None] * gradient[:, None],
            )

        inside = np.array([walk.inside.point for walk in walks])
        ahead = self.space.clip(inside + np.clip(strides[:, None] * [w.tangent for w in walks], -3, 3))
        pulled = self.objective.pulled(penalty)
        lost = self.objective.value(ahead) > self.found.value + 100 * self.cutoff
        ends = minimise(
            pulled, np.where(lost[:, None], inside, ahead), tolerance=2e-5, iterations=60, task=_TASK
        )
        places = self._quantities(ends.points)[0]
        reached = signs * (places[np.arange(len(walks)), index] - self.centre[index])
        rises = np.fmin(ends.value - weights * (reached - distances) ** 2 - self.found.value, np.inf)
        if rises.min() < -0.01:
            self.lowest = ends.points[rises.argmin()]
        for walk, far, rise, point, target in zip(walks, reached, rises, ends.points, distances, strict=True):
            walk.record(_Stop(far, math.sqrt(max(rise, 0)), point), target)
        self._note(ends.points, places, rises)
        self._share(everyone)

    def profiles(self, restart: bool) -> dict[str, Profile]:
        """Each quantity's profile. With ``restart``, there are none once a better point is found."""
        walks = self._walks()
        for _ in range(_ROUNDS):
            going = [walk for walk in walks if walk.end is None]
            if going:
                with part(_TASK, 1 - len(going) / len(walks)):
                    self._advance(walks)
            if restart and self.lowest is not None:
                return {}
        for walk in walks:
            if walk.end is None:
                walk.stop()
            walk.end = max(walk.end or 0.0, self._farthest(walk).distance)
        self.edges = np.array([walk.edge for walk in walks])
        return {name: self._joined(*walks[2 * i : 2 * i + 2]) for i, name in enumerate(self.names)}

    def _joined(self, down: _Walk, up: _Walk) -> Profile:
        index, space = down.index, self.space
        unknown = space.unknowns[index] if index < len(space.names) else None
        centre, scale = (
            (unknown.centre, unknown.scale) if unknown else (0.0, self.scales[index - len(space.names)])
        )

        def value(offset: Any) -> Any:
            return centre + scale * np.sinh(self.centre[index] + offset)

        ends = [float(value(walk.sign * (walk.end or 0.0))) for walk in (down, up)]
        if unknown:
            highest = math.inf if unknown.kind == "size" and unknown.high == SIZES[1] else unknown.high
            ends = [unknown.low if down.open else ends[0], highest if up.open else ends[1]]
        elif down.open and value(0.0) >= 0:
            ends[0] = 0.0
        if self.names[index] == "R0" and down.open and 1 <= value(-down.inside.distance) < 1.05:
            ends[0], down.open, down.end = 1.0, False, 0.0  # this cliff is real: below it nothing grows
        stops = {walk.sign * stop.distance: stop.root for walk in (down, up) for stop in walk.stops}
        stops |= {walk.sign * walk.end: walk.level for walk in (down, up) if walk.end and not walk.open}
        offsets, roots = np.transpose(sorted(stops.items()))
        return Profile(ends[0], ends[1], bool(down.open), bool(up.open), value(offsets), roots**2)


def normal_profiles(problem: Problem, found: Found, cutoff: float) -> dict[str, Profile]:
    """Those of a likelihood that is normal on the scales of search, with what is derived on a log scale."""
    space, derived = problem.space, Derived(problem, found.point)
    profiler = Profiler(Objective(problem), found, derived, cutoff)
    spread, roots, profiles = covariance(found.curvature), np.linspace(-1, 1, 9) * math.sqrt(cutoff), {}
    for index, (name, gradient) in enumerate(zip(profiler.names, profiler.gradients, strict=True)):
        own = index < len(space.names)
        loose = np.where(found.curvature.diagonal() > 0, gradient, gradient * own)
        error = math.sqrt(max(loose @ spread @ loose, 0))
        places = profiler.centre[index] + np.clip(roots * error, -_FAR, _FAR)
        if own:
            places = np.clip(places, space.low[index], space.high[index])
            values = space.centre[index] + space.scale[index] * np.sinh(places)
        else:
            values = profiler.scales[index - len(space.names)] * np.sinh(places)
        wide = bool(error * roots[-1] > _FAR)
        limits = (space.unknowns[index].low, space.unknowns[index].high) if own else (0.0, math.inf)
        ends = limits if wide else (float(values[0]), float(values[-1]))
        profiles[name] = Profile(*ends, wide, wide, values, roots**2)
    return profiles
