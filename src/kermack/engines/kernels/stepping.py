"""The engines that take fixed steps: the discrete map, and the chain binomial."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kermack.compiler import maths
from kermack.compiler.builder import Builder
from kermack.compiler.lowering import Program, source_block
from kermack.compiler.memory import Array, Reduction, Var, shifted
from kermack.compiler.random import Stream
from kermack.compiler.values import Value, fma, larger, select, smaller
from kermack.engines.kernels.chassis import Chassis
from kermack.engines.protocol import Layout, Status, Variant
from kermack.model.equations import Channel, Term


def _taken(channel: Channel) -> list[Term]:
    return [term._replace(change=-term.change) for term in channel.terms if term.change < 0]


class Stepping(Chassis):
    """A step starts as a restart does, unless nothing is due and there is no condition to test.

    The summary's detail is how many times its size a compartment was asked to give in one step, at most.
    """

    MOST = 1e300  # the sum of the rates, beyond which the run has blown up
    abreast = True

    def __init__(self, b: Builder, program: Program, variant: Variant) -> None:
        super().__init__(b, program, variant)
        self.number, self.again = b.var(), b.var("mask")
        self.conditional = any(each.when is not None or each.until is not None for each in program.triggers)
        self.amounts = self.new_amounts()

    def new_amounts(self) -> Array:
        return self.b.array(self.flows.size)

    def begin(self) -> None:
        self.number.set(0.0 if self.program.begins is None else self._steps_to(self.t.now))

    def _steps_to(self, time: Value) -> Value:
        return -maths.floor(
            1e-6 - (time - self.argument("start")) * self.argument("per") / self.argument("ticks")
        )

    def first_moment(self, wanted: Value) -> Value:
        per = self.argument("per")
        return super().first_moment(
            (self.argument("start") * per + self._steps_to(wanted) * self.argument("ticks")) / per
        )

    def restart(self) -> None:
        self.again.set(self.conditional)
        self.arrive(held=self.t.now)
        self.end_if_over()

    def note_stop(self, time: Value) -> None:
        """At its very time, a switch such as t > 5 has yet to flip."""
        self.again.set(True, where=abs(time - self.t) <= self.slack())

    def step(self) -> None:
        b, per = self.b, self.argument("per")
        self.number.set(self.number + 1.0)
        planned = (self.argument("start") * per + self.number * self.argument("ticks")) / per
        after = select(planned + self.slack() >= self.argument("end"), self.argument("end"), planned)
        missed = self.summary.cell(Layout.OFF_GRID)
        missed.set(self.stop, where=(self.stop + self.slack() < after) & missed.differs(missed))
        self.flows.evaluate(self.frame(), self.amounts)
        lowest, total = self.rate_range(self.amounts)
        self.end(Status.BAD_RATE, ~((lowest >= -1e-13 * self.population) & (total < self.MOST)))
        with b.where(self.running & ~self.paused):
            self.advance(after - self.t)
            self.t.set(after)
            self.peaks.note(after, self.x)
            if not (self.program.timed or self.conditional):
                with b.where(
                    total.equals(0.0) & ~self.again, rare=True
                ):  # nothing can happen before the next output or stop
                    ticks = self.argument("ticks")
                    idle = maths.floor((smaller(self.due, self.stop) - after) * per / ticks) - 1.0
                    self.number.set(self.number + larger(idle, 0.0))
                    self.t.set((self.argument("start") * per + self.number * ticks) / per, where=idle > 0.0)
            self.paused.set(self.again | (self.t + self.slack() >= smaller(self.due, self.stop)))

    def advance(self, dt: Value) -> None:
        """Move the state on, given the rates in ``amounts``."""
        raise NotImplementedError

    def cap(self, channels: set[int]) -> None:
        """Scale these channels' amounts down together wherever a compartment would give more than it holds."""
        b, system, flows = self.b, self.system, self.flows
        share, parts = b.array(system.n_states), flows.parts(self.amounts)
        chosen = {id(flows.channels[c]) for c in channels}
        flows.apply(self.amounts, share, add=False, terms=lambda c: _taken(c) if id(c) in chosen else [])
        excess = Reduction(b, larger, 0.0)
        for block, signed in enumerate(self.signed):
            for i in b.each(system.strata.size):
                at = shifted(i, block * system.strata.size)
                over = (share[at] > self.x[at]) & (not signed)
                excess.add(
                    (share[at] > fma(1e-12, self.population, self.x[at])).keep(share[at] / self.x[at])
                    * float(not signed)
                )
                share[at] = select(over, self.x[at] / share[at], 1.0)
        self.detail.set(larger(excess.result(), self.detail))
        for c in sorted(channels):
            sources = [(source_block(system, term.index), term.index) for term in _taken(flows.channels[c])]
            straight = all(block is not None for block, _ in sources)
            for i in b.each(parts[c].size) if straight else b.range(parts[c].size):
                least: Value = b.lanes(1.0)
                for source, index in sources:
                    least = smaller(
                        share[b.table(index)[i] if source is None else shifted(i, int(index[0]))], least
                    )
                parts[c][i] = parts[c][i] * least


class Discrete(Stepping):
    """x(t + dt) = x(t) + flows × dt."""

    def advance(self, dt: Value) -> None:
        b, flows = self.b, self.flows
        for channel, part in zip(flows.channels, flows.parts(self.amounts), strict=True):
            for i in b.each(part.size):
                part[i] = (part[i] if channel.signed else larger(part[i], 0.0)) * dt
        self.cap(set(range(len(flows.channels))))
        flows.apply(self.amounts, self.x, add=True)
        lowest = Reduction(b, smaller, 0.0)
        for part in self.people(self.x):
            for i in b.each(part.size):
                lowest.add(part[i])
                part[i] = select((part[i] < 0.0) & (part[i] > -1e-12 * self.population), 0.0, part[i])
        if self.system.declared.signed:  # a flow that runs backward is not capped
            self.end(Status.BAD_RATE, lowest.result() <= -1e-12 * self.population)


class Binomial(Stepping):
    """Each person leaves with chance 1 - exp(-hazard × dt), by an exit chosen in proportion to its hazard.

    The exits of a compartment are drawn jointly, as a chain of binomials (Bretó and others 2009). Births are
    Poisson, and so are flows that take several people at once, which then get only those who are left.
    """

    MOST = 1e18

    def __init__(self, b: Builder, program: Program, variant: Variant) -> None:
        super().__init__(b, program, variant)
        self.stream = Stream(b)
        self.exposures, self.chances = b.memory(self.system.n_states), b.memory(self.system.n_states)
        self.cost += 300 * self.flows.size

    def new_amounts(self) -> Array:
        return self.b.memory(self.flows.size)

    def begin(self) -> None:
        super().begin()
        self.exposures.fill(0.0)
        self.stream.start(self.argument("seed"), self.runs[0] + self.argument("first_run"))

    def advance(self, dt: Value) -> None:
        b, flows = self.b, self.flows
        with b.where(self.argument("action").equals(0)):
            self._shake(dt)
        single = [c for c, channel in enumerate(flows.channels) if [t.change for t in _taken(channel)] == [1]]
        others = [c for c in range(len(flows.channels)) if c not in single]
        if others:
            places = b.table(np.concatenate([self._places(c) for c in others]))
            for j in b.range(places.size):
                amount = self.amounts.cell(places[j])
                self._draw(amount, amount * dt, self.stream.poisson, amount * dt)
        if single:
            self._draw_exits(single, dt)
        joint = {c for c in others if _taken(flows.channels[c])}
        later = {id(flows.channels[c]) for c in joint}
        flows.apply(self.amounts, self.x, add=True, terms=lambda c: [] if id(c) in later else self._terms(c))
        if joint:
            self.cap(joint)
            for c in joint:
                part = flows.parts(self.amounts)[c]
                for i in b.each(part.size):
                    self._draw(part.cell(i), part[i], maths.floor, part[i] * (1 + 1e-15))
            flows.apply(
                self.amounts, self.x, add=True, terms=lambda c: self._terms(c) if id(c) in later else []
            )

    def _shake(self, dt: Value) -> None:
        """Gamma white noise: a flow's stages share one factor, and so do its strata unless the noise differs by them."""
        storage, flows = self.storage, self.flows
        for name, node in {c.flow: c.noise for c in flows.channels if c.noise is not None}.items():
            factors, axes = storage.new_array(node), self.program.graph[node].axes
            for place, noise in self.frame().each(node):
                factors[place] = self.stream.gamma(noise * noise / dt)
            for channel, part in zip(flows.channels, flows.parts(self.amounts), strict=True):
                for point in storage.points(channel.axes) if channel.flow == name else ():
                    part[storage.position(channel.axes, point)] *= factors[storage.position(axes, point)]

    def _draw(self, amount: Var, mean: Value, draw: Callable[..., Value], *args: Value) -> None:
        """Set a random amount; or, in a run of the means, its mean."""
        averaging = self.argument("action") > 0
        with self.b.where(~averaging):
            amount.set(draw(*args))
        with self.b.where(averaging, rare=True):
            amount.set(mean)

    def _terms(self, channel: Channel) -> list[Term]:
        return list(self.flows.counted(channel) if self.variant.counts else channel.terms)

    def _places(self, channel: int) -> np.ndarray:
        return self.flows.offsets[channel] + np.arange(self.flows.sizes[channel])

    def _draw_exits(self, channels: list[int], dt: Value) -> None:
        b, amounts = self.b, self.amounts
        sources = np.concatenate([_taken(self.flows.channels[c])[0].index for c in channels])
        order = np.argsort(sources, kind="stable")
        states, starts = np.unique(sources[order], return_index=True)
        exits = b.table(np.concatenate([self._places(c) for c in channels])[order])
        state_of, edges = b.table(states), b.table(np.append(starts, len(order)))
        held = b.memory(self.system.n_states)
        held.copy(self.x)
        fastest, active = b.local(0.0), b.active(b.lanes(True))
        with b.masked(None):
            # First each exit's chance among those still there, and then the draws, whose branches are hard to predict.
            for s in b.range(len(states)):
                people, outflow = held[state_of[s]], b.local(0.0)
                with b.count(edges[s], edges[s + 1]) as j:
                    outflow.set(outflow + amounts[exits[j]])
                exposure = (active & (outflow > 0.0) & (people > 0.0)).keep(outflow * dt / people)
                fastest.set(larger(exposure, fastest))
                last, leaving = self.exposures.cell(s), self.chances.cell(s)
                with b.where(
                    (exposure > 0.0) & (abs(exposure - last) > 1e-15 * exposure)
                ):  # most are constant
                    last.set(exposure)
                    leaving.set(-maths.expm1(-exposure))
                staying = (1.0 - leaving) * outflow
                with b.count(edges[s], edges[s + 1]) as j:
                    amount = amounts.cell(exits[j])
                    chance = smaller(amount * leaving / fma(outflow, leaving, staying), 1.0)
                    outflow.set(larger(outflow - amount, 0.0))
                    amount.set(((amount > 0.0) & (exposure > 0.0)).keep(chance))
            owners = b.table(sources[order])
            for e in b.range(exits.size):
                amount, left = amounts.cell(exits[e]), held.cell(owners[e])
                self._draw(amount, left * amount, self.stream.binomial, left.now, amount.now)
                left.set(left - amount)
        self.detail.set(larger(fastest, self.detail))
