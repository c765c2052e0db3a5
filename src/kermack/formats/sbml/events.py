"""SBML's events as interventions."""

from __future__ import annotations

from typing import Any, NamedTuple

from kermack.formats.sbml.formulas import AND, ATOM, Text
from kermack.formats.sbml.names import Names
from kermack.formats.sbml.symbols import Symbols


class Event(NamedTuple):
    """``at`` is set where the trigger is one fixed time. Unless ``eager``, being true at the start is no cause."""

    name: str
    trigger: Text
    at: Text | None
    eager: bool
    values: dict[str, float | str]

    def entry(self, as_condition: bool = False) -> dict[str, Any]:
        if self.at is not None and not as_condition:
            return {"name": self.name, "at": self.at.entry, "set": self.values}
        return {"name": self.name, "when": self.trigger.text, "set": self.values, "repeat": True}

    def held_back(self, flag: str) -> list[dict[str, Any]]:
        """Entries that wait for the trigger to be false once, which the parameter ``flag`` records."""
        return [
            {**self.entry(as_condition=True), "when": f"{self.trigger.within(AND)} and {flag} > 0"},
            {"name": f"{self.name} ({flag})", "when": f"not {self.trigger.within(ATOM)}", "set": {flag: 1}},
        ]


def read_events(symbols: Symbols) -> list[Event]:
    """The events that can act, in the order that they take when several are due."""
    events: list[Event] = []
    latest: dict[tuple[Text, bool], int] = {}
    fresh = Names([]).fresh
    for each in sorted(symbols.model.getListOfEvents(), key=lambda event: -_priority(symbols, event)):
        if each.isSetDelay() and each.getDelay().isSetMath() and _number(symbols, each.getDelay(), each) != 0:
            raise symbols.blame(each)(
                "has a delay, which is not supported", "Remove it, or add it to the time in the trigger."
            )
        trigger, values = each.getTrigger(), _values(symbols, each)
        if trigger is None or not trigger.isSetMath() or not values:
            continue
        event = Event(
            fresh(each.getId() or each.getName() or "event"),
            symbols.formula(trigger.getMath(), each).condition(),
            _moment(symbols, each),
            not trigger.getInitialValue(),
            values,
        )
        twin = latest.get((event.trigger, event.eager))
        if twin is not None and each.getUseValuesFromTriggerTime() and trigger.getPersistent():
            first = events[twin]  # both read the values from before either acts
            events[twin] = first._replace(name=f"{first.name}, {event.name}", values=first.values | values)
        else:
            latest[event.trigger, event.eager] = len(events)
            events.append(event)
    return events


def _number(symbols: Symbols, holder: Any, event: Any) -> float | None:
    """The value of a formula that is a number, or the id of a constant one."""
    node = holder.getMath()
    text = symbols.formula(node, event)
    if symbols.formulas.operator(node) == "name" and not symbols.changes(node.getName()):
        text = symbols.start(node.getName(), frozen=False)
    return text.value


def _priority(symbols: Symbols, event: Any) -> float:
    if not (event.isSetPriority() and event.getPriority().isSetMath()):
        return 0.0
    priority = _number(symbols, event.getPriority(), event)
    if priority is None:
        raise symbols.blame(event)(
            "has a priority that is computed, which is not supported", "Give it a number."
        )
    return priority


def _values(symbols: Symbols, event: Any) -> dict[str, float | str]:
    assignments = {each.getId(): each for each in event.getListOfEventAssignments() if each.isSetMath()}
    for key in assignments:
        if symbols.home(key) in assignments:
            raise symbols.blame(event)(
                f'sets the concentration of "{key}" together with its compartment\'s size, which is not supported',
                "Give the species as an amount.",
            )
    return {symbols.names[key]: symbols.given(each).entry for key, each in assignments.items()}


def _moment(symbols: Symbols, event: Any) -> Text | None:
    """The time x of a trigger ``time >= x``, ``time > x`` or ``time == x``, where x is constant."""
    operator, root = symbols.formulas.operator, event.getTrigger().getMath()
    if root.getNumChildren() == 2:
        for clock, relations in ((0, ("geq", "gt", "eq")), (1, ("leq", "lt", "eq"))):
            other = root.getChild(1 - clock)
            if operator(root) in relations and operator(root.getChild(clock)) == "time":
                varies = any(
                    operator(node) in ("time", "function")
                    or (operator(node) == "name" and symbols.changes(node.getName()))
                    for node in _nodes(other)
                )
                if not varies:
                    return symbols.formula(other, event)
    for node in _nodes(root):
        if operator(node) == "eq" and "time" in (
            operator(node.getChild(i)) for i in range(node.getNumChildren())
        ):
            raise symbols.blame(event)(
                "tests time for equality within a larger condition, which is not supported",
                "Compare time with >= instead.",
            )
    return None


def _nodes(root: Any) -> list[Any]:
    found = [root]
    for node in found:
        found.extend(node.getChild(i) for i in range(node.getNumChildren()))
    return found
