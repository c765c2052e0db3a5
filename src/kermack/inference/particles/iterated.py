"""Iterated filtering (IF2; Ionides et al. 2015). Each particle has values of its own, which wander less at each pass."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.base.progress import part
from kermack.engines.observing import LEAST_MEAN
from kermack.inference.particles.filter import Particles
from kermack.inference.particles.passes import Passes, Share
from kermack.inference.search import Problem

WIDEST, NARROWEST = 0.2, 0.02  # how far a coordinate wanders in one pass
COOLING = 10  # passes
_BLOCK, _MOST_BLOCKS = 4, 10  # of passes at the widest, which go on while the likelihood rises
_MOMENTS = 20  # at which the values wander, in one pass
_TASK = "Iterated filtering"


class Climbed(NamedTuple):
    """By start: the mean point after each pass, that pass's log-likelihood, and the covariance of the last swarm."""

    points: Floats
    scores: Floats
    spreads: Floats


def _shared(problem: Problem) -> Flags:
    """Which coordinates cannot differ within a group of particles: those of a delay or a drift."""
    graph = problem.graph
    delays = [
        graph[n]
        for n in graph.beneath(n for each in problem.measures for n in each.nodes)
        if graph[n].op == "delay"
    ]
    waits = {
        graph[n].data
        for n in graph.beneath(arg for each in delays for arg in each.args[1:3])
        if graph[n].op == "input"
    }
    return np.array([each.name in waits or each.kind == "walk" for each in problem.space.unknowns])


def _climb(share: Share, done: int) -> Climbed:
    filter_, groups, size, rng = share.filter, len(share.points), share.size, share.rng
    space, initial, fixed = filter_.problem.space, filter_.problem.initial, _shared(filter_.problem)
    scored = np.unique(np.concatenate([each.ready for each in filter_.schedules]))[:-1]
    moments = set(
        scored[np.linspace(0, len(scored), min(_MOMENTS, len(scored)), endpoint=False).astype(int)].tolist()
    )
    later = (~initial & ~fixed) / np.sqrt(len(moments) + 1)
    swarm, means, scores = share.points.repeat(size, axis=0), [share.points], list[Floats]()

    def shaken(points: Floats, scales: Floats) -> Floats:
        return space.clip(points + scales * rng.standard_normal(points.shape))

    def sweep(width: float) -> None:
        nonlocal swarm
        particles = Particles(
            filter_,
            shaken(swarm, width * np.where(initial & ~fixed, 1.5, later)),
            groups,
            size,
            rng,
            LEAST_MEAN,
            share.threads,
        )
        with part(_TASK, min(len(scores) / done, 0.95)):
            for place in particles.sweep():
                if place in moments and later.any():
                    particles.move(shaken(particles.points[particles.swarm.owners], width * later))
        swarm = particles.points[particles.swarm.owners]
        means.append(swarm.reshape(groups, size, -1).mean(axis=1))
        scores.append(particles.log_likelihood)

    for block in range(_MOST_BLOCKS):
        for _ in range(_BLOCK):
            sweep(WIDEST)
        if (
            block
            and not (
                np.median(scores[-_BLOCK:], axis=0) > np.median(scores[-2 * _BLOCK : -_BLOCK], axis=0) + 1.5
            ).any()
        ):
            break
    for width in np.geomspace(WIDEST, NARROWEST, COOLING + 1)[1:]:
        sweep(width)
    offsets = swarm.reshape(groups, size, -1) - means[-1][:, None]
    return Climbed(
        np.swapaxes(means, 0, 1),
        np.transpose([np.full(groups, np.nan), *scores]),
        offsets.mT @ offsets / size,
    )


def climbed(passes: Passes, starts: Floats, size: int) -> Climbed:
    """From each start. One that stopped sooner than another stays where it ended."""
    usual = 3 * _BLOCK + COOLING
    parts = passes.shared(_climb, starts, size, _TASK, usual, sweeps=usual)
    length = max(each.scores.shape[1] for each in parts)
    return Climbed(
        np.concatenate([np.pad(p, ((0, 0), (0, length - p.shape[1]), (0, 0)), "edge") for p, _, _ in parts]),
        np.concatenate(
            [np.pad(s, ((0, 0), (0, length - s.shape[1])), constant_values=np.nan) for _, s, _ in parts]
        ),
        np.concatenate([each.spreads for each in parts]),
    )
