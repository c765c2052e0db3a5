"""Events as interventions.

The engines fire the first intervention that is ready, and then test every condition again. That is SBML's
rule for an event with no delay, a fixed priority, a trigger that does not persist, and values worked out as
it acts. An event that cannot tell the difference is one intervention. Any other has more, which are listed
ahead of all that act, and so note each change of a trigger before the next event has its turn.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from kermack.formats.sbml.events.clashes import Clashes, bound_to_tie
from kermack.formats.sbml.events.instants import CLOCK, false_at_times, just_after
from kermack.formats.sbml.events.queue import NEVER, Declare, Queue, Values
from kermack.formats.sbml.events.reading import Event
from kermack.formats.sbml.formulas import (
    ONE,
    UNDEFINED,
    ZERO,
    Text,
    compared,
    either,
    every,
    negated,
    number,
    plus,
    some,
    times,
)
from kermack.formats.sbml.names import Names
from kermack.model.language import MAX_ACTIONS, MAX_INTERVENTIONS

MAX_WAITING = 16  # firings of one event with a delay
MAX_WAITING_NOW = 4  # of one without
_ARMED_TOGETHER = 50  # events that share an intervention, in a model that is short of room

Entry = dict[str, Any]


class Encoded(NamedTuple):
    """``helpers`` are the parameters that the interventions keep their state in, each with a value and a doc."""

    interventions: list[Entry]
    helpers: dict[str, tuple[float | str, str]]


def encode(events: list[Event], shown: Collection[str], fresh: Callable[[str], str]) -> Encoded:
    """``shown`` is what the rows of a result depend on. A model is packed more tightly until it is within limits."""
    clashes = Clashes(events)
    for room in (MAX_WAITING, MAX_WAITING // 2, MAX_WAITING // 4, 2):
        entries = _Encoder(clashes, shown, room, Names([]).fresh).entries
        if len(entries) <= MAX_INTERVENTIONS and sum(len(each["set"]) for each in entries) <= MAX_ACTIONS:
            encoder = _Encoder(clashes, shown, room, fresh)
            return Encoded(encoder.entries, encoder.helpers)
    raise events[-1].blame(
        f"takes the model past the limit of {MAX_INTERVENTIONS} interventions or {MAX_ACTIONS:,} settings",
        "Use fewer events: one with a delay or a tie in priority takes several interventions.",
    )


def _place(event: Event) -> str:
    return f"{event.name} (line {event.line})"


class _Encoder:
    def __init__(
        self, clashes: Clashes, shown: Collection[str], room: int, fresh: Callable[[str], str]
    ) -> None:
        self.clashes, self.room, self.fresh = clashes, room, fresh
        self.helpers: dict[str, tuple[float | str, str]] = {}
        self.label = Names(event.name for event in clashes.events).fresh
        self.notes: list[Entry] = []
        self.acts: list[Entry] = []
        self.queues: dict[str, Queue] = {}
        self.unarmed: list[tuple[Text, Text]] = []  # a flag, and the condition that raises it
        self.pause: Text | None = None
        # "time > x" is simply at x, unless a row of the result, a value or another event could tell.
        self.hasty = {
            event.name
            for event in clashes.events
            if event.moment
            and event.moment.strict
            and not event.delay
            and event.assignments.keys().isdisjoint(shown)
            and not any("t" in each.value.reads for each in event.assignments.values())
            and clashes.aloof(event)
        }
        self.order = sorted(clashes.events, key=lambda e: (e.name in self.hasty, -(e.rank.value or 0)))
        self.rivals = {event.name: clashes.rivals(event) for event in self.order}
        prepared = [self.prepare(event) for event in self.order]
        for event, (timing, values) in zip(self.order, prepared, strict=True):
            self.act(event, timing, values)
        for first in range(0, len(self.unarmed), _ARMED_TOGETHER):
            self.arm(self.unarmed[first : first + _ARMED_TOGETHER])
        self.entries = self.notes + self.acts

    def declare(self, wish: str, value: Text, doc: str) -> Text:
        name = self.fresh(re.sub(r"^(?=\d)|\W", "_", wish, flags=re.ASCII))
        self.helpers[name] = (value.entry, doc)
        return Text(name)

    def declarer(self, event: Event) -> Declare:
        return lambda wish, value, doc: self.declare(f"{event.name[:40]}_{wish}", value, doc)

    @staticmethod
    def entry(name: str, timing: Entry, values: Values) -> Entry:
        return {"name": name, **timing, "set": {key: value.entry for key, value in values.items()}}

    @staticmethod
    def whenever(condition: Text) -> Entry:
        return {"when": condition.text, "repeat": True}

    def note(self, name: str, timing: Entry, values: Values) -> None:
        self.notes.append(self.entry(self.label(name), timing, values))

    def arm(self, flags: list[tuple[Text, Text]]) -> None:
        due = some(*(every(compared(flag, "<", ONE), false) for flag, false in flags))
        self.note(
            "events armed", self.whenever(due), {flag.text: either(ONE, false, flag) for flag, false in flags}
        )

    def stop(self, reason: str, remedy: str, condition: Text, queue: Queue) -> Entry:
        """An intervention that ends the run with an error, in which its name is the explanation."""
        name = self.label(f"stop if {reason}: {remedy}")
        return self.entry(name, {"when": condition.text}, {queue.due[0].text: UNDEFINED})

    def triggered(self, event: Event, delay: Text | None = None) -> Entry:
        """The timing of an intervention that fires as the event is triggered, or a fixed ``delay`` later."""
        if moment := event.moment:
            time = just_after(moment.time) if moment.strict and event.name not in self.hasty else moment.time
            if delay and time.value is not None and delay.value is not None:
                time = number(max(time.value, 0) + delay.value)
            elif delay:
                if delay.value is None:  # a negative one is then an error before the run
                    delay = either(delay, compared(delay, ">=", ZERO), UNDEFINED)
                begun = moment.if_ or (time.value is not None and time.value >= 0)
                time = plus(time if begun else Text(f"max({time.text}, 0)"), delay)
            return {"at": (either(time, moment.if_, NEVER) if moment.if_ else time).entry}
        if event.eager:
            return self.whenever(event.trigger.text)
        armed = self.declarer(event)("armed", ZERO, f"1 once the trigger of {event.name} has been false")
        false = false_at_times(event.trigger.text)
        if self.room < MAX_WAITING:
            self.unarmed.append((armed, false))
        else:
            self.note(f"{event.name} armed", {"when": false.text}, {armed.text: ONE})
        return self.whenever(every(event.trigger.text, compared(armed, ">", ZERO)))

    def prepare(self, event: Event) -> tuple[Entry, Values]:
        """Note what must be known before an event acts. Gives its timing if it needs no queue, and its values."""
        ahead, delay = self.clashes.set_ahead(event, self.order), event.delay
        values = {name: each.value.text for name, each in event.assignments.items()}
        kept = {
            name: each.value.text
            for name, each in event.assignments.items()
            if event.early and (each.value.reads if delay else each.value.reads & ahead)
        }
        upset = event.persistent and bool(event.trigger.reads & ahead)
        unplanned = delay and (not event.moment or delay.reads)
        contested = self.rivals[event.name] or (self.clashes.computed and event.name not in self.hasty)
        timing = self.triggered(event)
        if upset or unplanned or contested:
            size = min(self.room, MAX_WAITING if delay else MAX_WAITING_NOW)
            several = event.persistent and not event.moment and (delay or upset)
            queue = Queue(event.name, size if several else 1, bool(delay), kept, self.declarer(event))
            self.enqueue(event, queue, timing, kept)
            return {}, values | {name: row[0] for name, row in queue.values.items()}
        stores = {n: self.declarer(event)(n, ZERO, f"what {event.name} will give {n}") for n in kept}
        if stores:
            self.note(f"{event.name} triggered", timing, {stores[name].text: kept[name] for name in kept})
        return self.triggered(event, delay.text) if delay else timing, values | stores

    def enqueue(self, event: Event, queue: Queue, timing: Entry, kept: Values) -> None:
        self.queues[event.name], size = queue, len(queue.due)
        settings = queue.added(plus(CLOCK, event.delay.text) if event.delay else ZERO, kept)
        faults = {}
        if size > 1:
            faults["full"] = (f"has over {size} firings waiting", "trigger it less often", queue.holds(-1))
        if event.delay and event.delay.text.value is None:
            negative = negated(compared(event.delay.text, ">=", ZERO))
            faults["negative"] = ("has a negative delay", "keep it at 0 or more", negative)
        for word, (reason, remedy, condition) in faults.items():
            flag = self.declarer(event)(word, ZERO, f"1 if {event.name} {reason}")
            settings[flag.text] = condition
            raised = compared(flag, ">", ZERO)
            self.notes.append(self.stop(f"event {_place(event)} {reason}", remedy, raised, queue))
        self.note(f"{event.name} triggered", timing, settings)
        if not event.persistent and not event.moment:
            lapsed = every(queue.holds(0), negated(event.trigger.text))
            self.note(f"{event.name} cancelled", self.whenever(lapsed), {queue.due[0].text: NEVER})

    def act(self, event: Event, timing: Entry, values: Values) -> None:
        values = {name: times(value, event.assignments[name].size.text) for name, value in values.items()}
        if not (queue := self.queues.get(event.name)):
            self.acts.append(self.entry(event.name, timing, values))
            return
        turn = [queue.ready(), *self.unbeaten(event)]
        self.forbid_ties(event, queue, turn)
        values |= queue.advanced()
        if len(queue.due) > 1:  # a condition must be false for a moment, if it is to fire again at once
            if self.pause is None:
                self.pause = self.declare("events_paused", ZERO, "1 between two firings of one event")
                self.note(
                    "next firing", self.whenever(compared(self.pause, ">", ZERO)), {self.pause.text: ZERO}
                )
            turn.append(compared(self.pause, "<", ONE))
            values[self.pause.text] = queue.holds(1)
        self.acts.append(self.entry(event.name, self.whenever(every(*turn)), values))

    def unbeaten(self, event: Event) -> list[Text]:
        """Conditions for no other event to be due with a higher priority, where their order does not settle it."""
        return [
            negated(every(self.queues[other.name].ready(), compared(other.rank, ">", event.rank)))
            for other in self.order
            if other.name in self.queues
            and other.rank != event.rank
            and None in (other.rank.value, event.rank.value)
        ]

    def forbid_ties(self, event: Event, queue: Queue, turn: list[Text]) -> None:
        """SBML breaks a tie at random, which an intervention cannot: refuse the file, or else the run."""
        rivals = self.rivals[event.name]
        for other in rivals:
            if bound_to_tie(event, other):
                raise event.blame(
                    f"ties in priority with event {_place(other)}, and their order matters; "
                    "a random order is not supported",
                    "Give them different priorities.",
                )
        later = {each.name for each in self.order[self.order.index(event) :]}
        rivals = [other for other in rivals if other.name in later]
        ties = [
            every(
                self.queues[other.name].ready(),
                *([] if other.rank == event.rank else [compared(other.rank, ">=", event.rank)]),
            )
            for other in rivals
        ]
        own = queue.at_odds() if event.priority else []
        if names := [*map(_place, rivals), *(["itself"] if own else [])]:
            others = " or ".join(names[:3]) + " or others" * (len(names) > 3)
            reason = f"event {_place(event)} ties in priority with {others}"
            self.acts.append(
                self.stop(reason, "make the priorities differ", every(*turn, some(*ties, *own)), queue)
            )
