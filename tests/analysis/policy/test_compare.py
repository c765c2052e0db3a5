import json
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import kermack as km

BETA, GAMMA = 1.66512, 0.44761
SCHOOL = km.load("sir").set(N=763, I=1, beta=BETA, gamma=GAMMA)
AGES = km.Model(
    infected=["I"],
    strata={"age": ["young", "old"]},
    compartments={"S": "N - I - R", "I": 5, "R": 0},
    parameters={
        "N": {"by": "age", "value": [600, 400]},
        "beta": {"by": "age", "value": [0.8, 0.4]},
        "gamma": 0.2,
    },
    flows={"infection": "S -> I : beta * S * I / N", "recovery": "I -> R : gamma * I"},
)


def ever_infected(susceptible, ill, rate):
    """The root of the final-size equation, where rate is beta / (gamma N)."""
    left = optimize.brentq(
        lambda s: s - susceptible * np.exp(-rate * (susceptible + ill - s)), 0, susceptible
    )
    return susceptible + ill - left


def test_vaccinating_the_school():
    result = km.compare(SCHOOL, ["few: R=50", "many: R=300"])
    assert list(result) == ["baseline", "few", "many"]
    assert list(result.peak.values()) == pytest.approx([288.71, 252.63, 91.34], abs=0.005)
    assert list(result.peak_time.values()) == pytest.approx([6.377, 6.844, 11.185], abs=0.001)
    totals = [ever_infected(762 - immune, 1, BETA / GAMMA / 763) for immune in (0, 50, 300)]
    assert list(result.total_infected.values()) == pytest.approx(totals, rel=1e-6)
    assert result.averted["many"] == pytest.approx(totals[0] - totals[2], rel=1e-6)
    assert result.warnings == []


def test_control_in_daily_steps():
    school = km.load("sir-contacts").set(N=1000, I=1, contacts=20, contagion=0.2, duration=4)
    result = km.compare(school, "quarantine: when I >= 0.05*N: contacts=2", method="discrete", until=365)
    assert (result.peak["quarantine"], result.total_infected["quarantine"]) == pytest.approx(
        (154.3150, 726.4584)
    )
    assert [text[:24] for text in result.warnings] == ['In "baseline": The step ']


@pytest.mark.parametrize(
    "scenario",
    [
        "x: R=10; at 3 for 4: beta=beta/2, S -> R : 10",
        "x: R=10, at 3 until 7: beta=beta/2; S -> R : 10;",
        {"x": "R=10; at 3 for 4: beta=beta/2, S -> R : 10"},
        {"x": {"set": {"R": 10}, "at": "3 for 4: beta=beta/2, S -> R : 10"}},
        {"x": SCHOOL.set(R=10).intervene(at=3, duration=4, set={"beta": "beta/2"}, move="S -> R : 10")},
    ],
)
def test_each_form_of_a_scenario_is_the_same_run(scenario):
    alone = km.simulate(SCHOOL, set="R=10", at="3 for 4: beta=beta/2, S -> R : 10")
    np.testing.assert_allclose(km.compare(SCHOOL, scenario)["x"]["I"], alone["I"], rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "change", "expected"),
    [
        (SCHOOL, "beta=beta/2", BETA / 2),
        (SCHOOL.set(beta="2 + gamma"), "beta=2*beta", 2 * (2 + GAMMA)),
        (SCHOOL.set(beta={"times": [0, 5], "values": [2, 1]}), "beta=beta/4", 0.5),
        (AGES, "beta=beta/2", [0.4, 0.2]),
        (AGES, "beta[old]=beta/2", [0.8, 0.2]),
        (AGES.set({"beta[old]": 0.1}), "beta=beta/2", [0.4, 0.05]),
    ],
)
def test_a_value_may_use_the_baselines(model, change, expected):
    changed = km.Scenarios(scenarios={"x": change}).models(model)["x"]
    assert changed.parameters["beta"] == pytest.approx(expected)


def test_a_scenario_can_drop_an_intervention():
    closed = SCHOOL.intervene(name="closure", at=3, set={"beta": 0})
    result = km.compare(closed, "open: without closure")
    assert result.peak["open"] == pytest.approx(288.71, abs=0.005)
    assert result.averted["open"] < -600


def test_the_peak_of_an_expression_is_located_between_outputs():
    result = km.compare(SCHOOL, "x: R=300", of="2 * I", every=10)
    time, height = km.simulate(SCHOOL).peaks["I"]
    assert result.peak["baseline"] == pytest.approx(2 * height, rel=1e-7)
    assert result.peak_time["baseline"] == pytest.approx(time, abs=1e-3)


def test_strata_and_other_flows_are_counted():
    result = km.compare(AGES, "x: R[young]=300", until=600)
    young, old = ever_infected(295, 5, 4 / 600), ever_infected(395, 5, 2 / 400)
    assert result.total_infected["x"] == pytest.approx(young + old, rel=1e-6)
    assert "New infections by age" in repr(result)
    recovered = km.compare(AGES, "x: R[young]=300", until=5, cases="recovery")
    assert recovered.total_infected["x"] == pytest.approx(recovered["x"].final["R"] - 300)


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_scenarios_share_their_random_streams(method):
    given = {"method": method, "runs": 200, "until": 30}
    result = km.compare(SCHOOL, {"same": {}, "late": "at 5: beta=0"}, **given)
    alone = km.simulate(SCHOOL, seed=result.seed, dt=result["same"]._plan.dt, **given)["I"]
    np.testing.assert_array_equal(result["same"]["I"], alone)
    np.testing.assert_array_equal(result["late"]["I"][:, :6], alone[:, :6])
    assert (result["late"]["I"][:, 8] != alone[:, 8]).any()
    assert result.to_pandas().loc[1, ["averted", "averted_low", "averted_high"]].tolist() == [0, 0, 0]


def test_the_interval_of_cases_averted_is_paired():
    result = km.compare(SCHOOL, "x: at 5: beta=beta/2", method="exact", runs=500, seed=3)
    base, other = result["baseline"].final_size, result["x"].final_size
    row = result.to_dict()["scenarios"][1]
    assert (row["averted_low"], row["averted_high"]) == pytest.approx(
        stats.ttest_rel(base, other).confidence_interval()
    )
    assert np.ptp(stats.ttest_ind(base, other).confidence_interval()) > 3 * (
        row["averted_high"] - row["averted_low"]
    )


def test_the_peak_of_an_expression_is_taken_run_by_run():
    result = km.compare(SCHOOL, "x: R=9", of="I + R", method="exact", runs=20, seed=1, until=10)
    assert result.peak["x"] == pytest.approx(result["x"]["I + R"].max(axis=1).mean())


def test_results_convert():
    result = km.compare(SCHOOL, {"=1+1": {"R": 5}})
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["scenarios"][1]["name"] == "=1+1"
    assert result.to_csv().splitlines()[2].startswith("'=1+1,")
    assert pickle.loads(pickle.dumps(result)).averted == result.averted


@pytest.mark.parametrize(
    ("model", "scenario", "options", "words"),
    [
        (SCHOOL, "x: beta=0.8", {"until": 12}, "only be delayed"),
        (SCHOOL, "x: when I > 1000: beta=0", {}, "never fired"),
        (
            SCHOOL.intervene(name="a", at=1, set={"beta": 1}),
            "x: without a; when I > 1000: beta=0",
            {},
            "never fired",
        ),
        (SCHOOL.set(S=762), "x: R=300", {}, "population of 1063"),
        (SCHOOL, "x: R=300", {"method": "exact"}, "may be chance"),
        (SCHOOL.replace(infected=None), "x: R=300", {}, "cannot be counted"),
        (SCHOOL, {"x": SCHOOL}, {"set": "I=2"}, "do not reach"),
    ],
)
def test_warnings(model, scenario, options, words):
    with pytest.warns(km.KermackWarning, match=words):
        km.compare(model, scenario, **options)


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (None, {}, "no scenario"),
        ("vaccinated", {}, "neither a name"),
        ("x:", {}, "neither a name"),
        (7, {}, "a scenario is 7"),
        ({"x": 7}, {}, "not a table"),
        ("baseline: R=1", {}, "another name"),
        (["x: R=1", "x: R=2"], {}, "two scenarios"),
        ("x: bta=1", {}, 'in scenario "x", "bta" is not'),
        ("x: R=900", {}, 'in scenario "x"'),
        ("x: R=0,5", {}, "decimals with a point"),
        ("x: 30: beta=1", {}, '"at" or "when"'),
        ("x: at 30", {}, "lacks its timing or its action"),
        ("x: without closure", {}, "no intervention"),
        ("x: R=0.5", {"method": "exact"}, 'in scenario "x", the exact method'),
        ("x: R=1", {"runs": 5}, "same run each time"),
        ("x: R=1", {"of": "J"}, "--of"),
        ("x: R=1", {"cases": "death"}, "not a flow"),
        ({"x": SCHOOL.replace(time_unit="week")}, {}, "same time unit"),
        ("missing.toml", {}, "no such file"),
        ({str(i): {} for i in range(101)}, {}, "limit of 100"),
    ],
)
def test_bad_input(scenario, options, words):
    with pytest.raises(km.InputError, match=words):
        km.compare(SCHOOL, scenario, **options)


def test_a_cluster_gives_the_same_comparison():
    distributed = pytest.importorskip("distributed")
    options = {"method": "exact", "runs": 40, "seed": 1, "until": 20}
    with (
        distributed.LocalCluster(
            n_workers=1, host="127.0.0.1", protocol="tcp://", processes=False, dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as tasks,
    ):
        spread = km.compare(SCHOOL, "x: R=300", scheduler=client, **options)
    assert tasks.data
    assert spread.to_dict() == km.compare(SCHOOL, "x: R=300", **options).to_dict()


def test_people_and_mosquitoes_are_not_added_up():
    model = km.Model(
        infected=["Ih", "Iv"],
        compartments={"Sh": 0.99, "Ih": 0.01, "Sv": 1, "Iv": 0},
        parameters={"a": 0.3},
        flows={"bitten": "Sh -> Ih : a * Sh * Iv", "fed": "Sv -> Iv : a * Sv * Ih", "mend": "Ih -> : Ih / 9"},
    )
    unsaid, said = (km.compare(model, "nets: a=0.1", people=people) for people in (None, "Sh,Ih"))
    assert np.isnan(unsaid.averted["nets"]) and "--people" in unsaid.warnings[0]
    bitten = km.simulate(model).totals["bitten"]
    assert unsaid.to_dict()["scenarios"][0]["by_host"]["Sh"] == pytest.approx(0.01 + bitten)
    assert said.total_infected["baseline"] == pytest.approx(0.01 + bitten)
    assert "adds up" not in str(km.compare(model, "nets: a=0.1", cases="bitten"))
    assert "adds up" not in str(km.compare(SCHOOL, "vaccinated: R=300"))
