"""The map from one period to the next, and how fast it draws nearby states together or apart."""

from __future__ import annotations

import numpy as np

from kermack.base.arrays import Flags, Floats, Indices
from kermack.base.progress import tell
from kermack.engines.running import Runner
from kermack.model.default_series import needs_history
from kermack.model.hosts import roles_of
from kermack.model.model import Model

_NUDGE = 1e-6  # as a share of each state
_EMPTY = 1e-6  # of the population: the size by which an empty state is nudged
_TRACE = 1e-130  # stands for no infection: it can grow for a whole period and still be negligible
_MOST_DIRECTIONS = 40  # beyond this, one direction is followed instead of all
_LOOKS = 48  # in a period, for troughs


class PeriodMap:
    """Only the ``active`` states count, and only changes that keep the totals in the rows of ``laws``."""

    def __init__(
        self,
        model: Model,
        name: str,
        period: float,
        start: float,
        active: Flags,
        laws: Floats,
        threads: int | None,
    ) -> None:
        from scipy.linalg import null_space

        if triggers := model._system.triggers:  # people who were moved once must not be moved at each restart
            entries = zip(model._document["interventions"], triggers, strict=True)
            lasting = [entry for entry, t in entries if t.settings or (t.repeat and t.last is None)]
            model = model.replace(interventions=lasting or None)
        self.model, self.name, self.period, self.threads = model, name, period, threads
        self.end = start + period
        # What is due at the start of a period has already been done to the states that are given.
        self.start = start + 1e-8 * period * bool(model._system.triggers)
        self.active = np.flatnonzero(active)
        binding = null_space(laws[:, ~active].T, 1e-8).T @ laws if laws.size and not active.all() else laws
        self.laws = binding[:, active]
        self.runner = Runner(model, vary=[name], start=self.start, until=self.end, rtol=1e-9)

    def _next(self, values: Floats, states: Floats) -> Floats:
        """One period on. ``states`` leads with an axis like that of ``values``, and ends with the state."""
        flat = states.reshape(-1, states.shape[-1])
        batch = self.runner.run(values.repeat(len(flat) // len(values)), initial=flat, threads=self.threads)
        return batch.final.reshape(states.shape)

    def _coordinates(self, states: Floats) -> tuple[Indices, Indices, Floats]:
        """The free states, the others, and how those follow the free ones. The largest states are the followers."""
        from scipy.linalg import qr

        count = len(self.laws)
        if not count:
            return self.active, self.active[:0], np.zeros((len(self.active), 0))
        sizes = np.abs(states[..., self.active]).min(axis=(0, 1))
        order = qr(self.laws * (sizes + 1e-9 * sizes.max() + 1e-300), mode="r", pivoting=True)[1]
        tied, free = order[:count], order[count:]
        return (
            self.active[free],
            self.active[tied],
            -np.linalg.solve(self.laws[:, tied], self.laws[:, free]).T,
        )

    def _traced(self, states: Floats) -> Floats:
        """The states with a trace of infection where they have none."""
        roles = roles_of(self.model._system)
        return np.where((states == 0) & roles.states(roles.infected), _TRACE, states)

    def _scales(self, states: Floats) -> Floats:
        sizes = np.abs(states)
        least = np.where((sizes == 0) | self.model._system.signed_states(), _EMPTY, 0)
        return np.asarray(np.maximum(sizes, least * (sizes.sum(axis=-1, keepdims=True) + 1e-200)))

    def _follows(self, reached: Floats, recorded: Floats) -> Flags:
        """Whether a restart led where the unbroken run did. It does not if interventions remember the past."""
        return np.asarray(
            (np.abs(reached - recorded) <= 0.05 * self._scales(recorded))[..., self.active].all(-1)
        )

    def along(self, values: Floats, states: Floats) -> Floats:
        """The largest exponent along recorded runs, from a twin that is drawn back in after each period.

        The method is that of Benettin, Galgani and Strelcyn (1976, Phys. Rev. A 14, 2338), in the logarithms of
        the states. ``states`` is by run, period and state.
        """
        if not len(values):
            return np.zeros(0)
        free, tied, follow = self._coordinates(states)
        traced = self._traced(states)
        scales, steps = self._scales(traced)[..., free], states.shape[1] - 1
        direction = np.tile(np.abs(np.cos(np.arange(len(free)))) / np.sqrt(len(free)), (len(values), 1))
        growth, sound = np.zeros((steps, len(values))), np.ones(len(values), bool)
        for step in range(steps):
            tell("Measuring exponents", step / steps)
            pair, nudge = traced[:, step, None].repeat(2, axis=1), _NUDGE * direction * scales[:, step]
            nudge = np.where(pair[:, 0, free] == 0, np.abs(nudge), nudge)
            pair[:, 1, free] += nudge
            pair[:, 1, tied] += nudge @ follow
            reached = self._next(values, pair)
            sound &= self._follows(reached[:, 0], states[:, step + 1])
            apart = np.nan_to_num((reached[:, 1] - reached[:, 0])[:, free] / scales[:, step + 1] / _NUDGE)
            growth[step] = np.hypot.reduce(apart, axis=1, initial=0)
            direction = np.where(
                growth[step, :, None] > 0, apart / (growth[step, :, None] + 1e-300), direction
            )
        logs = np.log(np.maximum(growth[steps // 8 :], 1e-16))  # the first steps only find the direction
        return np.where(sound & bool(len(free)), logs.mean(axis=0) / self.period, np.nan)

    def around(self, values: Floats, states: Floats, length: int) -> Floats:
        """The largest exponent of cycles of one length, from the largest of their Floquet multipliers."""
        free, tied, follow = self._coordinates(states)
        if not 0 < len(free) <= _MOST_DIRECTIONS:
            return self.along(values, states)
        points, following = self._traced(states[:, -length - 1 : -1]), states[:, -length:]
        scales = self._scales(points)[..., free]
        nudges = _NUDGE * scales[..., None] * np.eye(len(free) + 1, len(free), -1).T
        trials = points[:, :, None].repeat(len(free) + 1, axis=2)
        trials[..., free] += nudges.swapaxes(2, 3)
        trials[..., tied] += nudges.swapaxes(2, 3) @ follow
        reached = self._next(values, trials)
        moved = (reached[:, :, 1:] - reached[:, :, :1])[..., free] / np.roll(scales, -1, axis=1)[:, :, None]
        sound = self._follows(reached[:, :, 0], following).all(axis=1) & np.isfinite(moved).all(
            axis=(1, 2, 3)
        )
        product = np.eye(len(free))
        for step in range(length):
            product = product @ np.where(np.reshape(sound, (-1, 1, 1)), moved[:, step] / _NUDGE, 0)
        largest = np.maximum(np.abs(np.linalg.eigvals(product)).max(axis=1), 1e-300)
        return np.where(sound, np.log(largest) / (length * self.period), np.nan)

    def troughs(self, values: Floats, states: Floats, of: str) -> Floats:
        """The lowest level of ``of`` in the period after any of each run's states. A count has none."""
        system = self.model._system
        graph, (node,) = system.observe([of])
        if graph.reads(node, ["count", "new"]):
            return np.full(len(values), np.nan)
        times = np.linspace(self.start, self.end, _LOOKS + 1)
        runner = Runner(
            self.model,
            times,
            vary=[self.name],
            start=self.start,
            rtol=1e-6,
            history=needs_history(self.model, of),
        )
        lowest = np.full(len(values), np.inf)
        for step in range(states.shape[1]):
            batch = runner.run(values, initial=states[:, step], threads=self.threads)
            lowest = np.minimum(lowest, batch.series_of(of).min(axis=1))
            if step + 1 < states.shape[1]:
                lowest[~self._follows(batch.final, states[:, step + 1])] = np.nan
        return lowest
