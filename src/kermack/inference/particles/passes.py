"""Sharing out passes of the filter, and keeping count of their work.

Work is reckoned from the model and not from a clock, and the batches do not depend on the threads. So a seed gives the
same answer on any machine.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.summary import number
from kermack.engines.running import Runner, default_step, farmed, steps_over
from kermack.inference.particles.filter import Filter, Particles
from kermack.inference.search import Problem

T = TypeVar("T")

MAX_PARTICLES = 10_000_000
MAX_NUMBERS = 100_000_000  # particles times what each holds
MAX_REPLICATES = 10_000
MAX_PASS = 1200.0  # seconds of work
FEWEST = 200
_BATCH = 8192  # particles
_WORTH_SHARING = 0.01  # seconds


class Sizes(NamedTuple):
    """What the user chose, if anything."""

    particles: int | None = None
    replicates: int | None = None


class Share(NamedTuple):
    """Some points for one thread or worker, with ``size`` particles for each."""

    filter: Filter
    points: Floats
    size: int
    rng: np.random.Generator
    threads: int | None

    def particles(self, least: float = 0.0) -> Particles:
        return Particles(self.filter, self.points, len(self.points), self.size, self.rng, least, self.threads)


def settle_step(problem: Problem, point: Floats) -> bool:
    """If no step was given, take that at which the chain binomial agrees with the exact method. False if none does."""
    if problem.method != "binomial" or problem.dt is not None:
        return True
    (model, start), line = problem.started(point), problem.line
    until = start + float(line.model_time(problem.seen.last)) - problem.origin(point)
    numbers = problem.numbers(problem.space.values(point[None])) if problem.vary else None
    dt, enough = default_step(
        model, max(until, start + line.spacing), line.spacing, problem.vary, numbers, start
    )
    problem.step_by(dt)
    return enough


def _seconds(filter_: Filter, point: Floats) -> float:
    """About what one particle's pass takes on one ordinary core."""
    problem, runner, spans = filter_.problem, filter_.runner, np.diff(filter_.times)
    stops = (40 + runner.kernel.layout.size) * len(spans) + 30 * len(problem.seen.values) * (
        1 + problem.delayed
    )
    if problem.method == "binomial":
        return 1e-9 * (stops + runner.kernel.cost / 20 * sum(steps_over(span, runner.dt) for span in spans))
    system, settings = runner.system, runner.settings
    mean = Runner(
        problem.running,
        vary=runner.vary,
        start=settings.start,
        until=settings.end,
        counts=True,
        effort=problem.effort,
    )
    batch = mean.run(problem.settings(problem.space.values(point[None])))
    events = np.nan_to_num(batch.summary[0, batch.layout.values][system.n_states :]).sum()
    events *= len(system.channels) / len(system.counted)
    return float(1e-9 * (4 * stops + events * np.clip(runner.kernel.cost / 4, 5, 120)))


def _scored(share: Share, least: float) -> Floats:
    particles = share.particles(least)
    for _ in particles.sweep():
        if not np.isfinite(particles.log_likelihood).any():
            break
    return np.array([particles.log_likelihood, particles.noise])


class Passes:
    """``spent`` is in seconds of work, of which one particle's pass takes ``cost``. No more than ``most`` fit in memory."""

    def __init__(self, problem: Problem, point: Floats, seed: int, client: Any) -> None:
        self.problem, self.filter, self.seed, self.client = problem, Filter(problem), seed, client
        self.cost, self.spent, self._calls = _seconds(self.filter, point), 0.0, itertools.count()
        one = Particles(self.filter, point[None], 1, 1, np.random.default_rng(0))
        self.held = 2 * self.filter.runner.kernel.layout.size + sum(each.size for each in one.streams)
        self.most = min(MAX_PARTICLES, MAX_NUMBERS // self.held)
        if 0 < one.swarm.initial.sum() < 2:  # shares of a population
            one.swarm.require_whole()

    def check(self, size: int) -> int:
        """Refuse too many particles."""
        if size > self.most:
            raise InputError(
                f"{size:,} particles that each hold {self.held:,} numbers are over the limit of {MAX_NUMBERS:,}",
                f"Use --particles {self.most} or fewer, or fewer strata and stages.",
            )
        if size * self.cost > MAX_PASS:
            quicker = "--method binomial" if self.problem.method == "exact" else "a larger --dt"
            raise InputError(
                f"one pass of {size:,} particles would take about {number(size * self.cost / 60, 2)} minutes, "
                f"over the limit of {MAX_PASS / 60:g}",
                f"Use {quicker}, fewer rows, or fewer --particles.",
            )
        return size

    def affordable(self, seconds: float, passes: int) -> int:
        """How many particles allow so many passes in that time, to two digits."""
        return rounded(min(max(seconds / self.cost / passes, FEWEST), self.most))

    def shared(
        self,
        task: Callable[..., T],
        points: Floats,
        size: int,
        title: str,
        *args: Any,
        filter_: Filter | None = None,
        batch: int = _BATCH,
        sweeps: int = 1,
    ) -> list[T]:
        """``task(share, *args)`` for batches of the points, in order. Each makes about so many ``sweeps``."""
        work, call = len(points) * size * self.cost * sweeps, next(self._calls)
        count = math.ceil(len(points) / max(batch // size, 1))
        count = min(count + count % 2 * (work > _WORTH_SHARING), len(points))
        self.spent += work
        threads = self.problem.threads if count == 1 and size > 4 * _BATCH and self.client is None else 1
        calls = (
            (
                Share(
                    filter_ or self.filter,
                    some,
                    size,
                    np.random.default_rng([self.seed, 6, call, index]),
                    threads,
                ),
                *args,
            )
            for index, some in enumerate(np.array_split(points, count))
        )
        return list(
            farmed(
                _quietly, ((task, *each) for each in calls), count, title, self.problem.threads, self.client
            )
        )

    def score(self, points: Floats, size: int, title: str, least: float = 0.0) -> Floats:
        """The log-likelihood at each point, and below it the noise."""
        return np.concatenate(self.shared(_scored, points, size, title, least), axis=1)


def _quietly(task: Callable[..., T], *args: Any) -> T:
    with np.errstate(all="ignore"):
        return task(*args)


def rounded(count: float) -> int:
    return int(float(f"{count:.2g}")) if float(f"{count:.2g}") <= count else int(float(f"{0.95 * count:.2g}"))
