"""Models as analysts write them, on which the textbook's formulas go wrong."""

from pathlib import Path

import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.integrate import solve_ivp

import kermack as km


def load(name, **values):
    return km.load(Path(__file__).parent / "models" / f"{name}.toml").set(values)


def says(result, words):
    return any(words in text for text in result.to_dict()["warnings"])


@pytest.mark.parametrize(("name", "share"), [("aon", 0.5754), ("leaky", 0.7399)])
def test_the_fully_protected_are_people_too(name, share):
    model = load(name)
    assert km.analyze(model).attack_rate == approx(share, abs=5e-5)
    halves = km.analyze(model.replace(strata={"half": ["a", "b"]}))
    assert halves.attack_rates == approx({"a": share, "b": share}, abs=5e-5)


def test_shed_bacteria_are_no_cases_in_any_command():
    model = load("siwr")
    sizes = [
        km.analyze(model).final_size,
        km.simulate(model, until=3000).final_size,
        km.sweep(model, {"xi": [model.parameters["xi"]]}, until=3000).final_size[0],
        km.sensitivity(model, ["xi"], samples=64).outcomes["final_size"],
    ]
    assert sizes == approx([9040] * 4, abs=0.6)
    assert km.compare(model, "chlorine: xi=0.2", until=800).averted["chlorine"] == approx(3925, abs=0.6)


def test_the_threshold_of_saturating_transmission_is_solved_for():
    assert km.analyze(load("satS")).herd_immunity == approx(0.9718, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "people", "share"), [("dengue", "Sh,Eh,Ih,Rh", 0.4998), ("ross2", "x", 0.9444)]
)
def test_only_people_are_vaccinated(name, people, share):
    unsaid = km.analyze(load(name))
    assert unsaid.herd_immunity is None and unsaid.to_vaccinate is None
    assert says(unsaid, "--people")
    assert approx(share, abs=5e-5) in unsaid.herd_immunity_by_host.values()
    said = km.analyze(load(name), people=people)
    assert said.herd_immunity == approx(share, abs=5e-5)
    assert said.R_people == approx(said.R0**2)
    assert "square root" in repr(said)


def test_a_formula_does_not_mistake_a_parameter_for_the_population():
    assert km.analyze(load("burst")).R0_formula == "N*T_0*k/c"


def test_a_virus_that_is_used_up_infects():
    model = load("tiv2")
    assert km.analyze(model).herd_immunity == approx(2 / 3)
    plans = km.compare(model, "drug: p=5")
    assert plans.total_infected["baseline"] == approx(940.7, abs=0.06)
    assert plans.averted["drug"] == approx(479.8, abs=0.06)


def test_extinction_is_withheld_where_rates_per_case_change_with_the_cases():
    result = km.analyze(load("capacity"))
    assert result.extinction is None
    assert result.peaks["I"].value == approx(469, abs=0.6)


def test_a_final_size_comes_by_host():
    def rates(t, y):
        Sh, Ih, Sv, Iv = y
        bite, feed = 0.09 * Iv * Sh / 1000, 0.09 * Sv * Ih / 1000
        return -bite, bite - 0.2 * Ih, -feed, feed - 0.1 * Iv

    Sh, _, Sv, _ = solve_ivp(rates, (0, 3000), [990, 10, 5000, 0], rtol=1e-10, atol=1e-10).y[:, -1]
    assert km.analyze(load("hv2")).final_size_by_host == approx({"Sh": 990 - Sh, "Sv": 5000 - Sv})
    assert km.analyze(load("hv2")).final_size is None
    assert km.analyze(load("hv2"), people="Sh,Ih,Rh").final_size == approx(990 - Sh)


def test_a_closed_host_has_a_final_size_though_the_vector_is_born():
    model = load("hv2")
    flows = model.to_dict()["flows"] | {"birth": "-> Sv : 500", "ds": "Sv -> : mu * Sv"}
    model = model.replace(flows=flows, people=["Sh", "Ih", "Rh"])
    assert km.analyze(model).final_size == approx(990 - km.simulate(model, until=5000).final["Sh"])


@pytest.mark.parametrize("w", [0, 1e-9])
def test_an_idle_flow_does_not_change_r0(w):
    assert approx(3) == km.analyze(load("siri", w=w)).R0


def test_no_later_wave_is_higher_than_the_peak():
    result = km.analyze(load("siqr"), until=60000, of="I")
    assert result.peaks["I"].value >= max(peak.value for peak in result.course.peaks) > 0.0113
    assert result.peaks["I"].value == approx(0.011322, abs=2e-6)


@pytest.mark.parametrize(("name", "R0"), [("tiv", 3.286), ("tracing", 3)])
def test_sound_mass_action_is_not_warned_of(name, R0):
    result = km.analyze(load(name))
    assert approx(R0, abs=5e-4) == result.R0
    assert not says(result, "without dividing")


def test_a_second_wave_counts_and_its_empty_trough_is_warned_of():
    result = km.analyze(load("wave2", g=1, b0=1.65, ph=120))
    assert result.final_size == approx(927_970, abs=1)
    assert says(result, "less than one person")


def test_answers_beyond_the_closed_outbreak():
    assert km.analyze(load("implicit")).final_size == approx(790.2, abs=0.06)
    assert km.analyze(load("siri2")).final_state["S"] == approx(4.06, abs=0.006)
    assert "0.28" in repr(km.analyze(load("growing2")))
    assert "dies out" in repr(km.analyze(load("freqext")))
    assert km.analyze(load("pulse")).R_pulsed == approx(1.021, abs=5e-4)


def test_a_formula_is_a_sum_over_routes():
    model = load("ebola")
    result = km.analyze(model)
    symbols = {name: sympy.Symbol(name) for name in model.parameters}
    terms = sympy.sympify(result.R0_formula, locals=symbols).args
    assert sorted(float(term.subs(model.parameters)) for term in terms) == approx(
        sorted(result.R0_routes.values())
    )
    assert set(result.R0_routes) == {"I", "H", "F"}


def test_a_formula_with_strata_names_the_spectral_radius():
    model = km.load("sir").replace(strata={"age": 3})
    model = model.declare(C={"by": ["age", "age"], "value": [[3, 1, 1], [1, 2, 1], [1, 1, 1]]})
    model = model.replace(flows={**model.flows, "infection": "S -> I : beta * S * (C @ (I / N))"})
    assert "spectral_radius" in km.analyze(model).R0_formula


def test_bistability_through_a_fold_is_no_backward_bifurcation():
    assert "backward" not in repr(km.analyze(load("isq")))


def test_compartments_that_no_longer_add_up_are_warned_of():
    assert says(km.analyze("sir", set="S=0.5"), "R=N - S - I")
    assert not km.analyze("sir", set="R=0.5").warnings


def test_one_supply_for_each_stratum_is_warned_of():
    assert says(km.simulate(load("campaign")), "3000 in all")


@pytest.mark.parametrize(("beta", "size", "tolerance"), [(0.405, 180, 0.1), (0.675, 58_260, 0.02)])
def test_the_default_step_gives_the_models_own_outbreak(beta, size, tolerance):
    model = km.load("sir").set(N=100_000, I=20, beta=beta, gamma=0.45)
    given = {"method": "binomial", "until": 600, "seed": 1}
    runs = km.simulate(model, runs=2000 if beta < 0.45 else 200, **given)
    assert runs.final_size.mean() == approx(size, rel=tolerance)
    assert not runs.warnings
    coarse = km.simulate(model, runs=10, dt=1, **given)
    implied = beta / -np.expm1(-0.45)
    assert says(coarse, f"is {implied:.3g} in these runs")


def test_susceptibles_that_are_what_is_left_beside_a_vaccinated_class():
    counts, shares = km.analyze(load("rest_leaky", I=2000)), km.analyze(load("rest_shares"))
    for result, attack, people in ((counts, 0.743, 10_000), (shares, 0.9366, 1)):
        assert [result.R0, result.herd_immunity, result.model.population] == approx(
            [3.4, 1 - 1 / 3.4, people]
        )
        assert result.attack_rate == approx(attack, abs=5e-4)
        assert not result.to_dict()["warnings"]


def test_reinfection_outlasts_the_threshold():
    established = {"p": 0.8, "E": 9000, "S": 15_900}
    assert km.analyze(load("reinfection", beta=8, **established)).extinction is None
    assert says(km.analyze(load("reinfection", beta=9, **established)), "stops an invasion only")
    assert not says(km.analyze(load("reinfection", beta=9, p=0)), "stops an invasion only")


def test_a_peak_that_leaps_between_waves_has_no_elasticity():
    result = km.sensitivity(load("pulse_waves"), ["p"], samples=16, seed=1)
    assert np.isnan(result.elasticities["peak"]["p"])
    assert says(result, "another wave") and says(result, "less than one person")
    assert says(km.sweep(load("pulse_waves"), {"p": [0.5]}), "less than one person")
