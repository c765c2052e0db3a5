"""Agencies' own downloads."""

import numpy as np

from kermack.tables.shapes.matrices import read_labelled
from kermack.tables.shapes.read import Source, read_data


def extent(data):
    return len(data.time), str(data.time[0]), str(data.time[-1])


def test_wide(real_data):
    data = read_data(real_data / "jhu_confirmed_global_wide.csv", where="Country/Region=Australia")
    assert extent(data)[:2] == (76, "2020-01-22")
    assert data["count"][-1] == 5797
    assert "up to 8" in data.warnings[0]


def test_long_and_newest_first(real_data):
    data = read_data(real_data / "ecdc_long_ddmmyyyy.csv", where="countriesAndTerritories=Italy")
    assert len(data.time) == 259
    assert (np.diff(data.time).astype(int) == 1).all()
    assert (data["cases"].sum(), data["cases"].min()) == (287753, -148)


def test_german_numbers_and_footer(real_data):
    data = read_data(real_data / "rki_nowcasting_semicolon.csv")
    assert extent(data) == (360, "2020-03-02", "2021-02-24")
    assert next(iter(data.columns.values())).sum() == 2411556


def test_mmwr_weeks(real_data):
    data = read_data(real_data / "cdc_ILINet_national.csv")
    assert extent(data)[:2] == (1095, "1997-10-04")
    assert (np.diff(data.time).astype(int) == 7).all()
    assert data["ILITOTAL"].sum() == 9468903
    assert np.isnan(data["age 25-49"][0])


def test_line_list(real_data):
    data = read_data(real_data / "measles_hagelloch_1861_linelist.csv", time="date_of_rash")
    assert extent(data) == (86, "1861-11-03", "1862-01-27")
    assert (data["count"].sum(), data["count"].max(), data["count"].min()) == (188, 26, 0)
    assert str(data.time[data["count"].argmax()]) == "1861-12-07"


def test_contacts_and_population(real_data):
    contacts = read_labelled(real_data / "prem2021_GBR_all_16x16.csv")
    assert contacts.row_labels == contacts.column_labels
    assert round(max(abs(np.linalg.eigvals(contacts.values))), 5) == 14.38089
    people = read_labelled(real_data / "un_population_by_age_2020_GBR.csv")
    assert people.column_labels == [f"age{age}" for age in range(0, 101, 5)]
    assert people.values[0, 1] == 4119.566


def test_revisions(real_data):
    source = Source(real_data / "flusight_vintages.csv.gz")
    assert (len(source.revisions), len(source.labels("location"))) == (85, 10)
    data = source.read(where={"location": "06"}, as_of=source.revisions[0])
    assert (list(data), len(data.time), data["value"][:3].tolist()) == (["value"], 87, [36, 15, 27])


def test_a_nation_among_its_states(real_data):
    (warning,) = read_data(real_data / "flusight_admissions.csv", sum=True).warnings
    assert '"location=US"' in warning
