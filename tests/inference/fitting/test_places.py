import pandas as pd
import pytest
from inference.towns import DATES, FITTING, town, towns

import kermack as km

TROUBLED = pd.concat([town().assign(location="bad", value=0.5), towns()])
EACH = FITTING | {"each": "location"}


@pytest.fixture(scope="module")
def fits():
    return km.fit("sir", TROUBLED, **EACH)


def test_each_place_gets_the_fit_it_would_get_alone(fits):
    alone = km.fit("sir", towns(), where="location=06", **FITTING)
    assert fits["06"].to_dict() == alone.to_dict()
    assert fits["US"].estimates["beta"].value == pytest.approx(0.35, rel=0.02)
    assert list(fits.to_pandas()["location"].unique()) == ["06", "US"]


def test_a_place_that_fails_costs_only_itself(fits):
    assert (list(fits), list(fits.failed)) == (["06", "US"], ["bad"])
    assert "whole counts" in fits.failed["bad"]
    assert "In bad: No fit" in fits.warnings[0]
    assert "2 of 3 places" in str(fits)
    with pytest.raises(km.InputError, match="none of the other 1 could be fitted"):
        km.fit("sir", towns().assign(value=0.5), **EACH)


def test_threads_change_nothing(fits):
    assert km.fit("sir", TROUBLED, **EACH | {"threads": 2}).to_dict() == fits.to_dict()


def test_a_cluster_changes_nothing(fits):
    distributed = pytest.importorskip("distributed")
    drifting = EACH | {"drift": "beta"}
    past = EACH | {"origins": DATES[8]}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert km.fit("sir", TROUBLED, scheduler=client, **EACH).to_dict() == fits.to_dict()
        there = km.fit("sir", towns(), scheduler=client, **drifting)
        scores = km.backtest("sir", towns(), scheduler=client, **past)
    assert there.to_hub().equals(km.fit("sir", towns(), **drifting).to_hub())
    assert scores.to_dict() == km.backtest("sir", towns(), **past).to_dict()


def test_a_table_gives_each_place_its_own_values():
    values = pd.DataFrame({"location": [6], "population": [20_000]})
    options = EACH | {"set": "N=population,gamma=0.2"}
    found = km.fit("sir", towns(), values=values, **options)
    assert found["06"].model.parameters["N"] == 20_000
    assert 'no row for "US"' in found.failed["US"]
    with pytest.raises(km.InputError, match="two rows"):
        km.fit("sir", towns(), values=pd.concat([values, values.assign(population=1)]), **options)
    with pytest.raises(km.InputError, match="--each"):
        km.fit("sir", town(), values=values, **FITTING)


def test_a_late_place_shares_the_files_reference_date():
    table = km.fit("sir", towns()[:-1], **EACH).to_hub()
    assert set(table["reference_date"]) == {"2025-01-11"}
    assert table.groupby("location")["horizon"].min().to_dict() == {"06": 0, "US": -1}


@pytest.mark.parametrize("kind", ["fit", "Rt"])
def test_a_panel_for_each_place(fits, kind):
    assert [panel.get_title() or panel.get_title("left") for panel in fits.plot(kind=kind)] == ["06", "US"]


@pytest.mark.parametrize(
    "rows", [";population\n06;1.020.000\nUS;20.000", ',population\n06,"1,020,000"\nUS,20 000']
)
def test_those_values_are_read_as_a_data_file_is(rows, tmp_path):
    (tmp_path / "places.csv").write_text(f"location{rows}\n")
    found = km.fit("sir", towns(), values=tmp_path / "places.csv", **EACH | {"set": "N=population,I=20"})
    assert [found[label].model.parameters["N"] for label in found] == [1_020_000, 20_000]
