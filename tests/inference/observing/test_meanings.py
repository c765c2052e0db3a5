"""What the numbers mean, and what may be free: exact data must give back the values that made them."""

import pickle

import numpy as np
import pytest
from inference.outbreaks import QUICK, TOWN, besides_chance, cases, counts, sir, town, values, warned
from pytest import approx
from scipy.integrate import odeint

import kermack as km

TRUTH = approx({"beta": 0.6, "gamma": 0.2}, rel=1e-5)
DAY = np.arange(1.0, 41)


def test_prevalence_at_uneven_times_starts_at_the_first_row():
    times = np.array([5, 6.5, 9, 14, 15, 22.25, 30, 41])
    fit = town({"time": times, "ill": sir(times, start=5)[1]}, observe="ill=I", **QUICK)
    assert values(fit) == TRUTH
    assert fit.start == 5


def test_a_missing_row_is_not_zero_and_never_inflates_the_next():
    seen = cases(DAY, DAY - 1)
    seen[[4, 20]] = np.nan
    kept = np.delete(np.arange(40), [10, 11, 30])
    fit = town({"day": DAY[kept], "cases": seen[kept]}, **QUICK)
    assert values(fit) == TRUTH
    assert (fit.start, len(fit.observed["cases"].time)) == (0, 35)


@pytest.mark.parametrize(("unit", "days"), [("day", 1), ("week", 7)])
def test_weekly_dates_count_in_the_models_unit(unit, days):
    ends = np.arange(7, 64, 7)
    data = {"date": np.datetime64("2021-03-01") + ends, "cases": cases(ends, ends - 7)}
    fit = town(data, time_unit=unit, intervals=False, forecast=2)
    assert values(fit) == approx({"beta": 0.6 * days, "gamma": 0.2 * days}, rel=1e-5)
    assert fit.to_dict()["start"] == "2021-03-01"
    assert fit.to_dict()["forecast"]["cases"]["time"] == ["2021-05-10", "2021-05-17"]
    assert fit.forecast["cases"].quantiles[0.5] == approx(cases([70, 77], [63, 70]), rel=1e-3)


def test_differences_cover_the_gap_since_the_last_report():
    times = np.array([2.0, 3, 4, 8, 9, 15, 16, 17, 25, 40])
    total = 777 + 10_000 - sir(times)[0]
    total[4] = np.nan
    assert values(town({"day": times, "cases": total}, difference="cases", start=0, **QUICK)) == TRUTH


def test_two_series_and_a_reporting_fraction():
    well, ill, _ = sir(DAY)
    data = {"day": DAY, "In bed": ill, "so far": 0.3 * (9980 - well)}
    observe = "in_bed=I, so far=rho * total(infection)"
    fit = town(data, observe=observe, param="rho=0.8", free="beta,gamma,rho", start=0, **QUICK)
    assert values(fit) == approx({"beta": 0.6, "gamma": 0.2, "rho": 0.3}, rel=1e-5)


def test_rows_before_the_start_are_left_out_aloud():
    seen = np.concatenate([[999, 999], cases(DAY[2:], DAY[2:] - 1, start=2)])
    fit = town({"day": DAY, "cases": seen}, start=2, **QUICK)
    assert values(fit) == TRUTH
    assert warned(fit, "999 at 1, 999 at 2")


def test_negative_counts_are_listed_and_treated_as_asked():
    seen = cases(DAY, DAY - 1)
    seen[14:16] += [900, -900]
    data = {"day": DAY, "cases": seen}
    with pytest.raises(km.InputError, match=r"(?s)at 16.*--negative merge"):
        town(data, noise="poisson")
    assert warned(town(data, **QUICK), "fitted as they are")
    assert values(town(data, negative="merge", **QUICK)) == TRUTH
    assert 16 not in town(data, negative="missing", **QUICK).observed["cases"].time
    assert town(data, negative="zero", **QUICK).observed["cases"].value[15] == 0


def test_the_population_and_first_cases_are_found_from_fractions():
    fit = town({"day": DAY, "cases": cases(DAY, DAY - 1)}, "sir", free="beta,N,I", intervals=False)
    assert values(fit) == approx({"beta": 0.6, "N": 10_000, "I": 20}, rel=1e-5)


def test_an_initial_value_follows_the_parameter_in_its_expression():
    data = {"day": DAY, "cases": cases(DAY, DAY - 1, first=100)}
    fit = town(data, "sir", free="beta,N", intervals=False)
    assert values(fit) == approx({"beta": 0.6, "N": 10_000}, rel=1e-5)
    assert fit.model.compartments["I"] == approx(100, rel=1e-5)


@pytest.mark.parametrize("start", [0, 100])
def test_the_day_of_an_intervention_and_the_saved_model(start, tmp_path):
    rates = {"beta": lambda t: (0.6 if t < start + 11.3 else 0.24) * np.exp(-0.001 * t), "start": start}
    model = TOWN.declare(onset=start + 30, cut=0.9, b=0.5).set(beta="b * exp(-0.001 * t)")
    seen = cases(start + DAY, start + DAY - 1, **rates)
    fit = town(
        {"day": start + DAY, "cases": seen},
        model,
        at="onset: beta=cut*beta",
        free="b,onset,cut",
        intervals=False,
    )
    assert values(fit) == approx({"b": 0.6, "onset": start + 11.3, "cut": 0.4}, rel=1e-5)
    fit.model.save(tmp_path / "fitted.toml")
    again = km.simulate(tmp_path / "fitted.toml", until=40, every=1)
    assert -np.diff(again["S"]) == approx(seen, rel=1e-4)


def test_the_step_of_an_intervention_in_discrete_time():
    well, ill, seen = 9980.0, 20.0, []
    for day in range(40):
        seen.append((0.6 if day < 13 else 0.3) * well * ill / 10_000)
        well, ill = well - seen[-1], ill + seen[-1] - 0.2 * ill
    given = {"param": "onset=30", "at": "onset: beta=beta/2", "method": "discrete", "intervals": False}
    fit = town({"day": DAY, "cases": seen}, free="beta,onset", **given)
    assert fit.estimates["beta"].value == approx(0.6, rel=1e-6)
    assert 12 < fit.estimates["onset"].value <= 13 + 1e-9


def test_strata_and_stages():
    people, contacts, beta = np.array([4000, 6000]), np.array([[2, 0.75], [0.5, 1]]), np.array([0.3, 0.15])

    def slope(y, t):
        well, early, late = y.reshape(3, 2)
        infection = beta * well * (contacts @ ((early + late) / people))
        return np.concatenate([-infection, infection - 0.5 * early, 0.5 * (early - late)])

    run = odeint(slope, [*(people - 5), 5, 5, 0, 0], np.arange(41.0), rtol=1e-11, atol=1e-11)
    model = km.Model(
        strata={"age": ["0-19", "20+"]},
        compartments={"S": "N - I", "I": 5, "R": 0},
        parameters={
            "N": {"by": "age", "value": people},
            "C": {"by": ["age", "age"], "value": contacts},
            "beta": {"by": "age", "value": [0.2, 0.2]},
            "gamma": 0.4,
        },
        flows={
            "infection": "S -> I : beta * S * (C @ (I / N))",
            "recovery": {"flow": "I -> R : gamma * I", "stages": 2},
        },
        infected=["I"],
    )
    data = {"day": DAY, "young": -np.diff(run[:, 0]), "old": run[1:, 3] + run[1:, 5]}
    fit = km.fit(
        model,
        data,
        observe="young=new(infection)[0-19], old=I[20+]",
        free="beta[0-19],beta[20+],gamma",
        starts=4,
    )
    assert values(fit) == approx({"beta[0-19]": 0.3, "beta[20+]": 0.15, "gamma": 0.25}, rel=1e-5)
    assert fit.model.parameters["beta"] == approx(beta, rel=1e-5)
    assert fit.derived["R0"].value == approx(
        np.linalg.eigvals(beta[:, None] * contacts / 0.25).max(), rel=1e-5
    )


def test_a_phase_has_one_answer():
    model = km.load("sir-seasonal").set(N=1e5, I=400, R=60_000, mu=0.002)
    run = km.simulate(model.set(phase=2), until=728, every=14)
    data = {"day": run.time, "I": np.random.default_rng(0).poisson(run["I"])}
    fit = km.fit(model, data, free="phase", noise="poisson")
    assert fit.estimates["phase"] == approx((2, 2, 2), abs=0.05)
    assert besides_chance(fit) == []


def test_a_stiff_model():
    model = km.load("seir").set(N=10_000, I=20, sigma=1e7, beta=0.59)
    fit = town({"day": DAY, "cases": cases(DAY, DAY - 1)}, model, free="beta", **QUICK)
    assert values(fit) == approx({"beta": 0.6}, rel=1e-5)


def test_a_fit_can_be_pickled():
    fit = town(counts(), free="R0,gamma", noise="poisson", **QUICK)
    twin = pickle.loads(pickle.dumps(fit))
    assert twin.to_pandas().equals(fit.to_pandas())
    assert twin.model == fit.model


def test_points_at_which_the_model_fails_cost_only_themselves():
    model = TOWN.replace(flows={**TOWN.flows, "recovery": "I -> R : sqrt(gamma - 0.16) * I"}).set(gamma=0.1)
    fit = town({"day": DAY, "cases": cases(DAY, DAY - 1)}, model, intervals=False)
    assert values(fit) == TRUTH


def test_threads_change_nothing():
    one, two = (town(counts(), intervals=False, forecast=2, threads=count).to_dict() for count in (1, 2))
    assert one == two


def test_a_listener_hears_of_progress_and_can_cancel():
    def cancel(task, fraction):
        if task == "Finding intervals":
            raise KeyboardInterrupt

    with km.progress(cancel), pytest.raises(KeyboardInterrupt):
        town(counts())
