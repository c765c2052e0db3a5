"""Interventions inside a kernel, the same in every engine."""

from __future__ import annotations

import math

from kermack.compiler import maths
from kermack.compiler.frames import Frame
from kermack.compiler.memory import Array, Reduction, shifted
from kermack.compiler.stoichiometry import Stoichiometry
from kermack.compiler.values import Value, fma, larger, select, smaller
from kermack.engines.kernels.run_state import RunState
from kermack.engines.protocol import MAX_FIRINGS, Layout, Status
from kermack.model.equations import Control, Trigger


def _compose(pair: Array, then: Array) -> None:
    """Follow the scales and shifts in ``pair`` by those in ``then``."""
    size = pair.size // 2
    for i in pair.b.range(size):
        j = shifted(i, size)
        pair[i], pair[j] = then[i] * pair[i], fma(then[i], pair[j], then[j])


def _identity(pair: Array) -> None:
    pair.part(0, pair.size // 2).fill(1.0)
    pair.part(pair.size // 2).fill(0.0)


class _Layers:
    """The changes in force on a parameter that some intervention puts back.

    They are replayed in the order they began, so that overlapping ones can end in any order.
    """

    def __init__(self, run: RunState, owners: list[int], value: Array) -> None:
        self.owners, self.value = owners, value
        self.began = run.lasting(len(owners))  # 0 while not in force
        self.pairs = run.lasting(len(owners) * value.size)

    def pair(self, owner: int) -> Array:
        return self.pairs.part(self.owners.index(owner) * self.value.size, self.value.size)

    def replay(self) -> None:
        b, count, size = self.value.b, len(self.owners), self.value.size
        _identity(self.value)
        last = b.local(0.0)
        with b.while_(lambda: last < math.inf):
            following = b.local(math.inf)
            for j in b.range(count):
                following.set(smaller(self.began[j], following), where=self.began[j] > last)
            for j in b.range(count):
                with b.where(self.began[j].equals(following)):
                    _compose(self.value, Array(b, size, lambda i, j=j: self.pairs.cell(shifted(i, j * size))))  # type: ignore[misc]
            last.set(following)


class Triggers:
    def __init__(self, run: RunState) -> None:
        self.run, self.b, self.all = run, run.b, run.program.triggers
        self.first, self.fired = run.field(run.layout.first), run.field(run.layout.fired)
        self.cycle, self.due, self.ends, self.active, self.was_true = map(run.lasting, [len(self.all)] * 5)
        self.logged = run.summary.cell(Layout.LOGGED)
        self.layers: dict[str, _Layers] = {}
        for name, control in run.system.controls.items():
            owners = [
                i for i, each in enumerate(self.all) if any(s.control == control for s in each.settings)
            ]
            if any(self.all[owner].temporary for owner in owners):
                self.layers[name] = _Layers(run, owners, self._value(control))

    def _value(self, control: Control) -> Array:
        return self.run.storage.controls.part(control.offset, 2 * control.size)

    def reset(self) -> None:
        run = self.run
        for control in run.system.controls.values():
            _identity(self._value(control))
        for layers in self.layers.values():
            layers.began.fill(0.0)
        for i, each in enumerate(self.all):
            self.cycle[i] = self.active[i] = self.was_true[i] = 0.0
            self.due[i] = self.ends[i] = math.inf
            self.first[i] = math.nan
            if each.at is None:
                continue
            frame = run.frame()
            at = frame.value(each.at)
            if each.every is not None:  # skip repetitions before the start, but for one that may still last
                elapsed = (run.t - at) / frame.value(each.every)
                skipped = maths.floor(elapsed) if each.temporary else -maths.floor(1e-9 - elapsed)
                self.cycle[i] = larger(skipped, 0.0)
                at = fma(self.cycle[i], frame.value(each.every), at)
            self.due[i] = self._within_rounds(each, frame, at)

    def _within_rounds(self, each: Trigger, frame: Frame, time: Value) -> Value:
        if each.last is None or each.every is None:
            return time
        return select(time <= fma(1e-9, frame.value(each.every), frame.value(each.last)), time, math.inf)

    def _following(self, i: int, each: Trigger, frame: Frame) -> Value | float:
        """When it is due again, now that it has fired."""
        if each.at is not None and each.every is not None:
            return self._within_rounds(
                each, frame, fma(self.cycle[i], frame.value(each.every), frame.value(each.at))
            )
        soonest: Value | float = math.inf
        for time in map(frame.value, each.later):
            soonest = smaller(select(time > self.due[i], time, math.inf), soonest)
        return soonest

    def next_due(self) -> Value:
        soonest = self.b.local(math.inf)
        for i in self.b.range(len(self.all)):
            soonest.set(smaller(smaller(self.due[i], self.ends[i]), soonest))
        return soonest.now

    def awake(self, index: int) -> Value:
        """Whether this intervention can still start or end."""
        return (
            self.b.lanes(True)
            if self.all[index].repeat or self.all[index].later
            else self.fired[index].equals(0.0) | (self.active[index] > 0.0)
        )

    def pending(self, frame: Frame) -> Value:
        """Whether a condition has changed in a way that ``settle`` must see."""
        changed = self.b.lanes(False)
        for i, each in enumerate(self.all):
            if each.when is not None:
                changed |= self.awake(i) & frame.value(each.when).number().differs(self.was_true[i])
            if each.until is not None:
                changed |= (self.active[i] > 0.0) & frame.value(each.until).truth()
        return changed

    def settle(self, now: Value) -> None:
        """End and fire all that is due, one at a time: endings first, then in the order written."""
        b, run = self.b, self.run
        if not self.all:
            run.storage.refresh()
            return
        acted = b.local(True)
        with b.while_(lambda: acted & run.status.equals(0.0)):
            acted.set(False)
            run.storage.refresh()
            frame = run.frame()
            frame.prepare([node for each in self.all for node in (each.when, each.until) if node is not None])
            for i, each in enumerate(self.all):
                if each.temporary:
                    over = self.ends[i] <= now if each.until is None else frame.value(each.until).truth()
                    with b.where(over & (self.active[i] > 0.0) & ~acted):
                        acted.set(True)
                        self._switch_off(i, each)
            for i, each in enumerate(self.all):
                with b.where(self._ready(i, each, frame, now) & ~acted):
                    acted.set(True)
                    self._fire(i, each)
            with b.where(acted):
                for layers in self.layers.values():
                    layers.replay()

    def _ready(self, i: int, each: Trigger, frame: Frame, now: Value) -> Value:
        if each.when is None:
            return self.due[i] <= now
        true = frame.value(each.when).truth()
        ready = true & self.was_true[i].equals(0.0) & self.awake(i) & self.active[i].equals(0.0)
        self.was_true[i] = (true & ~ready).number()  # firing, which may have to wait its turn, sets it
        return ready

    def _log(self, i: int, on: bool) -> None:
        b, run, size = self.b, self.run, self.run.argument("log_size")
        with b.where(self.logged < size.number()), b.each_lane() as lane:
            entry = run.runs.in_lane(lane)[0] * size + self.logged.lane(lane).integer()
            log = run.buffer("log").after(entry * 3)
            log[0], log[1], log[2] = run.t.lane(lane), float(i), float(on)
        self.logged.set(self.logged + 1.0)

    def _switch_off(self, i: int, each: Trigger) -> None:
        self.active[i], self.ends[i] = 0.0, math.inf
        for setting in each.settings:
            layers = self.layers[setting.control.parameter]
            layers.began[layers.owners.index(i)] = 0.0
        self._log(i, on=False)

    def _fire(self, i: int, each: Trigger) -> None:
        run, frame = self.run, self.run.frame()
        self._log(i, on=True)
        self.first.cell(i).set(run.t, where=self.fired[i].equals(0.0))
        self.fired[i] += 1.0
        self.was_true[i] = 1.0
        run.end(Status.CHATTER, self.fired[i] > float(MAX_FIRINGS), float(i))
        self.active[i] = float(each.temporary)
        every = 0.0 if each.every is None else frame.value(each.every)
        if each.end is not None:
            self.ends[i] = frame.value(each.end) + self.cycle[i] * every
        if each.duration is not None:
            self.ends[i] = (run.t if each.at is None else self.due[i]) + frame.value(each.duration)
        self.cycle[i] += 1.0
        self.due[i] = self._following(i, each, frame)
        faults = Reduction(self.b, larger, 0.0)
        self._set(i, each, frame, faults)
        for move in each.moves:
            changes = Stoichiometry(run.program, move)
            amounts = self.b.memory(changes.size)
            changes.evaluate(run.frame(), amounts)
            self._check(amounts, faults, -1e-12 * run.population)
            changes.apply(amounts, run.x, add=True)
        run.end(Status.BAD_ACTION, faults.result() > 0.0, float(i))

    def _set(self, i: int, each: Trigger, frame: Frame, faults: Reduction) -> None:
        b, run, size = self.b, self.run, self.run.system.strata.size
        for setting in each.settings:
            control = setting.control
            pair = b.memory(2 * control.size)
            frame.write([setting.scale, setting.shift], [pair, pair.part(control.size)], [control.axes] * 2)
            self._check(pair, faults, -1e308)
            layers = self.layers.get(control.parameter)
            if layers is None:
                _compose(self._value(control), pair)
                continue
            began = layers.began.cell(layers.owners.index(i))
            with b.where(began.equals(0.0) | each.temporary):
                _identity(layers.pair(i))
            _compose(layers.pair(i), pair)
            began.set(self.logged)
        values = [b.memory(size) for _ in each.assignments]
        frame.write([node for _, node in each.assignments], values, [run.system.strata.axes] * len(values))
        for (block, _), value in zip(each.assignments, values, strict=True):
            self._check(value, faults, -1e308 if run.signed[block] else 0.0)
            run.x.part(block * size, size).copy(value)

    def _check(self, values: Array, faults: Reduction, least: Value | float) -> None:
        for i in self.b.range(values.size):
            faults.add(select((values[i] >= least) & (values[i] < math.inf), 0.0, 1.0))
