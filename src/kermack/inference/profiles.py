"""Profile-likelihood intervals (Venzon and Moolgavkar 1988), for unknowns and for functions of them alike.

Each end of each interval is a lane that walks away from the best fit. A penalty pulls one quantity toward a target
while the rest are fitted again. Wherever that minimum falls, it lies on the quantity's profile.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kermack.base.progress import part
from kermack.engines.launch import Floats
from kermack.inference.derived import Derived
from kermack.inference.objective import Local, Objective
from kermack.inference.optimiser import covariance, minimise
from kermack.inference.search import Found

_ROUNDS = 40
_FAR = math.log(1e4)  # a profile still low at this factor from the estimate is open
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
    """One end of one interval. ``end`` is its distance, once it is known."""

    def __init__(
        self, index: int, sign: int, best: _Stop, error: float, tangent: Floats, room: float
    ) -> None:
        self.index, self.sign, self.error, self.tangent, self.room = index, sign, error, tangent, room
        self.inside, self.stops = best, [best]
        self.outside: _Stop | None = None
        self.pace = 1 / error  # the root's rise per distance
        self.stride = min(error, 0.5)
        self.end: float | None = None if room > 0 else 0.0
        self.open = room <= 0
        self.stalls = self.misses = 0
        self.far = _FAR

    def target(self, level: float) -> float:
        inside, outside = self.inside, self.outside
        if outside is None:
            wanted = min(level + _CLOSE / 2 - inside.root, _STRIDE) / max(self.pace, 1e-9)
            return min(inside.distance + min(wanted, 2 * self.stride, 1.5), self.room)
        share = (level - inside.root) / (outside.root - inside.root) if self.misses < 2 else 0.5
        return inside.distance + (outside.distance - inside.distance) * (min(max(share, 0.02), 0.98) or 0.5)

    def record(self, stop: _Stop, target: float, level: float) -> None:
        inside = self.inside
        if math.isfinite(stop.root):
            self.stops.append(stop)
        gone, asked = stop.distance - inside.distance, target - inside.distance
        if stop.root > level:
            self.misses += 1
            self.outside = stop if gone > 0 else stop._replace(distance=target)
        elif gone > 0.01 * asked:
            self.misses = self.misses + 1 if self.outside else 0
            self.pace, self.stride = (stop.root - inside.root) / gone, gone
            self.tangent, self.inside = (stop.point - inside.point) / gone, stop
            if self.outside and self.outside.distance <= stop.distance:
                self.outside = None
        else:
            self.stalls += 1
        self.misses %= 3
        inside, outside = self.inside, self.outside
        if abs(stop.root - level) < _CLOSE:
            self.end = stop.distance * level / stop.root if self.pace * stop.distance > 1 else stop.distance
        elif outside and outside.distance - inside.distance < 1e-4 * outside.distance:
            self.end = inside.distance
        elif inside.distance >= min(self.room - 1e-3 * self.stride, self.far):
            self.end, self.open = self.room, True
        elif self.stalls > 2:
            self.stop()

    def stop(self) -> None:
        """End where the walk could go no further."""
        self.open = self.outside is None
        self.end = self.inside.distance if self.outside is None else self.outside.distance


class Profiler:
    """``lowest`` is a better point than the best fit, if the walks came upon one."""

    def __init__(self, objective: Objective, found: Found, derived: Derived, cutoff: float) -> None:
        self.objective, self.found, self.derived, self.cutoff = objective, found, derived, cutoff
        self.space = space = objective.space
        own = derived(found.point[None])[0]
        self.scales = np.where(own > 0, 1e-12 * own, np.where(own < 0, -own, 1.0))
        self.names = space.names + derived.names
        self.centre, self.gradients = (each[0] for each in self._quantities(found.point[None]))
        self.lowest: Floats | None = None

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
        rivals = found.ends.lanes(found.ends.value < found.value + self.cutoff)
        places = self._quantities(rivals.points)[0] if len(rivals.points) else np.empty((0, len(self.names)))
        for index, gradient in enumerate(self.gradients):
            variance = float(gradient @ spread @ gradient)
            for sign in (-1, 1):
                room = math.inf if variance else 0.0
                if index < len(space.names):
                    room = abs((space.high if sign > 0 else space.low)[index] - self.centre[index])
                tangent = sign * spread @ gradient / (variance or 1.0)
                walk = _Walk(
                    index, sign, _Stop(0.0, 0.0, found.point), math.sqrt(variance) or 1.0, tangent, room
                )
                distances = np.nan_to_num(sign * (places[:, index] - self.centre[index]))
                if len(distances) and distances.max() > walk.error:  # another minimum within the interval
                    rival = distances.argmax()
                    root = math.sqrt(max(rivals.value[rival] - found.value, 0))
                    walk.inside = _Stop(distances[rival], root, rivals.points[rival])
                    walk.stops.append(walk.inside)
                if index < len(space.names) and sign > 0 and found.point[index] <= space.low[index]:
                    self._leave_zero(walk)
                walks.append(walk)
        return walks

    def _leave_zero(self, walk: _Walk) -> None:
        """From 0, a log scale is flat for a long way. Begin where the value starts to matter."""
        distances = np.arange(0.0, min(walk.room, 60), 1.0)
        points = self.found.point + np.outer(distances, np.eye(len(self.found.point))[walk.index])
        flat = int(np.argmin(np.append(self.objective.value(points) < self.found.value + 0.05, False)))
        if flat > 1:
            walk.inside = _Stop(distances[flat - 1], 0.0, points[flat - 1])
            walk.tangent, walk.far = points[1] - points[0], _FAR + distances[flat - 1]

    def _advance(self, walks: list[_Walk], level: float) -> None:
        index, signs = np.array([w.index for w in walks]), np.array([w.sign for w in walks])
        distances = np.array([walk.target(level) for walk in walks])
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
        ahead = self.space.clip(inside + np.clip(strides[:, None] * [w.tangent for w in walks], -2, 2))
        pulled = Objective(self.objective.problem, penalty=penalty)
        lost = self.objective.value(ahead) > self.found.value + 100 * self.cutoff
        ends = minimise(
            pulled, np.where(lost[:, None], inside, ahead), tolerance=2e-5, iterations=60, task=_TASK
        )
        reached = signs * (
            self._quantities(ends.points)[0][np.arange(len(walks)), index] - self.centre[index]
        )
        rises = np.fmin(ends.value - weights * (reached - distances) ** 2 - self.found.value, np.inf)
        if rises.min() < -0.01:
            self.lowest = ends.points[rises.argmin()]
        for walk, far, rise, point, target in zip(walks, reached, rises, ends.points, distances, strict=True):
            walk.record(_Stop(far, math.sqrt(max(rise, 0)), point), target, level)

    def profiles(self, restart: bool) -> dict[str, Profile]:
        """Each quantity's profile. With ``restart``, there are none once a better point is found."""
        walks, level = self._walks(), math.sqrt(self.cutoff)
        for _ in range(_ROUNDS):
            going = [walk for walk in walks if walk.end is None]
            if going:
                with part(_TASK, 1 - len(going) / len(walks)):
                    self._advance(going, level)
            if restart and self.lowest is not None:
                return {}
        for walk in walks:
            if walk.end is None:
                walk.stop()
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
            limits = unknown.low, math.inf if unknown.kind == "size" and unknown.high >= 1e6 else unknown.high
            ends = [
                limits[w.sign > 0] if w.open and w.end == w.room else e
                for w, e in zip((down, up), ends, strict=True)
            ]
        elif value(0.0) > 0:
            ends[0] = max(ends[0], 0.0)
        offsets = np.array([walk.sign * stop.distance for walk in (down, up) for stop in walk.stops])
        roots = np.array([stop.root for walk in (down, up) for stop in walk.stops])
        offsets, order = np.unique(offsets, return_index=True)
        varies = bool(self.gradients[index].any())
        return Profile(
            ends[0],
            ends[1],
            varies and bool(down.open),
            varies and bool(up.open),
            value(offsets),
            roots[order] ** 2,
        )
