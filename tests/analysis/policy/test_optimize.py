"""Best plans, against SciPy and closed forms."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, special

import kermack as km

SIR = km.load("sir").set(beta=0.5, gamma=0.25, I=0.01)
TIMED = {
    "param": "begin=10",
    "at": "begin for 20: beta=beta/2",
    "free": "begin",
    "minimize": "total(infection)",
}
SCHEDULED = SIR.declare(u=0).set(beta="0.5 * (1 - u)")


def solved(pieces, beta=0.5, gamma=0.25, first=0.01):
    """The infections and the peak, with a factor on beta until each time."""
    state, since, peak = [1 - first, first], 0, first
    for until, factor in pieces:
        rate = beta * factor
        run = integrate.solve_ivp(
            lambda _, y, rate=rate: [-rate * y[0] * y[1], (rate * y[0] - gamma) * y[1]],
            (since, until), state, rtol=1e-11, atol=1e-15, dense_output=True,
        )  # fmt: skip
        state, since, peak = run.y[:, -1], until, max(peak, run.sol(np.linspace(since, until, 2000))[1].max())
    return 1 - first - state[0], peak


def test_when_to_begin_for_the_fewest_infections():
    best = km.optimize(SIR, bounds="begin=0:60", until=100, **TIMED)
    begin = best.values["begin"]
    assert begin == pytest.approx(14.180, abs=5e-4)
    assert (best.objective, best.outcomes["baseline"]) == pytest.approx((0.594903, 0.790203), abs=5e-7)
    for name, shift in (("a week early", -7), ("a week late", 7)):
        assert best.outcomes[name] == pytest.approx(
            solved([(begin + shift, 1), (begin + shift + 20, 0.5), (100, 1)])[0]
        )
    assert not best.warnings
    assert pickle.loads(pickle.dumps(best)).to_dict() == best.to_dict()


def test_the_cheapest_schedule_that_caps_the_peak():
    best = km.optimize(
        SCHEDULED, control="u every 1", bounds="u=0:0.5", minimize="integral(u)", subject_to="peak(I) <= 0.1"
    )
    times, steps = best.controls["u"].values()
    assert 2.338 < best.objective < 2.338 * 1.02
    assert best.objective == pytest.approx(steps.sum())
    assert times[steps > 0.01][[0, -1]] == pytest.approx([11, 22], abs=1)
    assert solved(zip(times + 1, 1 - steps, strict=True))[1] == pytest.approx(0.1, abs=2e-7)
    assert best.constraints["peak(I) <= 0.1"]["binding"]
    assert best.outcomes["baseline"] == 0


def test_one_cut_for_the_lowest_peak():
    model = SIR.set(beta=3 / 14, gamma=1 / 14, I=1e-6).declare(begin=10, kept=0.5)
    options = {"at": "begin for 28: beta=kept*beta", "minimize": "peak(I)", "until": 400}
    best = km.optimize(model, free="begin,kept", bounds="kept=0:1", **options)
    assert best.values == pytest.approx({"begin": 86.44, "kept": 0.3912}, rel=1e-3)
    assert (best.objective, best.outcomes["baseline"]) == pytest.approx((0.149720, 0.300463), abs=5e-7)
    assert km.optimize(model.set(kept=0), free="begin", **options).objective == pytest.approx(
        0.161135, abs=5e-7
    )


def test_the_saved_plan_is_reproduced(kermack):
    line = (
        "optimize sir --param u=0 --set 'beta=0.5*(1-u)' --control 'u every 10' --bounds u=0:0.6 --until 60"
    )
    best = kermack(
        f"{line} --minimize 'total(infection) + 0.02 * integral(u^2)' --save plan.toml "
        "--json --plot p.png --out p.csv --report p.html"
    ).json
    run = km.simulate("plan.toml", until=60)
    assert run.totals["infection"] + 0.2 * np.square(best["controls"]["u"]["value"]).sum() == pytest.approx(
        best["objective"]
    )


def test_a_constraint_that_cannot_be_met_gives_the_nearest(kermack):
    ending = kermack(
        "optimize sir --free beta --bounds beta=0.4:1 --maximize beta --subject-to 'peak(I) <= 0.05'"
    )
    assert ending.status == 1
    assert "beta = 0.4" in ending.err
    assert f"reaches {solved([(100, 1)], 0.4, 0.2)[1]:.5f}" in ending.err


def test_maximising_under_a_range():
    best = km.optimize(
        SIR, free="beta", bounds="beta=0.1:2", maximize="beta", subject_to="0.5 <= S <= 0.9", until=2000
    )
    assert best.objective == pytest.approx(0.25 * np.log(0.99 / 0.5) / 0.5, rel=1e-5)
    assert [each["binding"] for each in best.constraints.values()] == [True, False]


def test_shares_by_stratum_with_an_equality():
    """Two towns that do not meet, so that each has its own final size."""
    model = km.Model(
        strata={"town": ["a", "b"]},
        infected=["I"],
        compartments={"S": "1000 - I - V", "I": 1, "V": "700 * share"},
        parameters={
            "beta": {"by": "town", "value": [0.4, 0.7]},
            "share": {"by": "town", "value": [0.5, 0.5]},
        },
        flows={"infection": "S -> I : beta * S * I / 1000", "recovery": "I -> : 0.25 * I"},
    )

    def total(share):
        left, ratio = 999 - 700 * np.array([share, 1 - share]), np.array([0.4, 0.7]) / 250
        return (left + special.lambertw(-ratio * left * np.exp(-ratio * (left + 1))).real / ratio).sum()

    grid = np.linspace(0, 1, 201)
    near = grid[np.argmin([total(each) for each in grid])]
    truth = optimize.minimize_scalar(
        total, bounds=(max(near - 0.01, 0), min(near + 0.01, 1)), options={"xatol": 1e-9}
    )
    best = km.optimize(
        model,
        free="share",
        bounds="share=0:1",
        minimize="total(infection)",
        subject_to="sum(share) == 1",
        until=5000,
    )
    assert best.values == pytest.approx({"share[a]": truth.x, "share[b]": 1 - truth.x}, abs=1e-3)
    assert best.objective == pytest.approx(truth.fun, rel=1e-5)


def test_dates_and_the_discrete_method():
    dated = {**TIMED, "param": "begin=2024-01-05", "start": "2024-01-01", "until": "2024-04-10"}
    best = km.optimize(SIR, bounds="begin=2024-01-02:2024-03-01", **dated)
    assert best.to_dict()["dates"] == {"begin": "2024-01-15"}
    stepped = km.optimize(SIR, method="discrete", **TIMED)
    runs = [
        km.simulate(SIR, at=f"{day} for 20: beta=beta/2", method="discrete").totals["infection"]
        for day in range(40)
    ]
    assert stepped.objective == pytest.approx(min(runs))


def test_the_level_of_a_trigger():
    options = {
        "param": "level=0.01",
        "when": "I >= level for 20: beta=beta/2",
        "minimize": "total(infection)",
    }
    assert km.optimize(SIR, free="level", bounds="level=0.011:0.3", **options).objective == pytest.approx(
        0.594903, abs=1e-6
    )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"bounds": "begin=0:5"}, "begin ended on its upper bound, 5"),
        ({"until": 30}, "The horizon hides a later wave"),
        (
            {"param": "begin=10,idle=1", "free": "begin,idle", "bounds": "idle=0:2"},
            "idle makes no difference",
        ),
        ({"minimize": "(begin - 20)^2 * (begin - 60)^2"}, "The starts disagree"),
    ],
)
def test_warnings(options, said):
    assert any(said in each for each in km.optimize(SIR, **TIMED | options).warnings)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"free": None}, "what it may change"),
        ({"free": "beta"}, "beta has no upper bound"),
        ({"minimize": None}, "one objective"),
        ({"minimize": "peak(J)"}, "not declared"),
        ({"minimize": "peak(integral(I))"}, "not within another"),
        ({"minimize": "I < 3"}, "is a comparison"),
        ({"minimize": "log(-1 - I)"}, "not a number"),
        ({"minimize": "integral(1 / (I - I))"}, "no finite rate"),
        ({"subject_to": "peak(I)"}, "is not a limit"),
        ({"control": "gamma every 0"}, "cannot be read"),
        ({"control": "gamma every 1e-9"}, "over the limits"),
        ({"method": "exact"}, "cannot search"),
        ({"chance": 0.9}, "needs the uncertainty of a fit"),
        ({"at": "begin: beta=peak(I)"}, "belongs in an objective"),
    ],
)
def test_what_is_refused(options, said):
    with pytest.raises(km.KermackError, match=said):
        km.optimize(SIR, **TIMED | options)


CITY = SIR.set(N=1e6, I=200)


def early_reports(days=20, **keys):
    run = km.simulate(CITY, until=days, observe="cases ~ negbin(new(infection), 8)", seed=2, **keys)
    return {"day": run.time[1:], "cases": run["cases"][1:]}


@pytest.fixture(scope="module")
def fit():
    return km.fit(CITY, early_reports(), observe="cases ~ negbin(new(infection))", free="beta")


def test_cases_averted_follow_the_interval_of_the_fit(fit):
    def averted(beta):
        return 1e6 * (solved([(400, 1)], beta, first=2e-4)[0] - solved([(400, 0.6)], beta, first=2e-4)[0])

    compared = km.compare(fit, "masks: beta=0.6*beta", until=400)
    value, low, high = map(averted, fit.estimates["beta"])
    assert compared.averted["masks"] == pytest.approx(value)
    assert compared.averted_interval["masks"] == pytest.approx(sorted([low, high]), abs=abs(high - low) / 5)
    assert "95% interval" in str(compared)


def test_a_constraint_holds_with_the_chance_that_is_asked(fit):
    options = {
        "param": "kept=1",
        "at": "20: beta=kept*beta",
        "free": "kept",
        "bounds": "kept=0:1",
        "until": 300,
    }
    plain, safe = (
        km.optimize(fit, maximize="kept", subject_to="peak(I) <= 8e4", chance=p, **options)
        for p in (None, 0.975)
    )

    def needed(beta):
        return optimize.brentq(
            lambda kept: solved([(20, 1), (300, kept)], beta, first=2e-4)[1] - 0.08, 0.3, 1
        )

    value, _, high = map(needed, fit.estimates["beta"])
    assert plain.objective == pytest.approx(value, rel=1e-5)
    assert safe.objective == pytest.approx(high, abs=(value - high) / 3)
    assert 0.975 <= safe.constraints["peak(I) <= 8e4"]["chance"] < 0.99
    assert (
        safe.comparison.averted_interval["plan"][0]
        < safe.comparison.averted["plan"]
        < safe.comparison.averted_interval["plan"][1]
    )


@pytest.mark.parametrize(
    ("fitting", "running"),
    [
        ({"drift": "beta step 0.02"}, {}),
        ({"free": "beta,start"}, {}),
        ({"free": "beta,I"}, {"method": "binomial", "dt": 1, "runs": 20, "seed": 1, "set": "I=200"}),
    ],
)
def test_other_fits_give_intervals_too(fitting, running):
    own = km.fit(CITY, early_reports(), observe="cases ~ negbin(new(infection), 8)", **fitting)
    compared = km.compare(own, {"masks": "at 20: beta=0.6*beta"}, until=60, **running)
    low, high = compared.averted_interval["masks"]
    assert 0 < low < compared.averted["masks"] < high
    if not running:
        best = km.optimize(
            own,
            param="u=0",
            set="gamma=0.25+u",
            control="u every 20",
            bounds="u=0:0.3",
            until=60,
            minimize="total(infection) + 2e4 * integral(u)",
            starts=1,
        )
        assert 0 < best.interval[1] > best.interval[0]


def test_a_control_cannot_stand_for_one_number():
    given = {"control": "u every 20", "bounds": "u=0:0.9", "minimize": "peak(I)"}
    with pytest.raises(km.InputError, match=r"peak\(u\) or integral\(u\)"):
        km.optimize(SCHEDULED, subject_to="u <= 0.3", **given)
    best = km.optimize(SCHEDULED, subject_to="peak(u) <= 0.3", **given)
    assert best.controls["u"]["value"].max() == pytest.approx(0.3, abs=1e-4)
    assert "a week early" not in best.outcomes  # it acts from time 0


def test_a_free_initial_value_is_not_the_final_one():
    best = km.optimize(SIR, free="R", bounds="R=0:0.9", minimize="R", subject_to="peak(I) <= 0.05")
    assert any("R is its value at the end" in each for each in best.warnings)


def test_a_stepped_plan_acts_on_a_step():
    best = km.optimize(SIR, method="discrete", bounds="begin=0:61.3", **TIMED)
    assert best.values["begin"] == pytest.approx(round(best.values["begin"]), abs=1e-9)
    assert not any("inside a step" in each for each in best.warnings)


@pytest.mark.parametrize(("start", "warned"), [(None, True), (0, False)])
def test_a_fit_says_when_its_clock_is_not_that_of_the_data(start, warned):
    run = km.simulate(SIR.set(N=1e6, I=100), until=30)
    data = {"day": run.time[10:], "I": run["I"][10:].round()}
    fit = km.fit(run.model, data, free="beta,I", noise="poisson", start=start, starts=1)
    for found in (km.compare(fit, "less: beta=beta/2"), km.optimize(fit, starts=1, **TIMED)):
        assert any("which is 10 in the data" in each for each in found.warnings) == warned
