import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import kermack as km


def lines(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def test_an_ode_run_is_smooth_whatever_its_output(school):
    ax = km.simulate(school, until=2000, every=500).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (days)", "People")
    assert {name: line.get_color() for name, line in lines(ax).items()} == km.colours(school)

    def change(_, x):
        return [-1.66 * x[0] * x[1] / 763, 1.66 * x[0] * x[1] / 763 - 0.44 * x[1]]

    truth = solve_ivp(change, (0, 30), [762, 1], t_eval=np.linspace(0, 30, 500), rtol=1e-10)
    drawn = np.interp(truth.t, *lines(ax)["I"].get_data())
    assert np.abs(drawn - truth.y[1]).max() < 0.002 * 763  # under a pixel


def test_runs_are_drawn_as_what_they_are(school):
    exact = km.simulate(school, until=20, method="exact", seed=2)
    line = lines(exact.plot())["I"]
    assert line.get_drawstyle() == "steps-post"
    assert line.get_ydata().max() == exact.peaks["I"].value
    np.testing.assert_array_equal(np.interp(exact.time, *line.get_data()), exact["I"])
    daily = km.simulate(school, until=20, method="discrete")
    line = lines(daily.plot())["I"]
    assert line.get_marker() == "o"
    np.testing.assert_array_equal(line.get_ydata(), daily["I"])


def test_incidence_keeps_the_output_interval_and_its_own_axis(school):
    run = km.simulate(school, until=24, every=7)
    above, below = run.plot(of="I, new(infection)")
    assert (above.get_ylabel(), below.get_ylabel()) == ("People", "People per 7 days")
    times, counts = lines(below)["new(infection)"].get_data()
    assert times.tolist() == [0, 7, 14, 21]
    assert counts[1:] == pytest.approx(-np.diff(run["S"])[:3], rel=1e-6)


def test_stacks_reach_the_population_and_logs_hide_zeros(school):
    run = km.simulate(school, until=20)
    assert run.plot(stack=True).get_ylim() == pytest.approx((0, 763))
    ax = run.plot(log=True)
    assert ax.get_yscale() == "log"
    assert 1e-4 < ax.get_ylim()[0] < 1


def test_interventions_are_marked_with_their_spans(school):
    ax = km.simulate(school.intervene(name="closure", at=4, until=9, set={"beta": 0.5}), until=20).plot()
    starts, spans = ax.collections
    assert starts.get_segments()[0][0, 0] == 4
    assert set(spans.get_paths()[0].vertices[:, 0]) == {4, 9}
    assert [each.get_text() for each in ax.texts] == ["closure"]


def test_strata_add_up_and_a_ratio_is_that_of_their_sums(towns):
    run = km.simulate(towns, until=40)
    for dimension, levels in towns.strata.items():
        drawn = lines(run.plot(by=dimension))
        assert tuple(drawn) == levels
        total = sum(np.interp(run.time, *line.get_data()) for line in drawn.values())
        assert total == pytest.approx(run["I"], rel=1e-6)
    counts = lines(run.plot(by="age", of="new(infection)"))["old"].get_ydata()
    assert counts[1:] == pytest.approx(-np.diff(run["S[old]"]), rel=1e-5)
    assert lines(run.plot(by="town", of="beta"))["south"].get_ydata() == pytest.approx(0.4)
    assert lines(run.plot(by="town", of="S[old]"))["south"].get_ydata()[0] == 395
    share = lines(run.plot(by="age", of="I / N"))["old"]
    assert np.interp(run.time, *share.get_data()) == pytest.approx(run["I[old]"] / 800, rel=1e-6)


def test_the_users_axes_are_drawn_on_and_can_be_added_to(school):
    _, ax = plt.subplots()
    ax.set_title("Mine")
    assert km.simulate(school, until=30).plot(ax, of=["I", "beta"]) is ax
    km.simulate(school.set(R=300), until=20).plot(ax, of="I")
    assert (ax.get_title(), ax.get_xlim()) == ("Mine", (0, 30))
    assert 290 < ax.get_ylim()[1] < 320
    ax.plot([5], [1000], "o")
    assert ax.get_ylim()[1] > 1000


def test_an_ensemble_shows_its_quantiles_and_outcomes(school):
    ensemble = km.simulate(school, until=30, method="exact", runs=201, seed=1, at="20 for 2: beta=0")
    bands, *histograms = ensemble.plot(paths=3)
    np.testing.assert_array_equal(
        np.interp(ensemble.time, *lines(bands)["I"].get_data()), np.median(ensemble["I"], axis=0)
    )
    np.testing.assert_array_equal(np.interp(ensemble.time, *bands.lines[-1].get_data()), ensemble["I"][2])
    for ax, values in zip(histograms, (*ensemble.peaks["I"][::-1], ensemble.final_size), strict=True):
        first = ax.patches[0]
        assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)
        assert first.get_height() == pytest.approx(np.mean(values < first.get_x() + first.get_width()))
    _, ax = plt.subplots()
    assert ensemble.plot(ax) is ax


def test_a_comparison_overlays_its_scenarios(school):
    result = km.compare(school, ["a: R=300", "b: at 4 for 9: beta=beta/3"], until=60)
    curves, bars = result.plot()
    drawn = lines(curves)
    assert {name: drawn[name].get_ydata().max() for name in result} == pytest.approx(result.peak)
    assert len({drawn[name].get_color() for name in result}) == 3
    assert [bar.get_width() for bar in bars.patches] == list(result.total_infected.values())
    assert curves.collections[0].get_segments()[0][:, 0].tolist() == [4, 13]


def test_data_keep_their_gaps():
    days = pd.date_range("2020-03-01", periods=4)
    frame = pd.DataFrame({"date": days, "a, b": [1, None, 3, 4], "people": 9, "deaths": [0, 1, 1, 2]})
    data = km.data(frame)
    first, second = data.plot()
    np.testing.assert_array_equal(first.lines[0].get_ydata(), [1, np.nan, 3, 4])
    assert second.get_title("left") == "deaths"
    assert data.plot(of="a, b").get_ylabel() == "a, b"
    with pytest.raises(km.InputError, match="deaths"):
        data.plot(of="death")


@pytest.mark.parametrize("log", [False, True])
def test_dull_results_still_draw(school, towns, log):
    nobody = school.set(I=0)
    bare = km.Model(compartments={"x": -1, "y": 0}, flows={"f": "x -> y : x"}, signed=["x", "y", "f"])
    for result, options in [
        (km.simulate(nobody, until=1e-3, every=5), {"of": ["I", "new(infection)", "I / I"]}),
        (km.simulate(nobody, method="exact", runs=1, until=2), {}),
        (km.compare(nobody, "x: R=1", method="exact", runs=2, until=2), {}),
        (km.compare(bare, "x: y=1", until=2), {}),
        (km.simulate(towns, method="binomial", runs=3, until=5), {"by": "town"}),
        (km.data(pd.DataFrame({"date": ["2020-03-01"], "cases": [0]})), {}),
    ]:
        assert km.picture(result, log=log, **options).startswith(b"\x89PNG")
