import numpy as np
import pytest
from inference.towns import DATES, FITTING, revisions, town, towns

import kermack as km

ORIGIN = DATES[8]


def forecasts(table, **more):
    return km.backtest("sir", table, origins=ORIGIN, **FITTING | more).to_hub()


def tripled(table, rows):
    return table.assign(value=np.where(rows, 3 * table["value"], table["value"]))


def test_no_later_row_is_seen():
    table = town()
    usual = forecasts(table)
    assert usual.equals(forecasts(tripled(table, table["date"] >= ORIGIN)))
    assert not usual.equals(forecasts(tripled(table, table["date"] == DATES[7])))
    assert set(zip(usual["horizon"], usual["target_end_date"], strict=True)) == {(0, ORIGIN), (1, DATES[9])}


@pytest.mark.parametrize("nowcast", [False, True])
def test_no_later_revision_is_seen(nowcast):
    table = revisions(town())
    usual = forecasts(table, nowcast=nowcast)
    assert usual.equals(forecasts(tripled(table, table["as_of"] > ORIGIN), nowcast=nowcast))
    assert not usual.equals(forecasts(tripled(table, table["as_of"] == ORIGIN), nowcast=nowcast))
    earlier = forecasts(tripled(table, table["as_of"] < ORIGIN), nowcast=nowcast)
    assert usual.equals(earlier) != nowcast


def test_each_forecast_is_that_of_a_fit_on_the_day_and_is_scored_on_the_last_revision():
    table = revisions(town())
    found = km.backtest("sir", table, origins=ORIGIN, **FITTING)
    assert found.to_hub().equals(km.fit("sir", table, as_of=ORIGIN, **FITTING).to_hub())
    assert set(found.to_pandas()["observed"]) == set(town()["value"][8:10])
    assert found.baseline == "no change"


def test_a_nowcast_makes_up_part_of_what_the_newest_row_lacks():
    table, options = revisions(town(), newest=0.6), FITTING | {"as_of": DATES[-1]}
    plain, mended = (km.fit("sir", table, nowcast=each, **options).log_likelihood for each in (False, True))
    assert mended > plain + 5


def test_a_late_report_keeps_the_horizons_of_the_origin():
    table = town()
    found = forecasts(table[table["date"] != DATES[7]])
    assert set(zip(found["horizon"], found["target_end_date"], strict=True)) == {(0, ORIGIN), (1, DATES[9])}


def test_an_origin_that_fails_costs_only_itself():
    found = km.backtest("sir", towns(), each="location", origins=f"{DATES[0]}:{DATES[8]}:8", **FITTING)
    assert list(found.failed) == [f"06 at {DATES[0]}", f"US at {DATES[0]}"]
    assert found.scores["SIR"]["tasks"] == 4
    assert found.scores["SIR"]["relative_wis"] < 1
    assert len(found.plot()) == 2


def test_the_plot_has_every_forecast_that_hides_no_other():
    found = km.backtest("sir", town(), origins=f"{DATES[6]}:", **FITTING)
    assert len(found.plot().lines) == 4 + 1


def test_others_forecasts_are_scored_on_the_same_tasks_only():
    own = forecasts(town(), location="06")
    options = FITTING | {"origins": ORIGIN, "location": "06"}
    found = km.backtest("sir", town(), against=own.assign(location=6, model="baseline"), **options)
    assert found.scores["SIR"]["relative_wis"] == 1
    with pytest.raises(km.InputError, match="none of the backtest's tasks"):
        km.backtest("sir", town(), against=own.assign(location="48"), **options)
    with pytest.raises(km.InputError, match="another name"):
        km.backtest("sir", town(), against=own.assign(model="SIR"), **options)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"origins": "soon"}, "FROM:TO"),
        ({"origins": "2030-01-01:"}, "the rows run from 2024-10-05"),
        ({"forecast": None}, "--forecast 4"),
        ({"as_of": ORIGIN}, "takes no --as-of"),
        ({"baseline": "SRI"}, "SIR"),
    ],
)
def test_bad_options_get_a_remedy(more, words):
    with pytest.raises(km.InputError, match=words):
        km.backtest("sir", town(), **FITTING | {"origins": ORIGIN} | more)
