"""The firings of one event that wait their time or their turn, kept in parameters, the soonest first."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from kermack.formats.sbml.formulas import PRODUCT, ZERO, Text, compared, either, every, number, some

NEVER = number(1e99)  # when an empty place is due
_NOW = Text("t * (1 + 1e-15)", PRODUCT)  # so that 0.1 + 0.2 is due at a step that starts on 0.3

Values = dict[str, Text]
Declare = Callable[[str, Text, str], Text]  # a new parameter, from a wish for its name, its value and its doc


class Queue:
    """Each place holds a time, and a value for each target that is ``kept`` from trigger time."""

    def __init__(self, name: str, size: int, delayed: bool, kept: Iterable[str], declare: Declare) -> None:
        self.delayed = delayed
        ends = [f"_{i + 1}" for i in range(size)] if size > 1 else [""]
        doc = f"when a firing of {name} is due; {NEVER.text} if none waits"
        self.due = [declare(f"due{end}", NEVER, doc) for end in ends]
        self.values = {
            target: [declare(f"{target}{end}", ZERO, f"what {name} will give {target}") for end in ends]
            for target in kept
        }

    def holds(self, place: int) -> Text:
        return compared(self.due[place], "<", NEVER)

    def ready(self, place: int = 0) -> Text:
        return compared(self.due[place], "<=", _NOW) if self.delayed else self.holds(place)

    def at_odds(self) -> list[Text]:
        """Conditions for a later firing to be due together with the first, but with other values."""
        return [
            every(self.ready(i), some(*(compared(row[i], "!=", row[0]) for row in self.values.values())))
            for i in range(1, len(self.due) if self.values else 0)
        ]

    def added(self, due: Text, values: Values) -> Values:
        """Settings that put a firing behind all that are due no later."""
        if len(self.due) == 1:
            return {self.due[0].text: due} | {row[0].text: values[key] for key, row in self.values.items()}
        stays = [compared(each, "<=", due) for each in self.due]
        settings = {}
        for row, new in ((self.due, due), *((row, values[key]) for key, row in self.values.items())):
            for i, place in enumerate(row):
                settings[place.text] = either(
                    place, stays[i], either(new, stays[i - 1], row[i - 1]) if i else new
                )
        return settings

    def advanced(self) -> Values:
        """Settings that take the first firing off."""
        rows = [[*self.due, NEVER], *self.values.values()]
        return {row[i].text: row[i + 1] for row in rows for i in range(len(row) - 1)}
