"""Users' own models against their textbook formulas and equilibria."""

import numpy as np
import pytest
import sympy
from analysis import textbook
from analysis.textbook import written
from pytest import approx

import kermack as km
from kermack.model.equations.arrays import Arrays


def same_formula(result, expected):
    names = {name: sympy.Symbol(name, positive=True) for name in (*result.model.parameters, "N", "H")}
    found, expected = (sympy.sympify(text, names) for text in (result.R0_formula, expected))
    return found == expected or sympy.simplify(found**2 - expected**2) == 0


def test_vector_borne():
    result = km.analyze(textbook.ross_macdonald())
    square = 0.3**2 * 0.5 * 0.4 * 5 / (0.05 * 0.1)
    assert approx(square**0.5) == result.R0
    assert same_formula(result, "sqrt(a**2 * b * c * emergence / (mu**2 * r * H))")
    assert result.infection_free == approx({"Sh": 1000, "Ih": 0, "Sv": 5000, "Iv": 0})
    assert result.herd_immunity_by_host == approx({"Sh": 1 - 1 / square, "Sv": 1 - 1 / square})
    free, endemic = result.equilibria
    assert (free.stable, endemic.stable, len(endemic.eigenvalues)) == (False, True, 2)
    assert endemic.state["Ih"] == approx(1000 * (square - 1) / (square + 0.3 * 0.4 / 0.1))


def test_two_strains():
    result = km.analyze(textbook.two_strains())
    assert approx(3) == result.R0
    assert same_formula(result, "Max(b1 / (g1 + mu), b2 / (g2 + mu))")
    found = [(*(each.state[name] for name in ("S", "I1", "I2")), each.stable) for each in result.equilibria]
    assert found == [
        approx((1000, 0, 0, False)),
        approx((500, 0, 20, False)),
        approx((1000 / 3, 100 / 3, 0, True)),
    ]


def test_strains_that_coexist():
    model = written(
        "A B",
        {"S": 0.98, "A": 0.01, "B": 0.01},
        {"a": 4, "b": 1.5, "k": 1},
        "S -> A : a * S * A",
        "S -> B : b * S * B",
        "A -> B : k * A * B",
        "A -> S : A",
        "B -> S : B",
    )
    found = km.analyze(model.set(k=2)).equilibria
    assert [tuple(each.state.values()) for each in found if each.stable] == [approx((4 / 9, 1 / 6, 7 / 18))]
    assert len(found) == 4


def test_treatment():
    result = km.analyze(textbook.treatment())
    assert same_formula(result, "beta / (alpha + tau) + tau / (alpha + tau) * delta * beta / eta")
    assert approx(0.5 / 0.3 * (1 + 0.1 * 0.3 / 0.25)) == result.R0
    assert np.log(9999 / (9999 - result.final_size)) == approx(result.R0 * (result.final_size + 1) / 1e4)
    assert [each.continuum for each in result.equilibria] == [True]


def test_backward_bifurcation():
    result = km.analyze(textbook.leaky_vaccine())
    assert same_formula(result, "beta / (gamma + mu) * (mu + theta + leak * phi) / (mu + theta + phi)")
    assert approx(5 / 1.01 * 0.07 / 0.52) == result.R0
    # With S = (1 - I) - V, V = phi S / (mu + theta + leak beta I) and beta (S + leak V) = gamma + mu:
    i = np.polynomial.Polynomial([0, 1])
    roots = (5 * (1 - i) * (0.07 + 0.5 * i) - 1.01 * (0.52 + 0.5 * i)).roots()
    assert [each.state["I"] for each in result.equilibria] == approx([0, *roots])
    assert [(each.stable, each.verdict == "saddle") for each in result.equilibria] == [
        (True, False),
        (False, True),
        (True, False),
    ]
    assert any("backward" in text for text in result.warnings)


def test_vaccination_at_birth_with_dead_and_cumulative_compartments():
    result = km.analyze(textbook.newborn_vaccine(), efficacy=0.9)
    assert same_formula(result, "beta * (1 - p) * births / (mu * (gamma + alpha + mu))")
    assert result.infection_free == approx({"S": 4e5, "I": 0, "R": 6e5, "D": 0, "C": 0})
    assert result.to_vaccinate == approx((4e5 - 0.2101 / 2e-6) / 0.9)
    state = result.to_dict()["equilibria"][1]["state"]
    assert (state["S"], state["I"]) == approx((0.2101 / 2e-6, 1e-4 * (result.R0 - 1) / 2e-6))
    assert state["D"] is state["C"] is None


def test_shedding_does_not_change_the_herd_threshold():
    model, number = textbook.cholera(), 0.5 * 1e4 * 100 / (1e6 * 0.33 * 0.2001)
    both, people = km.analyze(model), km.analyze(model.replace(infections=["f0"]))
    assert approx((number**0.5, number)) == (both.R0, people.R0)
    assert both.herd_immunity == approx(people.herd_immunity) == 1 - 1 / number
    assert [each.kind for each in both.equilibria] == ["disease-free", "endemic"]


SIR = "S -> I : 2 * S * I / N", "I -> R : I"
START = {"S": 600, "I": 100, "R": 300}


@pytest.mark.parametrize(
    ("start", "more", "free", "number"),
    [
        (START, [], {"S": 1000}, 2),
        (START | {"V": 1000}, [], {"S": 1000, "V": 1000}, 1),
        (START | {"V": 1000}, ["V -> S : 0.001 * V"], {"S": 2000}, 2),
        (START, ["R -> I : 0.5 * R * I / N"], {"S": 1000}, 2),
        (START, ["R -> I : 0.5 * R * I / N", "R -> S : 0.1 * R"], {"S": 1000}, 2),
        ({"V": 1000} | START, ["V -> I : 2 * 0.25 * V * I / N", "R -> S : R"], {"S": 1000, "V": 1000}, 1.25),
        (START, ["S -> R : 0.01 * S", "R -> S : 0.03 * R"], {"S": 750, "R": 250}, 1.5),
        (START, ["-> S : 0.2 * N", "S -> : 1e-5 * N * S", "R -> : 1e-5 * N * R"], {"S": 2e4}, 2),
        (START | {"M": 500}, ["-> M : 0.1 * R", "M -> S : M"], {"S": 1500}, 2),
    ],
    ids=[
        "recovered",
        "vaccinated",
        "waning",
        "reinfection",
        "both",
        "leaky",
        "routine",
        "logistic",
        "maternal",
    ],
)
def test_the_infection_free_state(start, more, free, number):
    result = km.analyze(written("I", start, {}, *SIR, *more))
    assert result.infection_free == approx(dict.fromkeys(start, 0) | free)
    assert approx(number, rel=1e-9) == result.R0
    assert not result.warnings


@pytest.mark.parametrize("flow", ["S -> R : 0.01 * S", "-> S : 0.01 * N", "-> S : 5", "S -> : 0.01 * S"])
def test_a_population_with_no_balance_is_taken_at_the_start(flow):
    result = km.analyze(written("I", START, {}, *SIR, flow))
    assert approx(2) == result.R0
    assert "at the start" in result.warnings[0]


@pytest.mark.parametrize(
    ("infected", "flows", "reason"),
    [
        ("", SIR, "add infected"),
        ("I", [*SIR, "S -> I : 0.001 * S"], 'flow "f2" goes on'),
        ("I", [*SIR, "R -> I : 0.1 * R"], "R gives rise to cases"),
        ("I", ["S -> I : S * I^0.97 / N", SIR[1]], "not proportional"),
        ("I", [*SIR, "I -> R : 5 if I > 0 else 0"], "not proportional"),
        ("I", [SIR[1]], "needs a flow of new infections"),
    ],
)
def test_no_number_is_better_than_a_wrong_one(infected, flows, reason):
    result = km.analyze(written(infected, START, {}, *flows))
    assert result.R0 is result.herd_immunity is result.R0_formula is result.growth_rate is None
    assert reason in result.warnings[0]


def test_equilibria_are_given_without_an_infected_list():
    found = km.analyze(km.load("sirs").replace(infected=None)).equilibria
    assert sorted(each.state["S"] for each in found) == approx([0.41, 1])


def test_an_infected_compartment_that_never_empties():
    model = written(
        "I A", {"S": 99, "I": 1, "A": 0}, {"b": 3, "g": 2}, "S -> I : b * S * I / N", "I -> A : g * I"
    )
    assert (km.analyze(model).R0, km.analyze(model).R0_formula) == (approx(1.5), "b/g")
    assert np.inf == km.analyze("si").R0


@pytest.mark.parametrize("rate", ["3 * S * I / N", "3 * S * I / (N + 5 * I)", "S * (1 - exp(-3 * I / N))"])
def test_cases_peak_when_the_effective_number_is_one(rate):
    run = km.course(written("I", {"S": 999, "I": 1, "R": 0}, {}, f"S -> I : {rate}", SIR[1]), until=30)
    assert [each.time for each in run.crossings] == approx([run.peaks[0].time], rel=1e-6)


@pytest.mark.parametrize(
    "removal", ["min(I, 0.1 * I + 40)", "I + max(0, I - 50)", "I if I < 50 else 1.2 * I", "I + I^2 / 100"]
)
@pytest.mark.parametrize("extra", ["0", "max(0, I - 20)", "10 if I > 20 else 0"])
def test_the_effective_number_is_infections_over_removals(removal, extra):
    model = written("I", {"S": 999, "I": 1, "R": 0}, {}, SIR[0], f"I -> R : {removal}", f"I -> : {extra}")
    for cases in (1e-9, 10, 100):
        start = model.set(I=cases)
        rates = Arrays(start._system, start._inputs, 0.0, np.array([[999], [cases], [0]])).rates()[:, 0]
        assert km.analyze(start).R_initial == approx(rates[0] / rates[1:].sum())


def test_stages_with_a_rate_that_does_not_cancel():
    recovery = {"flow": "I -> R : min(I, 500)", "stages": 2}
    model = written("I", {"S": 1000, "I": 1e-9, "R": 0}, {}, SIR[0], recovery)
    assert (km.analyze(model).R0, km.analyze(model).R_initial) == approx((2, 2))


@pytest.mark.parametrize(
    "model",
    [
        textbook.ross_macdonald(),
        textbook.leaky_vaccine(),
        textbook.cholera(),
        written(
            "E I",
            {"S": 2e4, "E": 100, "I": 10},
            {"mu": 0.016},
            "-> S : 417",
            "S -> E : 20 * S * I / N",
            "E -> I : 0.005 * E",
            "E -> I : 8 * E * I / N",
            "I -> S : 2 * I",
            mortal="S E I",
        ),
    ],
    ids=["vector", "vaccine", "water", "reinfection"],
)
def test_the_effective_number_is_one_at_every_endemic_equilibrium(model):
    states = [each.state for each in km.analyze(model).equilibria[1:]]
    assert states
    assert [km.analyze(model.set(state)).R_initial for state in states] == approx([1] * len(states))


def test_interventions():
    model = km.load("sir").set(N=1000, I=1)
    result = km.analyze(model, at=["0: S -> R : 199", "20 until 2000: beta = 0.19"], until=2500)
    assert (result.R0, result.R_initial) == approx((2.5, 2))
    assert result.warnings == ["R0 is that before any intervention."]
    assert result.final_size == approx(km.simulate(result.model, until=1e4).totals["infection"])
    assert [each.time for each in result.course.crossings[:2]] == approx([20, 2000])


def test_all_equilibria_are_found_for_random_values():
    random, i, pairs = np.random.default_rng(3), np.polynomial.Polynomial([0, 1]), 0
    for _ in range(30):
        values = 10 ** random.uniform([0, -0.5, -6, -2, -4, -2], [1.3, 0.5, -1, 0, -1, -0.3])
        beta, gamma, mu, phi, theta, leak = values
        leaving = mu + theta + leak * beta * i
        roots = (beta * (1 - i) * (leaving + leak * phi) - (gamma + mu) * (leaving + phi)).roots()
        truth = [0, *sorted(root.real for root in roots if root.imag == 0 and root.real > 0)]
        model = textbook.leaky_vaccine()
        found = km.analyze(model.set(dict(zip(model.parameters, values, strict=True)))).equilibria
        assert [each.state["I"] for each in found] == approx(truth)
        pairs += len(truth) == 3
    assert pairs > 1


def test_the_endemic_state_is_found_at_any_scale():
    random = np.random.default_rng(0)
    for _ in range(25):
        size, gamma, excess, slow = 10 ** random.uniform([0, -2, -2, -6], [9, 2, 1.5, -1])
        model = km.load("mseirs").set(N=size, gamma=gamma, sigma=gamma, mu=slow * gamma)
        found = km.analyze(model.set(beta=(1 + excess) * gamma * (1 + slow) ** 2)).equilibria
        assert [each.state["S"] for each in found] == approx([size, size / (1 + excess)])


def test_a_second_strain_after_the_first():
    model = written(
        "I1 I2 J1 J2",
        {"S": 0.5, "I1": 0.01, "I2": 0.01, "R1": 0.2, "R2": 0.2, "J1": 0, "J2": 0, "R": 0.08},
        {"b1": 3, "b2": 2},
        *(f"S -> I{a} : b{a} * S * (I{a} + J{a})" for a in "12"),
        *(f"R{b} -> J{a} : b{a} * R{b} * (I{a} + J{a})" for a, b in ("12", "21")),
        *(f"I{a} -> R{a} : I{a}" for a in "12"),
        *(f"J{a} -> R : J{a}" for a in "12"),
    )
    result = km.analyze(model)
    assert (result.infection_free["S"], result.R0_formula) == (approx(1), "Max(b1, b2)")


@pytest.mark.parametrize(
    ("start", "more", "rate", "formula"),
    [
        ({"S": 990, "I": 10}, {"N": 1000}, "b * S * I / N", "b/g"),
        ({"S": 990, "I": 10}, {}, "b * S * I", "N*b/g"),
        ({"S": 0.99, "I": 0.01}, {}, "b * S * I", "b/g"),
    ],
)
def test_formulas_name_the_population(start, more, rate, formula):
    model = written("I", start | {"R": 0}, {"b": 0.3, "g": 1} | more, f"S -> I : {rate}", "I -> R : g * I")
    assert km.analyze(model).R0_formula == formula


def test_a_peak_that_waits_for_births():
    model = km.load("sir-demography").set(I=1e-6, R=0.62, mu=2e-5)
    assert km.analyze(model).peaks["I"] == approx(km.simulate(model, until=1e5).peaks["I"], rel=1e-4)


def test_an_empty_population():
    fields = km.analyze("sir", set={"N": 0}).to_dict()
    assert (fields["R0"], fields["equilibria"]) == (None, [])
    assert "division by 0" in fields["warnings"][0]
