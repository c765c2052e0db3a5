"""The ODE engine: an adaptive Runge-Kutta method, with its own time and step in each lane.

The error of every value is held relative to that value, however small, since troughs decide when the next
wave comes. Only a value that starts at zero has a floor, until it first rises above it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from kermack.compiler import maths
from kermack.compiler.builder import Builder
from kermack.compiler.frames import Frame
from kermack.compiler.lowering import Program
from kermack.compiler.memory import Array, Index, Reduction, Var
from kermack.compiler.values import Operand, Value, fma, joined, larger, select, smaller
from kermack.engines.kernels.chassis import Chassis
from kermack.engines.kernels.crossings import Watch
from kermack.engines.protocol import Status, Variant

# The Runge-Kutta 5(4) pair of Tsitouras (2011), with its interpolant of fourth order. It costs what Dormand and
# Prince's pair does, and has smaller error terms. The last stage of a step is the first of the next.
# fmt: off
NODES = (0.0, 0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0)
STAGES: tuple[tuple[float, ...], ...] = (
    (),
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774),
)
ERROR = (
    -0.001780011052225777, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629,
    0.5823571654525552, -0.45808210592918697, 0.015151515151515152,
)
# A share s through a step, a stage's weight is the polynomial with these coefficients of s, s², s³ and s⁴.
DENSE = (
    (1.0, -2.763706197274826, 2.9132554618219126, -1.0530884977290216),
    (0.0, 0.1317, -0.2234, 0.1017),
    (0.0, 3.9302962368947516, -5.941033872131505, 2.490627285651253),
    (0.0, -12.411077166933676, 30.33818863028232, -16.548102889244902),
    (0.0, 37.50931341651104, -88.1789048947664, 47.37952196281928),
    (0.0, -27.896526289197286, 65.09189467479366, -34.87065786149661),
    (0.0, 1.5, -4.0, 2.5),
)
# fmt: on

NOTHING = 1e-250  # less than this is zero, which keeps slow subnormal numbers out
EMPTY = 1e-13  # the floor of a value that starts at zero, as a share of the population
_REVIEW_EVERY = 1000.0  # steps
_MOST_FORCED = 100.0  # steps taken against the error test, between two reviews


def combination(weights: Sequence[Operand], slopes: Sequence[Array], i: Index) -> Value:
    total = slopes[0][i] * weights[0]
    for weight, slope in zip(weights[1:], slopes[1:], strict=False):
        total = fma(slope[i], weight, total)
    return total


class Ode(Chassis):
    dense: Sequence[Sequence[float]] = DENSE
    order = 5  # of the error estimate

    def __init__(self, b: Builder, program: Program, variant: Variant) -> None:
        super().__init__(b, program, variant)
        size = self.layout.n_values
        self.k = [b.array(size) for _ in STAGES]
        self.trial, self.new, self.floor = b.array(size), b.array(size), b.array(size)
        self.rates = b.array(self.flows.size)
        self.proposed, self.steps, self.activity = b.var(), b.var(), b.var()
        scalars = b.memory(7)
        self.longest, self.least, self.busiest, self.forced, self.reviewed, self.strikes, self.taken = map(
            scalars.cell, range(7)
        )
        self.watch = Watch(self)
        self.rates_switch = any(trigger is None for _, trigger in program.watched)
        self.slope = b.subroutine(self._slope)
        self.read = size if program.reads_counts else self.system.n_states  # what the rates depend on
        self.cost = 7 * self.cost + 50 * size

    def _slope(self, time: Value, state: Array, out: Array, *forcing: Value) -> None:
        if self.program.uses(["sqrt", "pow"]):  # a stage may dip below zero, where these have no value
            state, given = self.b.array(self.read), state
            state.copy(given)
            for part in self.people(state):
                for i in self.b.each(part.size):
                    part[i] = larger(0.0, part[i])
        frame = self.storage.frame(time, state)
        frame.scalars.update(zip(self.program.forcing, forcing, strict=True))
        self.flows.evaluate(frame, self.rates)
        self.flows.apply(self.rates, out, add=False)

    def forcing(self, times: Sequence[Value]) -> list[list[Value]]:
        """For each time, the costly functions of time alone."""
        frame = self.storage.frame(joined(times), self.x)
        frame.prepare(self.program.forcing)
        values = [frame.scalars[node].split(len(times)) for node in self.program.forcing]
        return [[value[i] for value in values] for i in range(len(times))]

    def slope_now(self, out: Array) -> None:
        self.slope(self.t.now, self.x, out, *self.forcing([self.t.now])[0])

    def begin(self) -> None:
        for var in (self.proposed, self.steps, self.busiest, self.forced, self.strikes, self.taken):
            var.set(0.0)
        self.reviewed.set(self.t)
        self.least.set(larger(self.argument("floor") * self.population, NOTHING))

    def restart(self) -> None:
        b, x = self.b, self.x
        self.arrive(held=self.t + self.slack())
        self.end_if_over()
        self.watch.remember(self.frame())
        self.longest.set(self.watch.longest_step())
        self.slope_now(self.new)
        self.k[0].copy(self.new)
        self.end(Status.BAD_RATE, ~self._rates_are_legal())
        pace = Reduction(b, larger, 0.0)
        for i in b.each(x.size):
            empty = x[i].equals(0.0)
            self.floor[i] = larger(empty.keep(EMPTY * self.population), self.least)
            pace.add(abs(self.k[0][i]) / select(empty, self.population, abs(x[i])))
        first = smaller(0.05 / pace.result(), (self.argument("end") - self.t) / 50)
        self.proposed.set(first, where=self.proposed.equals(0.0))
        if self.rates_switch:  # this may be a brief pulse's start
            self.proposed.set(smaller(self.proposed, 1e-6 * self.longest))

    def _rates_are_legal(self) -> Value:
        """Whether the latest rates are finite, and not negative by more than the solution's own error."""
        lowest, total = self.rate_range(self.rates)
        noise = fma(10.0 * self.argument("rtol"), self.busiest, 1e-14 * self.population)
        self.activity.set(total)
        return (lowest >= -noise) & (total < math.inf)

    def step(self) -> None:
        b, x, k, new = self.b, self.x, self.k, self.new
        t, remaining = self.t.now, self.stop - self.t
        shortest = fma(abs(t), 1e-14, 1e-20 * remaining)
        wanted = larger(smaller(self.proposed, self.longest), shortest)
        last = wanted * 1.01 >= remaining
        h = self.running.keep(select(last, remaining, wanted))
        after = select(last, self.stop, t + h)

        error = self._error(h, self.attempt(t, h, after))
        accepted = b.local(self.running & (error <= 1.0))
        growth = smaller(larger(0.87 * maths.rough_root(error, self.order), 0.2), 5.0)
        self.proposed.set(select(last & accepted, larger(wanted, h * growth), h * growth))
        with b.where(self.running & ~accepted & (wanted <= shortest), rare=True):
            accepted.set(self._force(h))
        self.steps.set(self.steps + 1.0)
        with b.where(self.running & (self.steps >= _REVIEW_EVERY), rare=True):
            self._review(h)

        until, share = b.local(after), b.local(1.0)
        if self.program.watched:
            with b.where(accepted):
                accepted.set(self._cut_at_change(t, h, shortest, until, share))
        with b.where(accepted):
            pace = 1.0 / h
            # An output within rounding of a stop is left to the restart, which fires interventions first.
            before = until - (last | (share < 1.0)).keep(self.slack())
            with b.while_(lambda: self.due < before):
                self.record(self._curve((self.due - t) * pace, h), hot=True)
            if self.peaks.size:
                self._locate_peaks(t, h, share.now)
                self.peaks.note(until.now, new)
            for i in b.each(x.size):
                size = abs(new[i])
                x[i] = (size > NOTHING).keep(new[i])
                k[0][i] = k[6][i]
                self.floor.cell(i).set(self.least, where=size > self.floor[i])
            self.t.set(until)
            self.busiest.set(larger(self.activity, self.busiest))
            self.paused.set(True, where=last)

    def attempt(self, t: Value, h: Value, after: Value) -> Callable[[Index], Value]:
        """Fill ``new`` and the slopes ``k``. Gives each value's error for a unit of time."""
        x, k, times = self.x, self.k, [*(fma(h, node, t) for node in NODES[1:5]), after]
        forcing = self.forcing(times)
        for stage in range(1, 7):
            state = self.new if stage == 6 else self.trial
            earlier, latest = STAGES[stage][:-1], h * STAGES[stage][-1]
            for i in self.b.each(x.size if stage == 6 else self.read):
                ready = fma(h, combination(earlier, k, i), x[i]) if earlier else x[i]
                state[i] = fma(latest, k[stage - 1][i], ready)  # only this waits for the latest slope
            moment = min(stage, 5) - 1
            self.slope(times[moment], state, k[stage], *forcing[moment])
        return lambda i: combination(ERROR, k, i)

    def _error(self, h: Value, estimate: Callable[[Index], Value]) -> Value:
        """The step's error over the tolerance. It is huge if the step ends on something illegal."""
        b, x, new, rtol = self.b, self.x, self.new, self.argument("rtol")
        worst, lowest = Reduction(b, larger, 0.0), Reduction(b, smaller, 0.0)
        checksum = Reduction(b, Value.__add__, 0.0)
        for i in b.each(x.size):
            ratio = abs(estimate(i)) / (larger(abs(x[i]), abs(new[i])) + self.floor[i])
            worst.add(ratio)
            checksum.add(ratio + new[i])
        for part, floor in zip(self.people(new), self.people(self.floor), strict=True):
            for i in b.each(part.size):
                lowest.add(fma(floor[i], 100.0 * rtol, part[i] + NOTHING))
        legal = self._rates_are_legal() & (lowest.result() >= 0.0) & (abs(checksum.result()) < 1e300)
        return select(legal, worst.result() * (h * (1.0 / rtol)), 1e6)

    def _force(self, h: Value) -> Value:
        """Take a step that cannot be shortened, if it changes next to nothing: it straddles a jump in a rate."""
        b, negligible = self.b, 1e-9 * self.population
        faults = Reduction(b, larger, 0.0)
        for i in b.each(self.x.size):
            faults.add(select(abs(self.new[i] - self.x[i]) <= negligible, 0.0, 1.0))
        self.forced.set(self.forced + 1.0)
        harmless = faults.result().equals(0.0) & (self.forced < _MOST_FORCED)
        self.end(Status.STUCK, ~harmless, h)
        for part in self.people(self.new):
            for i in b.each(part.size):
                part[i] = larger(part[i], 0.0)
        self.paused.set(True)
        return harmless

    def _curve(self, share: Value, h: Value) -> Callable[[Index], Value]:
        """The interpolant's values, a share of the way through the step."""
        scale = h * share * share
        weights = [scale * fma(fma(c4, share, c3), share, c2) for _, c2, c3, c4 in self.dense]
        weights[0] = fma(h, share, weights[0])
        return lambda i: self.x[i] + combination(weights, self.k, i)

    def _interpolate(self, share: Value, h: Value, out: Array, size: int) -> None:
        curve = self._curve(share, h)
        with self.b.masked(None):
            for i in self.b.each(size):
                out[i] = curve(i)

    def _cut_at_change(self, t: Value, h: Value, shortest: Value, until: Var, share: Var) -> Value:
        """End the step where something watched changes. False where it must be taken again, up to there."""
        b = self.b

        def within(part: Value) -> Frame:
            self._interpolate(part, h, self.trial, self.read)
            return self.storage.frame(fma(part, h, t), self.trial)

        found = self.watch.first_change(self.frame(), self.storage.frame(until.now, self.new), within)
        again = (
            (found < 0.999) & (found * h > 1000.0 * shortest) & self.rates_switch
        )  # later stages saw the far side
        self.stop.set(fma(found, h, t), where=again)
        found = select(again, math.inf, found)
        self.paused.set(True, where=found <= 1.0)
        with b.where(found < 1.0, rare=True):
            self._interpolate(found, h, self.trial, self.x.size)
            self.new.copy(self.trial)
            until.set(fma(found, h, t))
            share.set(found)
        return ~again

    def _locate_peaks(self, t: Value, h: Value, limit: Value) -> None:
        """Where a track turns from rising to falling, bisect the slope of its interpolant."""
        b, peaks = self.b, self.peaks
        first, last = (peaks.tracks(slope, peaks.new_tracks()) for slope in (self.k[0], self.k[6]))
        turning = Reduction(b, larger, 0.0)
        for i in b.each(peaks.size):
            turning.add(((first[i] > 0.0) & (last[i] <= 0.0)).number())
        with b.where(turning.result() > 0.0, rare=True):
            start, *slopes = stored = [b.memory(peaks.size) for _ in range(8)]
            with b.masked(None):
                for source, target in zip([self.x, *self.k], stored, strict=True):
                    target.copy(peaks.tracks(source, target))
            for track in b.range(peaks.size):
                with b.where((slopes[0][track] > 0.0) & (slopes[6][track] <= 0.0)):
                    c = [combination(weights, slopes, track) for weights in zip(*self.dense, strict=True)]
                    derivative = [(power + 1.0) * coefficient for power, coefficient in enumerate(c)]
                    low, gap = b.local(0.0), b.local(0.5, 1)
                    with b.count(0, 32):
                        low.set(low + gap, where=maths.polynomial(low + gap, derivative) > 0.0)
                        gap.set(0.5 * gap)
                    height = fma(h * low, maths.polynomial(low.now, c), start[track])
                    peaks.offer(track, fma(low, h, t), select(low <= limit, height, -math.inf))

    def _review(self, h: Value) -> None:
        """Hand back a run that is stiff, or that will never end."""
        stiff = self.is_stiff()
        to_go = _REVIEW_EVERY * (self.argument("end") - self.t) / (self.t - self.reviewed)
        self.taken.set(self.taken + _REVIEW_EVERY)
        hopeless = ~(self.taken + to_go < self.argument("max_steps"))
        slow = hopeless | (stiff & (to_go > self.argument("stiff_steps")))
        self.strikes.set(slow.keep(self.strikes + 1.0))
        self.end(Status.STIFF, (self.strikes >= 3.0) & stiff, h)
        self.end(Status.TOO_LONG, (self.strikes >= 100.0) | (self.taken > self.argument("max_steps")), h)
        for var in (self.steps, self.forced):
            var.set(0.0)
        self.reviewed.set(self.t)

    def is_stiff(self) -> Value:
        """By the test of Hairer and Wanner (1996, IV.2)."""
        b, k = self.b, self.k
        slopes, states = Reduction(b, larger, 0.0), Reduction(b, larger, NOTHING)
        gaps = [seventh - sixth for seventh, sixth in zip(STAGES[6], (*STAGES[5], 0.0), strict=True)]
        for i in b.each(self.system.n_states):
            scale = abs(self.x[i]) + self.floor[i]
            slopes.add(abs(k[6][i] - k[5][i]) / scale)
            states.add(abs(combination(gaps, k, i)) / scale)
        return slopes.result() > 0.5 * states.result()
