"""Parameters that drift, and Rt, against outbreaks that SciPy solves and NumPy reports."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from inference.outbreaks import warned
from pytest import approx
from scipy import stats
from scipy.integrate import solve_ivp

import kermack as km

CITY = km.load("sir").set(N=1e6, I=50, beta=0.5, gamma=0.25)
START, DAY = np.datetime64("2021-02-03"), np.arange(1, 81)
MEAN = "0.3 * delay(new(infection), 5, 2)"
LAW = f"cases ~ negbin({MEAN})"


def solved(slope, first, until):
    """The state as a function of time, which before time 0 is the first."""
    path = solve_ivp(slope, (0, until), first, rtol=1e-9, atol=1e-9, max_step=0.5, dense_output=True).sol
    return lambda t: path(np.maximum(t, 0))


def delayed(left, days, mean, sd):
    """The daily fall in ``left``, spread over a gamma distribution."""
    edges = np.arange(0, 60, 0.1)
    weights = np.diff(stats.gamma((mean / sd) ** 2, scale=sd * sd / mean).cdf(edges))
    times = np.append(days[0] - 1, days)[:, None] - edges[1:] + 0.05
    return -np.diff(left(times.ravel()).reshape(times.shape) @ weights)


def reported(mean, size, seed=0):
    return np.random.default_rng(seed).negative_binomial(size, size / (size + mean))


def eased(t):
    return np.interp(t, [25, 35, 55, 65], [0.5, 0.2, 0.2, 0.32])


def steady(t):
    return 0.4


@functools.cache
def outbreak(beta=eased):
    """The mean reports, Rt, and the state."""

    def slope(t, y):
        infection = beta(t) * y[0] * y[1] / 1e6
        return -infection, infection - 0.25 * y[1]

    state = solved(slope, (1e6 - 50, 50), DAY[-1])
    return 0.3 * delayed(lambda t: state(t)[0], DAY, 5, 2), beta(DAY) / 0.25 * state(DAY)[0] / 1e6, state


def drifting(model=CITY, times=START + DAY, **options):
    data = {"day": times, "cases": reported(outbreak()[0], 50)}
    return km.fit(model, data, **{"observe": LAW, "drift": "beta"} | options)


def covered(trend, truth):
    return (trend.low <= truth) & (truth <= trend.high)


def follows(trend, truth, error=0.075):
    return np.abs(trend.value - truth)[10:-8].mean() < error and covered(trend, truth).mean() >= 0.85


@pytest.fixture(scope="module")
def fit():
    return drifting(forecast=7)


def test_rt_follows_the_truth_as_a_constant_beta_cannot(fit):
    truth, constant = outbreak()[1], drifting(drift="none", free="beta", starts=4)
    assert follows(fit.Rt, truth) and follows(fit.drift["beta"], eased(DAY), 0.02) and not fit.warnings
    assert not follows(constant.Rt, truth) and warned(constant, "--drift")
    assert km.compare_fits({"constant": constant, "drifting": fit}).fits[0].name == "drifting"


def test_the_band_widens_where_reports_cannot_yet_tell(fit):
    width = np.log(fit.Rt.high / fit.Rt.low)
    assert width[-1] > 1.3 * width[-4] > 1.3**2 * width[-10]
    assert fit.Rt.low[-1] < 1 < fit.Rt.high[-1] and 0.025 < fit.chance_growing < 0.975
    ahead = fit.band("beta")
    assert np.log(ahead.high / ahead.low)[-1] > 1.15 * width[-1]


def test_every_output_has_the_paths(fit):
    told, table = fit.to_dict(), fit.to_pandas()
    assert list(told["Rt"]) == list(told["drift"]["beta"]) == ["time", "value", "low", "high"]
    assert told["Rt"]["time"][-1] == "2021-04-24" and "step[beta]" in told["estimates"]
    assert table["Rt"][:80].to_numpy() == approx(fit.Rt.value) and {"beta_low", "Rt_high"} <= set(table)
    assert "Rt falls below 1 at 2021-03-0" in repr(fit) and km.picture(fit, kind="Rt")


def test_a_fit_can_be_pickled(fit):
    twin = pickle.loads(pickle.dumps(fit))
    assert twin.to_dict() == fit.to_dict() and twin.band("S").low == approx(fit.band("S").low)


@pytest.mark.parametrize(
    "options",
    [
        {"drift": "beta every 7"},
        {"drift": "beta reverting"},
        {"drift": "beta every 2 reverting 20"},
        {"method": "discrete", "dt": 0.25},
        {"at": "2021-03-05: beta=beta/2"},
        {"when": "I >= 40000: beta=0.8*beta"},
        {"free": "R0,I"},
        {"free": "I", "set": "beta=2,I=1"},
        {"set": "beta=0.5 * (1 + 0.1 * cos(t / 5))"},
        {"times": DAY + 100},
    ],
    ids=str,
)
def test_the_saved_model_gives_the_fit_again(options):
    fit, method = drifting(**options), {key: options[key] for key in ("method", "dt") if key in options}
    assert follows(fit.Rt, outbreak()[1])
    run = km.simulate(km.loads(fit.model.to_toml()), until=80, **method)
    assert run[MEAN][1:] == approx(fit.to_pandas()["fitted"].to_numpy(), rel=1e-4)
    assert run["beta / gamma * S / N"][1:] == approx(fit.Rt.value, rel=1e-4)


def test_the_command_saves_a_model_that_scenarios_go_on_from(kermack, folder):
    pd.DataFrame({"date": START + DAY, "cases": reported(outbreak()[0], 50)}).to_csv("city.csv", index=False)
    line = f"fit sir city.csv --set N=1e6,I=50,gamma=0.25 --observe '{LAW}' --drift beta --save fitted.toml"
    last = kermack(f"{line} --json").json["drift"]["beta"]["value"][-1]
    assert km.simulate(folder / "fitted.toml", until="2021-06-01")["beta"][-1] == approx(last)
    plans = km.compare(folder / "fitted.toml", "cut: at 2021-05-01: beta=beta/2", until="2021-07-01")
    assert plans.averted["cut"] > 0


def test_a_free_start():
    data = {"date": START + DAY[15:], "cases": reported(outbreak()[0], 50)[15:]}
    fit = km.fit(CITY, data, observe=LAW, drift="beta", free="start", start="2021-02-10")
    dates = fit.to_dict()["dates"]["start"]
    assert dates["low"] <= str(START) <= dates["high"] and follows(fit.Rt, outbreak()[1][15:])
    assert km.likelihood(fit.model, data).to_pandas()["expected"].to_numpy() == approx(
        fit.to_pandas()["fitted"].to_numpy(), rel=1e-3
    )


def test_two_parameters_drift_at_once():
    _, truth, state = outbreak()
    share = np.interp(DAY, [0, 80], [0.1, 0.5])
    data = {
        "day": DAY,
        "cases": reported(share * (state(DAY - 1)[0] - state(DAY)[0]), 100),
        "beds": np.random.default_rng(1).poisson(0.05 * state(DAY)[1]),
    }
    laws = ["cases ~ negbin(rho * new(infection))", "beds ~ poisson(0.05 * I)"]
    fit = km.fit(CITY.declare(rho=0.2), data, observe=laws, drift="beta, rho every 7", start=0)
    assert follows(fit.Rt, truth) and follows(fit.drift["rho"], share, 0.03)


def test_strata_share_a_path():
    contacts, people = np.array([[1.5, 0.5], [0.25, 0.6]]), np.array([2e5, 4e5])

    def slope(t, y):
        infection = 0.6 * eased(t) * y[:2] * (contacts @ (y[2:] / people))
        return *-infection, *(infection - 0.25 * y[2:])

    state = solved(slope, [*people - 25, 25, 25], 80)
    matrices = (0.6 * eased(DAY) / 0.25)[:, None, None] * state(DAY)[:2].T[:, :, None] * contacts / people
    means = [0.3 * delayed(lambda t, i=i: state(t)[i], DAY, 5, 2) for i in (0, 1)]
    rows = pd.concat(
        pd.DataFrame({"date": START + DAY, "age": age, "cases": reported(means[i], 50, i)})
        for i, age in ((1, "old"), (0, "young"))
    )
    model = km.Model(
        infected=["I"],
        strata={"age": ["young", "old"]},
        compartments={"S": "N - I", "I": 25},
        parameters={
            "N": {"by": "age", "value": people},
            "C": {"by": ["age", "age"], "value": contacts},
            "beta": 0.4,
        },
        flows={"infection": "S -> I : beta * S * (C @ (I / N))", "recovery": "I -> : I / 4"},
    )
    fit = km.fit(model, rows, by="age", observe=LAW, drift="beta")
    assert follows(fit.Rt, np.abs(np.linalg.eigvals(matrices)).max(axis=1))


def test_a_constant_beta_hardly_drifts(fit):
    for seed in range(3):
        data = {"day": DAY, "cases": reported(outbreak(steady)[0], 30, seed)}
        constant = km.fit(CITY, data, observe=LAW, free="beta,I", starts=4)
        found = km.fit(CITY, data, observe=LAW, free="I", drift="beta")
        step = found.estimates["step[beta]"]
        assert step.low == 0 and step.value < 0.005 and covered(constant.Rt, found.Rt.value).all()
    assert fit.estimates["step[beta]"].low > 0.03


def test_a_known_rt():
    """After Gostic and others (2020). Cori's estimate over a week has an error of 0.09."""

    def r0(t):
        return np.interp(t, [60, 67, 90, 97], [2, 0.8, 0.8, 1.15])

    def slope(t, y):
        infection = r0(t) / 4 * y[0] * y[2] / 2e7
        return -infection, infection - y[1] / 4, (y[1] - y[2]) / 4

    days, state = np.arange(1, 151), solved(slope, (2e7 - 60, 60, 0), 150)
    mean, truth = 0.3 * delayed(lambda t: state(t)[0], days, 8, 4), r0(days) * state(days)[0] / 2e7
    model = km.load("seir").set(N=2e7, E=60, I=0, sigma=0.25, gamma=0.25)
    given = {"observe": "cases ~ negbin(0.3 * delay(new(infection), 8, 4))", "drift": "beta", "free": "E"}
    found = [km.fit(model, {"day": days, "cases": reported(mean, 30, s)}, **given).Rt for s in range(20)]
    error = np.mean([np.abs(each.value - truth)[20:136] for each in found])
    coverage = np.mean([covered(each, truth)[20:136] for each in found])
    crossing = np.mean([days[np.argmax(each.value < 1)] for each in found])
    assert error <= 0.075 and coverage >= 0.9 and abs(crossing - 66) <= 3


def test_italys_cases_beds_and_deaths(real_data):
    model = km.Model(
        infected=["E", "I"],
        compartments={"S": "N - E - I", "E": "I", "I": 300, "R": 0, "H": 0},
        parameters={"N": 6e7, "beta": 0.7, "severe": 0.05, "leave": 0.07, "fatality": 0.01, "wait": 10},
        flows={
            "infection": "S -> E : beta * S * I / N",
            "onset": "E -> I : E / 4",
            "recovery": "I -> R : (1 - severe) * I / 4",
            "admission": "I -> H : severe * I / 4",
            "discharge": "H -> R : leave * H",
        },
        observations={
            "nuovi_positivi": "negbin(weekday(0.1 * delay(new(onset), 5, 3)))",
            "totale_ospedalizzati": "negbin(H)",
            "deceduti": "negbin(weekday(fatality * delay(new(onset), wait, 6)))",
        },
        fit={"free": ["I", "severe", "leave", "fatality", "wait"], "drift": ["beta"]},
    )
    given = {"start": "2020-02-10", "to": "2020-05-31", "difference": "deceduti", "forecast": 1}
    fit = km.fit(model, real_data / "italy_dpc_national.csv", **given)
    assert fit.forecast["totale_ospedalizzati"].quantiles[0.5][0] == approx(6523, rel=0.05)
    assert "2020-03-10" <= str(fit.Rt.time[np.argmax(fit.Rt.value < 1)]) <= "2020-04-10"


def test_an_intervention_that_stops_the_drift_is_warned_of():
    fit = drifting(at="30: beta=0.3")
    assert warned(fit, "stops its drift")


def test_a_free_period_is_charged_for_and_warned_of():
    free = drifting(free="gamma")
    assert 0.05 < free.estimates["gamma"].low < 0.25 < free.estimates["gamma"].high < 3
    assert free.log_likelihood > drifting(set="gamma=0.25").log_likelihood
    assert warned(free, "gamma trades against the drift")


def test_a_prior_holds_a_free_period():
    gamma = drifting(free="gamma,I", prior="gamma ~ lognormal(-1.4, 0.2)").estimates["gamma"]
    assert gamma.low < 0.25 < gamma.high < 0.5


def test_a_share_by_stratum():
    model = CITY.replace(strata={"age": ["young", "old"]}).declare(rho={"by": "age", "value": [1 / 3, 1]})
    rows = pd.concat(
        pd.DataFrame({"day": DAY, "age": age, "cases": reported(share * outbreak()[0], 50, seed)})
        for seed, (age, share) in enumerate({"young": 1 / 3, "old": 1}.items())
    )
    fit = km.fit(model, rows, by="age", observe=f"cases ~ negbin(rho * {MEAN})", drift="beta")
    assert follows(fit.Rt, outbreak()[1]) and km.loads(fit.model.to_toml()).observations


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"drift": "bta"}, '"beta"'),
        ({"drift": "I"}, "is a compartment"),
        ({"drift": "beta every 0"}, "numbers above 0"),
        ({"drift": "beta every 0.001"}, "over the limit"),
        ({"drift": "beta,beta"}, "twice"),
        ({"set": "beta=0"}, "not above 0"),
        ({"sample": True}, "--sample cannot"),
    ],
)
def test_what_cannot_drift(options, words):
    with pytest.raises(km.InputError, match=words):
        drifting(**options)
