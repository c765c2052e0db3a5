"""Expressions, and the errors of a model that is written wrongly."""

import math

import pytest
from hypothesis import given, settings, strategies as st

import kermack as km

SCHOOL = """\
name = "School outbreak"
infected = ["I"]

[compartments]
S = "N - I - R"
I = 1
R = 0

[parameters]
N = 763
beta = 1.66
gamma = { value = 0.44, min = 0, max = 5, doc = "recovery rate" }

[definitions]
force = "beta * I / N"

[flows]
infection = "S -> I : force * S"
recovery = "I -> R : gamma * I"

[[interventions]]
name = "closure"
when = "I >= 0.05 * N"
set = { beta = "beta / 10" }
until = "I < 0.01 * N"
repeat = true
"""


def value_of(text):
    model = km.Model(
        compartments={"X": 1}, parameters={"lambda": 3, "β": 0.5, "x": text}, flows={"f": "X -> : X"}
    )
    return model.parameters["x"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2**3**2", 512),
        ("2^-1 * 4", 2),
        ("1 - 2 - 3", -4),
        ("8 / 4 / 2", 1),
        ("-7 % 3", 2),
        ("1 < 2 < 2", 0),
        ("not 1 > 2 and 0 or 0", 0),
        ("1 if 0 else 2 if 1 else 3", 2),
        ("lambda * β + 1e-1 + .5 + 1_000", 1002.1),
        ("max(1, 5, 2) - min(4, 3) + abs(-1) + floor(-0.5)", 2),
        ("2 × 3 − 1", 5),
        ("cos(pi) + t", -1),
        (" + ".join(["1"] * 3000), 3000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_arithmetic(text, value):
    assert value_of(text) == pytest.approx(value)


LEAVES = st.integers(1, 9).map(lambda n: (str(n), float(n)))
OPERATORS = {"+": float.__add__, "-": float.__sub__, "*": float.__mul__, "<": lambda a, b: float(a < b)}


def joined(parts):
    return st.tuples(parts, st.sampled_from(list(OPERATORS)), parts).map(
        lambda x: (f"({x[0][0]} {x[1]} {x[2][0]})", OPERATORS[x[1]](x[0][1], x[2][1]))
    )


@settings(max_examples=60)
@given(st.recursive(LEAVES, joined, max_leaves=12))
def test_random_expressions(case):
    assert math.isclose(value_of(case[0]), case[1])


def test_an_error_shows_its_line_and_the_remedy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "school.toml").write_text(SCHOOL.replace("force * S", "bta * S * I / N"))
    with pytest.raises(km.InputError) as caught:
        km.load("school.toml")
    assert str(caught.value) == (
        'school.toml:18: flow "infection" uses "bta", which is not declared\n'
        '    infection = "S -> I : bta * S * I / N"\n'
        "                          ^^^\n"
        'Did you mean "beta"?'
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("beta = 1.66", "beta = 1.66\nbeta = 2", 12, '"beta" is declared twice'),
        ("beta = 1.66", "beta = 1.66\nS = 2", 12, "declared twice: it is also a compartment"),
        ("beta = 1.66", 'beta = "2 * x"\nx = "beta"', 11, "circular: beta -> x -> beta"),
        ("N = 763", "", 5, "Declare N"),
        ("beta = 1.66", "beta = nan", 11, "not a finite number"),
        ("beta = 1.66", 'beta = "1e999"', 11, "not finite"),
        ("beta = 1.66", 'beta = "1 / (N - 763)"', 11, "not a finite number, with N = 763"),
        ("beta = 1.66", "beta = 1,66", 11, "decimals with a point"),
        ("beta = 1.66", "beta = true", 11, "where a number belongs"),
        ("beta = 1.66", "beta = [1, 2]", 11, "vary by"),
        ("beta = 1.66", 'beta = "I / 2"', 11, "Move it to \\[definitions\\]"),
        ("beta = 1.66", "beta = { times = [0, 5, 5], values = [1, 2, 3] }", 11, "ascending"),
        ("beta = 1.66", 'beta = { file = "/etc/hostname" }', 11, "may not"),
        ("beta = 1.66", "beta = 1\nt = 2", 12, "reserved"),
        ("value = 0.44", "value = 6", 12, "above its max of 5"),
        ("value = 0.44", "valeu = 1", 12, 'Did you mean "value"'),
        ("I = 1", "I = 800", 5, "negative initial value, -37"),
        ("I = 1", "I = -1", 6, "negative initial value"),
        ("[definitions]", "[definition]", 14, 'Did you mean "definitions"'),
        ('infected = ["I"]', 'infected = ["Q"]', 2, "not a compartment"),
        ('infected = ["I"]', "format = 2", 2, "upgrade"),
        ("S -> I :", "S => I :", 18, 'no "->"'),
        ("S -> I :", "S -> I", 18, 'no ":"'),
        ("S -> I :", "S -> S :", 18, "moves nobody"),
        ("S -> I :", "S -> J :", 18, "not a compartment"),
        ("S -> I :", "S -> I -> R :", 18, "not a compartment's name"),
        ("force * S", "force S", 18, "lacks an operator"),
        ("force * S", "(force * S", 18, 'Add "\\)"'),
        ("force * S", "", 18, "ends too soon"),
        ("force * S", "__import__('os').system('ls')", 18, "not a function"),
        ("force * S", "S.real", 18, "not Python"),
        ("force * S", "[x for x in S]", 18, "not Python"),
        ("force * S", "new(recovery)", 18, "belongs in observations"),
        ("force * S", "total(I)", 18, "not a flow"),
        ("force * S", "force @ S", 18, "without a matrix"),
        ("force * S", "(" * 200 + "S" + ")" * 200, 18, "limit of 100"),
        ("force * S", "-" * 5000 + "S", 18, "limit of 100"),
        ("force * S", "S+" * 30_000 + "S", 18, "limit of 50,000"),
        ('"I -> R : gamma * I"', '{ flow = "I -> R : gamma * I", stages = 0 }', 19, "whole number"),
        ('"I -> R : gamma * I"', "I -> R : gamma * I", 19, "go in quotes"),
        ('"I -> R : gamma * I"', "“I -> R : gamma * I”", 19, "straight quotes"),
        ('when = "I >= 0.05 * N"', "when = 30", 23, "at = 30"),
        ('when = "I >= 0.05 * N"', "", 21, 'either "at" or "when"'),
        ('when = "I >= 0.05 * N"', 'at = "I"\nevery = 3', 23, "changes during the run"),
        ('when = "I >= 0.05 * N"', "at = 1\nevery = 0", 24, "above 0"),
        ("set = { beta", "set = { force", 24, "not a parameter"),
        ('"beta / 10"', '"bet / 10"', 24, 'Did you mean "beta"'),
        ("repeat = true", "repeats = true", 26, 'Did you mean "repeat"'),
        ("[[interventions]]", "[interventions]", 21, "double brackets"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_each_fault_is_placed(old, new, line, words):
    with pytest.raises(km.InputError, match=words) as caught:
        km.loads(SCHOOL.replace(old, new))
    assert caught.value.line == line
    assert caught.value.hint


@pytest.mark.parametrize(
    "text", ["", "x = " + "[" * 5000, "a." * 100_000 + "a = 1", "x = " + "9" * 9000, "\0"], ids=len
)
def test_text_that_is_no_model(text):
    with pytest.raises(km.InputError):
        km.loads(text)


def test_a_long_chain_of_definitions():
    definitions = {f"d{i}": f"d{i + 1} + 1" for i in range(3000)} | {"d3000": 0}
    model = km.Model(compartments={"X": "d0"}, definitions=definitions, flows={"f": "X -> : X"})
    assert model.compartments["X"] == 3000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_notepad_saves_it(tmp_path, encoding):
    text = SCHOOL.replace("School", "École")
    (tmp_path / "m.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert km.load(tmp_path / "m.toml") == km.loads(text)


def test_greek_names_need_no_quotes():
    model = km.loads(SCHOOL.replace("beta", "β").replace("gamma", "γ"))
    assert km.simulate(model).final == km.simulate(km.loads(SCHOOL)).final
    assert km.loads(model.to_toml()) == model


def test_transmission_without_n_is_warned_of_only_when_absurd():
    unscaled = km.loads(SCHOOL.replace("beta * I / N", "beta * I"))
    assert "R0 about 2,875" in km.simulate(unscaled, until=1).warnings[0]
    assert km.simulate(unscaled.set(beta=0.002), until=1).warnings == []
    assert km.simulate(km.loads(SCHOOL).set(beta=100), until=1).warnings == []


def numbered(pattern, count):
    return "".join(pattern.replace("#", str(i + 1)) + "\n" for i in range(count))


@pytest.mark.parametrize(
    "more",
    [
        'g = "S -> I : ' + "(" * 98 + "S" + "*2+1<2 and 1 or 1 if 1 else 2)" * 98 + '"',
        "[definitions]\n" + numbered('d# = "S' + "+S" * 24_000 + '"', 30),
        "[strata]\n" + numbered("a# = 50000", 3000),
        "[strata]\na = 2000\n[parameters]\n" + numbered('C# = { by = ["a", "a"], value = 1 }', 500),
        "[strata]\na = 50000\n[parameters]\np = 1\n" + numbered('"p[#]" = 2', 9000),
        "[[interventions]]\nat = 1\nmove = [" + '"S -> I : 1",' * 2000 + "]",
    ],
    ids=["nesting", "text", "dimensions", "matrices", "patches", "moves"],
)
def test_size_is_limited(more):
    with pytest.raises(km.InputError, match="limit"):
        km.loads('[compartments]\nS = 10\nI = 1\n[flows]\nf = "S -> I : S"\n' + more)


def test_dividing_by_another_population_is_not_warned_of():
    flows = {"bite": "Sv -> Iv : 0.15 * Sv * Ih / H", "cure": "Ih -> Sh : 0.01 * Ih"}
    compartments = {"Sh": "H - Ih", "Ih": 1, "Sv": 10_000, "Iv": 0}
    assert (
        km.simulate(km.Model(compartments=compartments, parameters={"H": 1000}, flows=flows)).warnings == []
    )


def test_counts_beside_an_n_of_one_are_warned_of():
    assert "--set N=1000" in km.simulate("sir", set="S=990, I=10", until=1).warnings[0]
    assert "--set N=1." in km.simulate("sir", set="N=763, S=0.99, I=0.01", until=1).warnings[0]
    assert km.simulate("sir", set="S=0.06, I=0.001, R=0.939", until=1).warnings == []
    assert km.simulate("sir", set="N=1000, S=1000, I=10", until=1).warnings == []
