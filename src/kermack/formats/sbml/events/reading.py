"""The events of a file: their formulas, and what each of those reads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from kermack.formats.sbml.events.instants import Instants
from kermack.formats.sbml.formulas import ZERO, Blame, Text, compared, times
from kermack.formats.sbml.names import Names
from kermack.formats.sbml.symbols import Symbols

Reads = frozenset[str]  # of t, compartments and parameters that events set
_STEPS = {"plus": "+", "minus": "+", "times": "*", "divide": "*"}


class Formula(NamedTuple):
    text: Text
    reads: Reads


class Assignment(NamedTuple):
    """The target becomes ``value * size``, with the size that holds as the event acts."""

    value: Formula
    size: Formula


class Moment(NamedTuple):
    """A trigger that becomes true once: at ``time``, or just after it if ``strict``, and only ``if_``."""

    time: Text
    strict: bool
    if_: Text | None


class Event(NamedTuple):
    """If ``eager``, a trigger that is true at the start fires. If ``early``, values are from trigger time.

    ``steps`` has "+" for each target that the event only adds to, and "*" for each that it only scales.
    """

    name: str
    line: int
    blame: Blame
    trigger: Formula
    moment: Moment | None
    eager: bool
    persistent: bool
    early: bool
    delay: Formula | None
    priority: Formula | None
    assignments: dict[str, Assignment]
    steps: dict[str, str]

    @property
    def rank(self) -> Text:
        return self.priority.text if self.priority else ZERO

    def sketch(self) -> dict[str, Any]:
        """An intervention with the event's trigger and values, but none of its timing."""
        values = {
            name: times(value.text, size.text).entry for name, (value, size) in self.assignments.items()
        }
        return {"name": self.name, "when": self.trigger.text.text, "set": values}


def read_events(symbols: Symbols, reads: Callable[[Text], Reads]) -> list[Event]:
    """The events that can act, in the file's order."""
    reader = _Reader(symbols, reads)
    return [event for each in symbols.model.getListOfEvents() if (event := reader.event(each))]


class _Reader:
    def __init__(self, symbols: Symbols, reads: Callable[[Text], Reads]) -> None:
        self.symbols, self.reads = symbols, reads
        self.instants, self.fresh = Instants(symbols, reads), Names([]).fresh

    def formula(self, text: Text) -> Formula:
        return Formula(text, self.reads(text))

    def optional(self, holder: Any, event: Any, translate: Callable[[Any, Any], Text]) -> Formula | None:
        if holder is None or not holder.isSetMath():
            return None
        return self.formula(translate(holder.getMath(), event))

    def event(self, each: Any) -> Event | None:
        trigger, assignments = each.getTrigger(), self.assignments(each)
        if trigger is None or not trigger.isSetMath() or not assignments:
            return None
        eager, persistent, delay = not trigger.getInitialValue(), trigger.getPersistent(), self.delay(each)
        moment = None
        if found := self.instants.moment(trigger.getMath(), each):
            sign, time = found
            from_zero = sign == ">" or eager  # at time 0 itself, it is not already true
            needed = None if eager and sign != "==" else compared(time, ">=" if from_zero else ">", ZERO)
            if needed and time.value is not None:
                if time.value < 0 or (time.value == 0 and not from_zero):
                    return None
                needed = None
            if persistent or sign != "==" or not delay:
                moment = Moment(time, sign == ">", needed)
        return Event(
            self.fresh(each.getId() or each.getName() or "event"),
            each.getLine(),
            self.symbols.blame(each),
            self.formula(self.instants.sharp(trigger.getMath(), each).condition()),
            moment,
            eager,
            persistent,
            each.getUseValuesFromTriggerTime(),
            delay,
            self.optional(each.getPriority(), each, self.instants.sharp),  # it is read within conditions
            assignments,
            {} if each.getUseValuesFromTriggerTime() else self.steps(each),
        )

    def steps(self, event: Any) -> dict[str, str]:
        symbols, found = self.symbols, {}
        for each in filter(lambda each: each.isSetMath(), event.getListOfEventAssignments()):
            root, name = each.getMath(), symbols.names[each.getId()]
            if (op := symbols.formulas.operator(root)) not in _STEPS:
                continue
            terms = [symbols.formula(node, each) for node in symbols.formulas.operands(root, op)]
            own = [i for i, term in enumerate(terms) if name in self.reads(term)]
            if len(own) != 1 or (op in ("minus", "divide") and (own != [0] or len(terms) == 1)):
                continue
            if terms[own[0]] == symbols.meaning(each.getId(), symbols.blame(each)):
                found[name] = _STEPS[op]
        return found

    def delay(self, event: Any) -> Formula | None:
        delay, blame = self.optional(event.getDelay(), event, self.symbols.formula), self.symbols.blame(event)
        if delay is None or delay.text.value == 0:
            return None
        if (delay.text.value or 0) < 0:
            raise blame("has a negative delay", "Give it a delay of 0 or more.")
        if event.isSetTimeUnits() and event.getTimeUnits() != "time":
            raise blame(
                "has a delay in a unit of its own, which is not supported",
                "Give it in the model's unit of time, and remove timeUnits.",
            )
        return delay

    def assignments(self, event: Any) -> dict[str, Assignment]:
        symbols = self.symbols
        found = {each.getId(): each for each in event.getListOfEventAssignments() if each.isSetMath()}
        for key in found:
            if symbols.home(key) in found:
                raise symbols.blame(event)(
                    f'sets the concentration of "{key}" together with its compartment\'s size, which is not supported',
                    "Give the species as an amount.",
                )
        return {
            symbols.names[key]: Assignment(
                self.formula(symbols.formula(each.getMath(), each)), self.formula(symbols.size(key))
            )
            for key, each in found.items()
        }
