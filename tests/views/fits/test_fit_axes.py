"""Censored rows, dates and ticks in the plots of a fit."""

import functools
import io

import numpy as np
import pytest
from inference.outbreaks import TOWN, counts, school, town

import kermack as km
from kermack.views.canvas import style

DATES = np.datetime64("2021-03-01") + np.arange(1, 41)
LAWS = ["cases ~ negbin(new(infection))", "late ~ poisson(new(infection))"]


@pytest.fixture(autouse=True)
def _no_windows():
    with style.headless():
        yield


def table():
    cells = [
        "<5" if n < 5 else ">500" if n > 500 else "10-40" if 10 <= n <= 40 else n for n in counts(30)["cases"]
    ]
    late = [""] * 25 + list(counts()["cases"][25:])
    rows = (f"{date},{a},{b}\n" for date, a, b in zip(DATES, cells, late, strict=True))
    return io.StringIO("date,cases,late\n" + "".join(rows)), cells


@functools.cache
def censored():
    return town(table()[0], TOWN.set(beta=0.6), observe=LAWS, censored=True, free="beta,start", starts=1)


def ticks(axis):
    axis.figure.draw_without_rendering()
    low, high = sorted(axis.get_view_interval())
    pairs = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
    return [label.get_text() for place, label in pairs if low <= place <= high]


def test_only_the_lowest_panel_has_the_time():
    *upper, lowest = censored().plot()[0].figure.axes
    assert (lowest.get_ylabel(), lowest.get_xlabel()) == ("$R_t$", "Date")
    assert [(each.get_xlabel(), each.get_xticklabels()) for each in upper] == [("", [])] * 2


def test_censored_rows_are_marked_and_have_no_residual():
    cells = table()[1]
    scored = km.likelihood(
        TOWN.set(beta=0.6), table()[0], observe=LAWS[1].replace("late", "cases"), censored=True
    )
    exact = sum(not isinstance(cell, str) for cell in cells)
    for ax in (censored().plot()[0], scored.plot()[0]):
        marks = {line.get_label(): line.get_ydata() for line in ax.lines}
        assert len(marks["At least this"]) == cells.count(">500") > 0
        assert np.allclose(marks["At least this"], 500, atol=1)
        assert len(marks["Data"]) == exact
    (upper, right), (lower, _) = censored().plot(kind="residuals")
    assert len(upper.lines[0].get_ydata()) == len(right.lines[0].get_ydata()) == exact
    assert upper.get_xlim() == lower.get_xlim()


def test_a_free_start_is_a_date():
    data = {"date": DATES, "cases": counts()["cases"]}
    sampled = town(data, TOWN.set(beta=0.6), free="beta,start", noise="poisson", starts=1, sample=100, seed=1)
    pairs = sampled.plot(kind="pairs")
    found = censored().plot(kind="profiles")[0, 1].xaxis, sampled.plot(kind="traces")[1].yaxis
    for axis in (*found, pairs[1, 0].yaxis, pairs[1, 1].xaxis):
        assert axis.get_label_text() == "start (2021)"
        assert ticks(axis) and all("Feb" in text or "Mar" in text for text in ticks(axis))


def test_the_profile_of_size_has_round_ticks_by_ratio():
    panel = school(noise="negbin", starts=1).plot(kind="profiles")[1, 0]
    assert (panel.get_xlabel(), panel.get_xscale()) == ("size", "log")
    assert ticks(panel.xaxis) == ["5", "10", "20", "30"]


def test_pairs_say_where_their_draws_came_from_and_iterations_are_whole():
    drifting = town(counts(), free="I", drift="beta every 10", noise="poisson", starts=1, intervals=False)
    assert "Laplace" in np.ravel(drifting.plot(kind="pairs"))[0].get_title()
    model = km.load("sir").set(N=763, I=1, beta=1.7, gamma=0.45)
    chance = {"method": "binomial", "dt": 0.5, "particles": 100, "starts": 2, "seed": 1}
    filtered = school(model, observe="in_bed ~ negbin(I, 20)", free="beta", **chance)
    assert "likelihood" in filtered.plot(kind="pairs").get_title()
    assert not (filtered.plot(kind="traces")[-1].get_xticks() % 1).any()
