import math
import sys

import libsbml
import numpy as np
import pytest
from formats.sbml.helpers import File, assert_close, judged

import kermack as km

AS_CONCENTRATION = {"initialConcentration": 3.0, "hasOnlySubstanceUnits": False}


def growing():
    file = File(size=2.0).species("C", **AS_CONCENTRATION).rate("cell", "0.1")
    file.cell.setConstant(False)
    return file


def converted():
    file = File().parameter("f", 2.5)
    file.model.getParameter("f").setConstant(True)
    file.model.getSpecies("B").setConversionFactor("f")
    return file


def computed_stoichiometry():
    file = File(2, 4)
    file.decay.getProduct(0).createStoichiometryMath().setMath(libsbml.parseL3Formula("1 + 10 * k"))
    return file


def named_stoichiometry():
    file = File()
    file.decay.getProduct(0).setId("n")
    return file.initial("n", "30 * k")


FEATURES = {
    "stoichiometry": lambda: (
        File().species("C", 1).reaction("r", {"B": 2}, {"A": 0.5, "C": 3}, "0.001 * B^2")
    ),
    "level 2": lambda: File(2, 1).reaction("r", {"B": 1}, {}, "k * B", k=0.3),
    "local shadows global": lambda: File(3, 1).reaction("r", {"B": 1}, {}, "k * B * A", k=0.3, A=2),
    "concentrations": lambda: (
        File(size=2.5).species("C", **AS_CONCENTRATION).reaction("r", {"C": 1}, {}, "C^2")
    ),
    "concentration of an amount": lambda: (
        File(size=2.5).species("C", initialConcentration=3.0).reaction("r", {"C": 1}, {}, "k * C")
    ),
    "concentration rules": lambda: (
        File(size=2.5)
        .species("C", **AS_CONCENTRATION)
        .species("D", **AS_CONCENTRATION)
        .rate("C", "-k * C")
        .rule("D", "2 * C")
        .initial("C", "7")
        .event("time > 4.5", C="C + 1")
    ),
    "growing compartment": lambda: growing().reaction("r", {"C": 1}, {}, "k * C"),
    "rate rule in a growing compartment": lambda: growing().rate("C", "-k * C"),
    "boundary": lambda: File().species("C", 5, boundaryCondition=True).reaction("r", {"C": 1}, {"A": 1}, "C"),
    "reversible": lambda: File().reaction("r", {"B": 1}, {"A": 1}, "B - 0.5 * A", reversible=True),
    "negative though irreversible": lambda: File().reaction("r", {}, {"B": 1}, "3 - 0.5 * B"),
    "functions": lambda: (
        File()
        .function("f", "lambda(A, x, A - x)")
        .function("g", "lambda(x, A, f(x, A + 1) / f(A, x))")
        .reaction("r", {}, {"B": 1}, "g(200, k)^2")
    ),
    "initial assignments stay put": lambda: (
        File()
        .parameter("p")
        .parameter("q")
        .rule("q", "A + time")
        .initial("p", "k * q + decay")
        .reaction("r", {}, {"B": 1}, "p")
        .event("time > 2.5", k="0.5")
    ),
    "rate rule below zero": lambda: (
        File().parameter("p", 1).rate("p", "-k * A").species("C", 1).rate("C", "-1")
    ),
    "a reaction's rate": lambda: File().species("C", 0).rate("C", "2 * decay"),
    "piecewise": lambda: File().rule("k", "piecewise(0.1, time < 2, 0.5, time < 5 && A > 20, 0)"),
    "many pieces": lambda: File().rule(
        "k", f"piecewise({''.join(f'{i % 7 / 20}, time < {i / 10}, ' for i in range(1, 150))}0)"
    ),
    "repeating event": lambda: File().event("A < 70", A="100", B="A"),
    "true at the start": lambda: File().event("A > 50", B="500").event("time > 8.5", A="90"),
    "fires at the start": lambda: File().event("A > 50", initially=False, B="500"),
    "never fires": lambda: File().event("time >= 0", B="500"),
    "zero delay": lambda: File().event("time >= 2.5", delay="0", k="2 * k"),
    "swap at once": lambda: File().event("time >= 2.5", A="B").event("time >= 2.5", B="A"),
    "priorities": lambda: (
        File()
        .event("time >= 2.5", priority="1", early=False, A="2 * A")
        .event("time >= 2.5", priority="2", early=False, A="A + 10")
    ),
    "a delay": lambda: File().event("A < 70", delay="1.25", A="A + 40", k="1.5 * k"),
    "a computed delay": lambda: File().event("A < 70", delay="B / 25", early=False, A="A + 40"),
    "a delay that lapses": lambda: (
        File().event("A < 80 && A > 70", delay="2", persistent=False, B="0").event("A < 60", delay="1", k="0")
    ),
    "several firings waiting": lambda: File().event("sin(5 * time) > 0.5", delay="3.3", B="A"),
    "a computed priority": lambda: (
        File()
        .event("time >= 2.5", priority="A", early=False, B="2 * B")
        .event("time >= 2.5", priority="90", early=False, B="B + 10")
    ),
    "a rate of change": lambda: File().species("C", 0).rate("C", "rateOf(B) - 2 * rateOf(A) + rateOf(k)"),
    "a peak": lambda: File().reaction("r", {"B": 2}, {}, "0.2 * B").event("rateOf(B) < 0", k="0.01"),
    "conversion factor": converted,
    "stoichiometry by formula": computed_stoichiometry,
    "stoichiometry by id": named_stoichiometry,
}


@pytest.mark.parametrize("feature", FEATURES)
def test_a_file_runs_as_in_roadrunner(feature):
    file = FEATURES[feature]()
    model = km.loads(file.text)
    run = km.simulate(model, until=10, every=1)
    for name, values in judged(file.text, [s.getId() for s in file.model.species], range(11)).items():
        assert_close(run[name], values, name=name)
    assert km.loads(model.to_toml()) == model


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        *(
            (f"{f}(0.3)", getattr(math, f)(0.3))
            for f in ("tan", "sinh", "cosh", "tanh", "exp", "sqrt", "ceil")
        ),
        ("arcsinh(-3) + arccosh(2) + arctanh(0.5)", math.asinh(-3) + math.acosh(2) + math.atanh(0.5)),
        ("sec(1) + csc(1) + cot(1)", 1 / math.cos(1) + 1 / math.sin(1) + 1 / math.tan(1)),
        ("sech(1) + csch(1) + coth(1)", 1 / math.cosh(1) + 1 / math.sinh(1) + 1 / math.tanh(1)),
        ("arccoth(2) + arcsech(0.5) + arccsch(-2)", math.atanh(0.5) + math.acosh(2) + math.asinh(-0.5)),
        ("log10(1000) + log(2, 8) + ln(exponentiale) + root(3, 8)", 9),
        ("1 - (2 - 3) - 4 / (5 / 2) / 2", 1.2),
        ("(-2)^2 - 2^2 + (2^3)^2 + 2^-1", 64.5),
        ("quotient(-7, 2) * 10 + rem(-7, 2) + rem(7, -4) * 100", 269),
        ("factorial(4) + max(1, 5, 3) + min(2) + pi", 31 + math.pi),
        ("piecewise(1, xor(true, true, 1 < 2) && implies(false, false) && !(1 > 2), 0)", 1),
        ("piecewise(1, lt(1, 3, 2), 2, eq(1 < 2, 3 < 4), 3)", 2),
        ("avogadro / 1e23", 6.02214179),
    ],
)
def test_formulas_keep_their_value(formula, value):
    model = km.loads(File().parameter("p").initial("p", formula).text)
    assert model.parameters["p"] == pytest.approx(value, rel=1e-13)


def test_reserved_words_are_renamed_and_n_is_the_files_own():
    file = File().parameter("t", 2).parameter("t_", 3).parameter("if", 5).species("N", 7)
    model = km.loads(file.reaction("r", {}, {"N": 1}, "t * t_ * if * time").text)
    assert km.simulate(model, until=2)["N"][-1] == pytest.approx(7 + 30 * 2)


def test_a_reversible_flag_on_a_law_that_is_never_negative_allows_chance():
    file = File(2, 4).reaction("r", {"B": 1}, {}, "(1 - k) * B", reversible=True)
    runs = km.simulate(km.loads(file.text), until=5, method="exact", runs=4000, seed=1)
    share = math.exp(-0.5)
    assert abs(runs["A"][:, -1].mean() - 100 * share) < 4 * math.sqrt(100 * share * (1 - share) / 4000)


def test_a_backward_rate_of_zero_can_be_set_later():
    file = File().parameter("back", 0).reaction("r", {"B": 1}, {"A": 1}, "k * B - back * A", reversible=True)
    assert km.loads(file.text).to_dict()["signed"] == ["r"]


def test_a_trigger_on_one_moment_is_not_missed():
    run = km.simulate(km.loads(File().event("time == 2.5", k="0").text), until=5)
    assert run["A"][-1] == pytest.approx(100 * math.exp(-0.25))


@pytest.mark.parametrize(
    ("seconds", "unit"), [(1, "second"), (3600, "hour"), (604800, "week"), (365 * 86400, "year")]
)
def test_the_unit_of_time_is_read(seconds, unit):
    file = File(2, 4)
    definition = file.model.createUnitDefinition()
    definition.setId("time")
    part = definition.createUnit()
    part.setKind(libsbml.UNIT_KIND_SECOND)
    part.setMultiplier(seconds)
    assert km.loads(file.text).time_unit == unit


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_known_by_its_content_in_any_encoding(tmp_path, encoding):
    text = File().text.replace('id="m"', 'id="m" name="Été"').replace("UTF-8", encoding)
    text = text.replace(
        "<listOfCompartments>", "<notes>not <b/> XHTML</notes><annotation/><listOfCompartments>"
    )
    (tmp_path / "download").write_bytes(("\n" + text).replace("\n", "\r\n").encode(encoding))
    model = km.load(tmp_path / "download")
    assert model.name == "Été"
    np.testing.assert_array_equal(list(model.compartments.values()), [100, 0])


def law(formula):
    return File().reaction("r", {}, {"B": 1}, formula)


def with_law(mathml):
    return law("12345").text.replace('<cn type="integer"> 12345 </cn>', mathml)


def with_package(name, required, content):
    declared = f'xmlns:{name}="http://www.sbml.org/sbml/level3/version1/{name}/version1" {name}:required="{required}"'
    return File(3, 1).text.replace("<sbml ", f"<sbml {declared} ").replace("</model>", f"{content}</model>")


def doubling(body):
    file = law("f22(A)").function("f0", "lambda(x, x + 1)").function("first", "lambda(x, y, x)")
    for i in range(22):
        file.function(f"f{i + 1}", f"lambda(x, {body.replace('#', f'f{i}')})")
    return file.text


REFUSED = {
    "algebraic rule": lambda: File().formula("AlgebraicRule", "k - 1").text,
    "constraint": lambda: File().formula("Constraint", "A > 1").text,
    'event "e1" has a negative delay': lambda: File().event("A < 5", delay="-2", A="9").text,
    'event "e1" tests a function of time for equality': lambda: File().event("sin(time) == 0", A="9").text,
    'reaction "decay" is fast': lambda: File(3, 1).text.replace('fast="false"', 'fast="true"'),
    'reaction "r" uses "delay"': lambda: law("delay(A, 1)").text,
    '"rateOf" of "k"': lambda: law("rateOf(k)").rule("k", "time").text,
    '"rateOf" within a function': lambda: law("f(A)").function("f", "lambda(x, rateOf(x))").text,
    "arctan": lambda: law("arctan(A)").text,
    "infinity": lambda: law("INF").text,
    '"kk", which is not declared': lambda: law("kk").text,
    'parameter "p" has no value': lambda: law("p").parameter("p").text,
    'species "C" has no value': lambda: File().species("C").text,
    "follows a rule": lambda: File().rate("A", "1").text,
    "circular": lambda: File().parameter("p").rule("p", "k").rule("k", "p").text,
    "calls itself": lambda: law("f(A)").function("f", "lambda(x, f(x))").text,
    'package "comp"': lambda: with_package("comp", "true", "<comp:listOfSubmodels/>"),
    'package "fbc"': lambda: with_package("fbc", "false", "<fbc:listOfObjectives/>"),
    "Level 1": lambda: '<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"/>',
    "not SBML": lambda: "<html></html>",
    "not valid XML": lambda: File().text[:-30],
    "not valid SBML": lambda: File().text.replace("<listOfSpecies>", "<listOfSpecies><thing/>"),
    "DOCTYPE": lambda: '<!DOCTYPE sbml [<!ENTITY a "aaaa">]><sbml level="3">&a;</sbml>',
    "levels of nesting": lambda: with_law("<apply><minus/>" * 50_000 + "<cn>1</cn>" + "</apply>" * 50_000),
    "terms in a formula": lambda: with_law("<apply><plus/>" + "<cn>1</cn>" * 5000 + "</apply>"),
    "functions written out": lambda: doubling("#(x) * #(x)"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_unsupported_is_refused_by_name(words):
    with pytest.raises(km.InputError, match=words) as caught:
        km.loads(REFUSED[words]())
    assert caught.value.hint


def test_functions_that_multiply_the_work_are_stopped(monkeypatch):
    monkeypatch.setattr("kermack.formats.sbml.formulas.MAX_STEPS", 5000)
    assert km.loads(doubling("first(x, #(x) + #(2))")).flows["r"] == "-> B : A"
    with pytest.raises(km.InputError, match="limit of their size"):
        km.loads(doubling("first(x, #(2 * x) + #(x + 2))"))


def test_an_error_gives_its_line():
    text = law("delay(A, 1)").text
    with pytest.raises(km.InputError) as caught:
        km.loads(text)
    assert '<reaction id="r"' in text.splitlines()[caught.value.line - 1]


def test_a_layout_and_a_long_sum_are_no_obstacle():
    assert km.loads(with_package("layout", "false", "<layout:listOfLayouts/>")) == km.loads(File(3, 1).text)
    model = km.loads(with_law("<apply><plus/>" + "<ci>k</ci>" * 1500 + "</apply>"))
    assert model.flows["r"].count("k") == 1500


def test_mathml_that_leaves_things_unsaid():
    bare = "<apply><plus/><apply><log/><cn>100</cn></apply><apply><root/><cn>9</cn></apply><apply><times/></apply>"
    noted = (
        '<semantics><cn type="rational">1<sep/>4</cn><annotation>a quarter</annotation></semantics></apply>'
    )
    assert km.simulate(km.loads(with_law(bare + noted)), until=1).totals["r"] == pytest.approx(6.25)


def test_rules_and_assignments_may_have_ids_of_their_own():
    text = File().parameter("p").rule("p", "2 * k").initial("k", "3").event("A < 5", A="9").text
    for tag in ("assignmentRule", "initialAssignment", "eventAssignment"):
        text = text.replace(f"<{tag} ", f'<{tag} id="my_{tag}" ')
    assert km.loads(text).parameters["p"] == 6


def test_a_rational_stoichiometry():
    text = computed_stoichiometry().text
    head, tail = text[: text.index("<apply>")], text[text.index("</math>") :]
    run = km.simulate(km.loads(f'{head}<cn type="rational">3<sep/>2</cn>{tail}'), until=1)
    assert run["B"][-1] == pytest.approx(1.5 * (100 - run["A"][-1]))


def test_a_missing_extra_is_named(monkeypatch):
    text = File().text
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(km.InputError, match=r"pip install .*\[sbml\]"):
        km.loads(text)
