import numpy as np
import pytest
from inference.outbreaks import QUICK, counts, school, town

import kermack as km
from kermack.views.canvas import style


@pytest.fixture(autouse=True)
def _no_windows():
    with style.headless():
        yield


def test_the_plot_holds_the_data_and_the_fitted_curve():
    fit = school()
    dots, curve = fit.plot().lines[:2]
    assert list(dots.get_ydata()) == list(km.data("boarding-school")["in_bed"])
    assert curve.get_ydata().max() == pytest.approx(288.71, abs=0.05)
    assert [panel.get_xlabel() for panel in fit.plot(kind="profiles")] == ["beta", "gamma", "R0"]
    assert fit.plot(kind="pairs")[1, 0].get_ylabel() == "gamma"
    assert np.mean(fit.plot(kind="residuals")[0].lines[0].get_ydata() ** 2) == pytest.approx(1)


def test_dates_interventions_and_names_that_look_like_formulas():
    data = {"date": np.datetime64("2021-03-01") + np.arange(1, 41), "$x^$": counts()["cases"]}
    fit = town(data, observe={"$x^$": "new(infection)"}, at="30 for 5: beta=0.9*beta", holdout=3, **QUICK)
    ax = fit.plot(log=True)
    assert (ax.figure.axes[-1].get_xlabel(), ax.get_yscale()) == ("Date", "log")
    assert [each.get_text() for each in ax.texts] == ["at 30 for 5"]
    assert style.render(ax).startswith(b"\x89PNG")
    with pytest.raises(km.InputError, match="no profiles"):
        fit.plot(kind="profiles")


def test_the_ticks_of_narrow_profiles_do_not_overlap():
    axes = town(counts(), free="beta,gamma,I", noise="poisson", starts=1).plot(kind="profiles")
    axes.flat[0].figure.draw_without_rendering()
    for panel in axes.flat:
        low, high = panel.get_xlim()
        shown = [label for label in panel.get_xticklabels() if low <= label.get_position()[0] <= high]
        boxes = [label.get_window_extent() for label in shown]
        assert 2 <= len(boxes) <= 4 and all(box.count_overlaps(boxes) == 1 for box in boxes)
