"""Seeded generators of expressions and model files, sound and damaged, and what each one is put through."""

import contextlib
import re

import numpy as np

import kermack as km
from kermack.formats.loading import built_in_names

NUMBERS = ["0", "1", "2", "0.5", "3", "10", "1e-3", "7.5", "1e9", "1e308", "1e-320", "1e15"]
NAMES = ["S", "I", "R", "N", "t", "beta", "gamma", "pi"]
OPERATORS = ["+", "-", "*", "*", "/", "^", "%", "<", ">=", "==", "!=", "and", "or"]
CALLS = ["exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor", "sum", "-", "not "]
SCRAPS = [
    *"()[]{},.:=\"'#\\@_\n\0\ud800²٣β",
    *(
        "->",
        " if ",
        " else ",
        "**",
        "1e999",
        "nan",
        "[young]",
        "[age=old]",
        "[]",
        "total(",
        "new(",
        "9" * 400,
    ),
    *("total(infection)", "sum(I, age)", "C @ ", "infection", "__import__('os')", "N", "t", "-", "2 "),
]
VALUES = [
    *NUMBERS,
    *(
        "-1",
        "nan",
        "inf",
        "-inf",
        "true",
        '""',
        "[]",
        "{}",
        "[[]]",
        "[1, 2]",
        '["I", "I"]',
        '"I"',
        '"age"',
        '"t"',
    ),
    *("2020-01-01", "07:30:00", "9" * 400, "[[1, 2], [3, 4]]", '{ file = "x.csv" }', "{ value = [] }", '"N"'),
    *("{ times = [0, 1e-300], values = [0, 9] }", '{ by = "age", value = { young = 1, old = "t" } }', '"C"'),
    *('{ by = ["age", "age"], value = 1 }', '{ times = ["a"], values = [1] }', '{ value = 1, min = "t" }'),
]
RICH = """
time_unit = "week"
infected = ["I"]
signed = ["R"]
[strata]
age = ["young", "old"]
[compartments]
S = { by = "age", value = [60, 40] }
I = 0
"I[old]" = 2
R = 0
[parameters]
beta = { times = [0, 2], values = [0.5, 0.2], interpolation = "linear" }
gamma = { value = 0.3, min = 0, max = 5, doc = "recovery" }
C = { by = ["age", "age"], value = [[2, 1], [1, 2]] }
[definitions]
force = "beta * (C @ (I / N))"
[flows]
infection = "S -> I : force * S"
recovery = { flow = "I -> R : gamma * I", stages = 2 }
[moves]
ageing = { along = "age", rate = 0.01, compartments = ["S", "R"] }
[[interventions]]
name = "closure"
when = "I > 3"
until = "I < 2"
repeat = true
set = { "beta[young]" = "beta / 2" }
[[interventions]]
at = 1
every = 2
duration = 1
set = { gamma = 0.5 }
move = "S[old] -> R : 0.3 * S"
"""


def expression(random, depth=3, names=NAMES):
    if depth == 0 or random.random() < 0.2:
        return random.choice(random.choice([NUMBERS[:8], NUMBERS, names, names]))
    a, b, c = (expression(random, depth - 1, names) for _ in range(3))
    binary = f"({a} {random.choice(OPERATORS)} {b})"
    others = [f"({random.choice(CALLS)}({a}))", f"{random.choice(['min', 'max'])}({a}, {b})"]
    return random.choice([binary, binary, binary, *others, f"({a} if {b} < {c} else {b})"])


def damaged(random, text, scraps=SCRAPS):
    start = random.randrange(len(text) + 1)
    return (
        text[:start]
        + random.choice([*scraps, "", text[start : start + 9]])
        + text[start + random.randrange(4) :]
    )


def with_expressions(random):
    """A model with a random rate, and a random intervention."""
    rate, fixed = expression(random), expression(random, 1, ["beta", "gamma"])
    rate = damaged(random, rate) if random.random() < 0.4 else f"abs({rate}) * R"
    timing = random.choice(
        [
            f'at = "{fixed}"',
            f'at = 1\nevery = "{fixed}"',
            f'when = "{expression(random, 2)} > 1"\nrepeat = true',
        ]
    )
    ending = random.choice(["", "", f'until = "{expression(random, 1)}"', f'duration = "{fixed}"'])
    action = f'set = {{ beta = "{expression(random, 2)}" }}\nmove = "S -> R : {expression(random, 1)}"'
    start = km.load("sir").set(N=100, I=5, R=10).to_toml()
    return f'{start}extra = "R -> S : {rate}"\n[[interventions]]\n{timing}\n{ending}\n{action}\n'


def with_edits(random):
    """A sound file after a few slips: a wrong value, a lost or moved line, a stray sign."""
    lines = random.choice([RICH, RICH, km.load(random.choice(built_in_names())).to_toml()]).split("\n")
    for _ in range(random.choice([1, 1, 2, 3])):
        i, slip = random.randrange(len(lines)), random.random()
        values = list(re.finditer(r'(?<== )("[^"]*"|\[[^=]*\]|[\w.]+|\{.*\})', lines[i]))
        values += re.finditer(r'"[^"]*"|\b[0-9.]+', lines[i])
        if slip < 0.6 and values:
            old = random.choice(values)
            new = random.choice(
                [random.choice(VALUES), f'"{expression(random, 1, [*NAMES, "C", "I[old]"])}"']
            )
            lines[i] = lines[i][: old.start()] + new + lines[i][old.end() :]
        elif slip < 0.75:
            lines[i] = random.choice(["", random.choice(lines)])
        else:
            lines[i] = damaged(random, lines[i])
    return "\n".join(lines)


def exercise(random, text, methods):
    """Load, change, save and run a model; say whether it loaded. Only a KermackError may stop any step."""
    try:
        model = km.loads(text)
    except km.KermackError as error:
        assert str(error)
        return False
    assert km.loads(model.to_toml()) == model
    assert repr(model)
    name = random.choice([*model.parameters, *model.compartments])
    for value in (
        float(random.choice(NUMBERS)),
        expression(random, 1),
        random.choice([None, [], {}, True, [1, 2]]),
    ):
        with contextlib.suppress(km.KermackError):
            changed = model.set({name: value})
            assert km.loads(changed.to_toml()) == changed
    for method in methods:
        with contextlib.suppress(km.KermackError):
            run = km.simulate(
                model,
                until=4,
                every=1,
                method=method,
                **({"seed": 1} if method in ("exact", "binomial") else {}),
            )
            assert all(np.isfinite(run[each]).all() for each in model.compartments)
            assert run.to_dict() and repr(run)
    return True
