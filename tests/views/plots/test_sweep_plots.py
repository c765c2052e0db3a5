import numpy as np
import pandas as pd
import pytest

import kermack as km


def test_a_grid_is_titled_with_r0_and_holds_the_right_runs():
    sweep = km.sweep("sir", {"beta": [2, 0.8], "gamma": [0.5, 1, 1.5]}, until=30)
    axes, planes = sweep.plot(of="I"), sweep.plot(kind="phase")
    for (row, column), ax in np.ndenumerate(axes):
        r0 = [0.8, 2][row] / [0.5, 1, 1.5][column]
        assert ax.get_title() == f"$R_0$ = {r0:.3g}"
        peak = 1 - (1 + np.log(0.99 * r0)) / r0 if r0 > 1 else 0.01
        assert ax.lines[0].get_ydata().max() == pytest.approx(peak, rel=1e-3)
        s, i = planes[row, column].lines[0].get_data()
        assert s + i - np.log(s / 0.99) / r0 == pytest.approx(1, abs=1e-6)


def test_a_heat_map_has_each_run_in_its_cell_and_marks_the_threshold():
    sweep = km.sweep("sir", ["beta=0.1:1:10", "gamma=-0.1:0.6:8"], until=50)
    ax = sweep.plot(outcome="peak")
    mesh, threshold = ax.collections
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("beta", "gamma")
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), sweep.peaks["I"].value.reshape(10, 8).T)
    beta, gamma = threshold.get_paths()[0].vertices.T
    assert beta == pytest.approx(gamma)
    assert "failed" in [each.get_text() for each in ax.get_legend().texts]


def test_failed_runs_are_shown_as_such():
    axes = km.sweep("sir", "gamma=-1,1").plot()
    assert [[each.get_text() for each in ax.texts] for ax in axes.flat] == [["failed"], []]
    ax = km.sweep("sir", "gamma=-0.25:1.75:21").plot()
    assert next(line for line in ax.lines if line.get_label() == "failed").get_xdata() == pytest.approx(
        [-0.25, -0.15, -0.05]
    )


def test_repeats_are_averaged_and_drawn_as_they_ran(school):
    sweep = km.sweep(school, "beta=1,2", method="exact", runs=5, seed=1, until=10)
    assert sweep.plot(kind="line").lines[0].get_ydata() == pytest.approx(
        sweep.final_size.reshape(2, 5).mean(axis=1)
    )
    drawn = [line.get_ydata()[-1] for ax in sweep.plot(of="R").flat for line in ax.lines]
    assert drawn == sweep.final["R"].tolist()


def test_outcomes(towns):
    sweep = km.sweep(towns, "beta=0.01:10:13:log", until=30)
    assert sweep.plot().get_xscale() == "log"
    assert sweep.plot(outcome="R0").lines[0].get_ydata() == pytest.approx(5 * sweep.values["beta"])
    assert sweep.plot(outcome="final", of="R[old]").lines[0].get_ydata() == pytest.approx(
        sweep["R[old]"][:, -1]
    )
    assert sweep.plot(outcome="recovery").lines[0].get_ydata() == pytest.approx(sweep.final["R"])


@pytest.mark.parametrize(
    ("vary", "options"),
    [
        ("beta=1", {}),
        ("gamma=-1,-2", {"log": True}),
        ("gamma=-1,-2", {"kind": "line"}),
        (["beta=1,2", "gamma=-1,-2"], {"kind": "heat", "log": True}),
        ("N=1,1000", {"kind": "phase"}),
        ("beta=1,2", {"kind": "overlay", "of": ["I", "new(infection)"]}),
        (["beta=1:2:3", "gamma=1:2:3", "I=0.1,0.2"], {}),
        (pd.DataFrame({"beta": [1, 2, 3], "gamma": [1, 3, 2]}), {"kind": "heat"}),
    ],
)
def test_awkward_sweeps_draw(vary, options):
    assert km.picture(km.sweep("sir", vary, until=5), **options).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "heatmap"}, 'Did you mean "heat"'),
        ({"kind": "heat"}, "two varied names"),
        ({"kind": "series"}, "limit of 64"),
        ({"outcome": "size"}, "no outcome"),
        ({"kind": "phase", "outcome": "peak"}, "shows no outcome"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(km.InputError, match=words):
        km.sweep("sir", "beta=0:1:70").plot(**options)
