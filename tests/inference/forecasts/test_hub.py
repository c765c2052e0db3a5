"""The rules are those of model-output/README.md in cdcepi/FluSight-forecast-hub."""

import numpy as np
import pandas as pd
import pytest
from inference.towns import FITTING, town, towns

import kermack as km

COLUMNS = "reference_date target horizon target_end_date location output_type output_type_id value"
LEVELS = "0.01 0.025 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4 0.45 0.5 0.55 0.6 0.65 0.7 0.75 0.8 0.85 0.9 0.95 0.975 0.99"


@pytest.mark.parametrize("places", ["--where location=06", "--each location"])
def test_the_file_keeps_the_hubs_rules(kermack, places):
    towns().to_csv("towns.csv", index=False)
    ending = kermack(
        "fit sir towns.csv --set N=1e4,I=20,gamma=0.2 --free beta --observe 'value=new(infection)' --noise poisson "
        f"--starts 1 --threads 1 --forecast 4 --hub hub.csv --target 'wk inc flu hosp' {places}"
    )
    assert ending.status == 0, ending.err
    table = pd.read_csv("hub.csv", dtype=str)
    assert list(table) == COLUMNS.split()
    assert set(table.loc[0, ["target", "location", "output_type"]]) == {"wk inc flu hosp", "06", "quantile"}
    assert (set(table["reference_date"]), set(table["horizon"])) == ({"2025-01-11"}, set("0123"))
    ahead = pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])
    assert (ahead.dt.days == 7 * table["horizon"].astype(int)).all()
    assert table["value"].str.isdecimal().all()
    for _, task in table.groupby(["location", "horizon"]):
        assert list(task["output_type_id"]) == LEVELS.split()
        assert task["value"].astype(int).is_monotonic_increasing


def test_levels_set_both_the_forecast_and_the_file():
    usual, hub, own = (km.fit("sir", town(), levels=each, **FITTING) for each in (None, "hub", "0.9,0.1"))
    assert [len(each.forecast["value"].quantiles) for each in (usual, hub, own)] == [9, 23, 2]
    assert usual.to_hub().equals(hub.to_hub())
    assert list(own.to_hub()["output_type_id"]) == [0.1, 0.9] * 2
    assert np.array_equal(own.forecast["value"].quantiles[0.9], usual.forecast["value"].quantiles[0.9])


def test_horizons_count_from_the_reference_date():
    table = km.fit("sir", town(), reference_date="2025-01-18", **FITTING).to_hub()
    assert set(table["horizon"]) == {-1, 0}


@pytest.mark.parametrize(
    ("table", "more", "words"),
    [
        (town(), {"levels": "5,95"}, "between 0 and 1"),
        (town(), {"reference_date": "2025-01-15"}, "same day of the week"),
        (town(), {"forecast": None}, "--forecast 4"),
        (town().drop(columns="date").assign(day=range(7, 99, 7)), {}, "--start"),
    ],
)
def test_what_no_hub_would_take_is_refused(table, more, words, tmp_path):
    with pytest.raises(km.InputError, match=words):
        km.fit("sir", table, hub=tmp_path / "hub.csv", **FITTING | more)
    assert not list(tmp_path.iterdir())
