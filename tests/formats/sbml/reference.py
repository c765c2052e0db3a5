"""SBML's rules for events, in exact arithmetic, and random systems of events to apply them to.

Only events change the variables, and time is compared with multiples of a half. So it is enough to visit each
of those times, and then the instant after it.
"""

import itertools
from fractions import Fraction
from typing import NamedTuple

from formats.sbml.helpers import File

VARIABLES = ("x", "y", "X")  # X is a species
END = 5


class Rule(NamedTuple):
    trigger: str
    initially: bool
    delay: str | None
    priority: str | None
    early: bool
    persistent: bool
    values: dict


class TieError(Exception):
    """Two firings were due with one priority, and ``choose`` was not given."""


class EndlessError(Exception):
    """The events set each other off without end."""


class UndefinedError(Exception):
    """A delay that began just after one time ends just after another, where something else also happens.

    The specification gives "just after" no length, so it does not say which comes first.
    """


def random_rules(random):
    def test():
        sign = random.choice([">=", ">=", ">", "<", "<=", "=="])
        if random.random() < 0.55:
            return f"time {sign} {random.choice(['0', '1', '1', '2', '2.5', '-1', 'T', 'y'])}"
        return f"{random.choice(VARIABLES)} {sign} {random.randrange(4)}"

    def trigger():
        return test() if random.random() < 0.7 else f"{test()} {random.choice(['&&', '||'])} {test()}"

    def value():
        other = random.choice(VARIABLES)
        return random.choice([str(random.randrange(4)), other, f"{other} + 1", f"abs(3 - {other})"])

    count, style = random.randint(2, 5), random.choice(["none", "distinct", "distinct", "tied", "computed"])
    priorities = {
        "none": [None] * count,
        "distinct": [str(each) for each in random.sample(range(9), count)],
        "tied": [str(random.randrange(3)) for _ in range(count)],
        "computed": [f"{random.choice([*VARIABLES, '1'])} + {i} / 8" for i in range(count)],
    }[style]
    shared = trigger()
    return [
        Rule(
            shared if random.random() < 0.3 else trigger(),
            random.random() < 0.5,
            random.choice([None, None, None, None, "1", "0.5", "T", "x / 2"]),
            priority,
            random.random() < 0.5,
            random.random() < 0.6,
            {name: value() for name in random.sample(VARIABLES, random.randint(1, 2))},
        )
        for priority in priorities
    ]


def as_file(rules):
    file = File().parameter("x", 0).parameter("y", 1).parameter("T", 1).species("X", 2)
    for rule in rules:
        file.event(*rule[:-1], **rule.values)
    return file


def history(rules, start, choose=None):
    """The variables at each multiple of a half, and just after it. ``choose`` picks one of tied firings."""
    state, waiting, rows = dict(start), [], []
    was = [rule.initially for rule in rules]

    def value(formula, after=1):
        python = formula.replace("&&", "and").replace("||", "or")
        return eval(python, {"time": now[0] + after * now[1] * Fraction(1, 1000), **state})

    def values(rule):
        return {name: value(formula) for name, formula in rule.values.items()}

    for now in itertools.product([Fraction(i, 2) for i in range(2 * END + 1)], (0, 1)):
        begun = {each[3] for each in waiting if now[1] and each[0] == now}
        for turn in itertools.count():
            if begun and (len(begun) > 1 or any(value(r.trigger) != value(r.trigger, 0) for r in rules)):
                raise UndefinedError
            if turn > 40:
                raise EndlessError
            for i, rule in enumerate(rules):
                true = value(rule.trigger)
                if true and not was[i]:
                    due = (now[0] + Fraction(value(rule.delay or "0")), now[1])
                    waiting.append((due, i, values(rule) if rule.early else None, now))
                if not true and not rule.persistent:
                    waiting = [each for each in waiting if each[1] != i]
                was[i] = true
            ready = sorted((each for each in waiting if each[0] <= now), key=lambda each: each[1])
            if not ready:
                break
            ranks = [value(rules[each[1]].priority or "0") for each in ready]
            best = [each for each, rank in zip(ready, ranks, strict=True) if rank == max(ranks)]
            tied = len(best) > 1 and rules[best[0][1]].priority
            if tied and choose is None:
                raise TieError
            waiting.remove(chosen := choose(best) if tied else best[0])
            state.update(chosen[2] or values(rules[chosen[1]]))
        rows.append([state[name] for name in VARIABLES])
    return rows[::2], rows[1::2]
