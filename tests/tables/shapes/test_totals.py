"""Totals that are nested, inexact or partly hidden, and large places that are no totals."""

import re

import numpy as np
import pytest

from kermack.tables.shapes import read_data


def table(series, header="area"):
    rows = [
        f"{np.datetime64('2024-03-01') + i},{name},{value}"
        for name, values in series.items()
        for i, value in enumerate(values)
    ]
    return "\n".join([f"date,{header},cases", *rows]).encode()


def districts(seed=0, days=21, count=4):
    return np.random.default_rng(seed).integers(20, 90, (count, days))


def advised(source, **options):
    """The sum that the one warning about totals leads to."""
    (warning,) = [text for text in read_data(source, sum=True, **options).warnings if "--where" in text]
    data = read_data(source, sum=True, where=re.findall(r'--where "(.*?)"', warning), **options)
    assert data.warnings == []
    return data["cases"].tolist()


@pytest.mark.parametrize("typed", [True, False])
@pytest.mark.parametrize("top", ["exact", "near", "absent", "ragged"])
def test_nested_levels(typed, top):
    a, b, c, d = parts = districts()
    whole = parts.sum(axis=0) * (11 if top == "near" else 10) // 10
    series = {"nation,England": whole, "region,North": a + b, "region,South": c + d}
    series |= {"utla,A": a, "utla,C": c, "utla,B": b, "utla,D": d}
    for name in {"absent": ["nation,England"], "ragged": ["utla,C", "utla,D"]}.get(top, []):
        del series[name]
    if not typed:
        series = {name.split(",")[1]: values for name, values in series.items()}
    assert advised(table(series, "area_type,area" if typed else "area")) == whole.tolist()


def test_regions_of_only_one_nation():
    a, b, c, d = districts(days=5)
    series = {"nation,England": a + b + c, "nation,Wales": d, "region,A": a, "region,B": b, "region,C": c}
    assert advised(table(series, "area_type,area")) == (a + b + c + d).tolist()


@pytest.mark.parametrize("mark", ["*", "<5", ""])
@pytest.mark.parametrize("every", [1, 2])
def test_a_part_is_suppressed(mark, every):
    a, b, c, d = parts = districts(days=40 if every == 1 else 4)
    hidden = [value if i % every else mark for i, value in enumerate(d)]
    source = table({"Scotland": parts.sum(axis=0), "A": a, "B": b, "C": c, "D": hidden})
    assert advised(source, missing=mark) == parts.sum(axis=0).tolist()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("running", [False, True])
def test_a_tenth_belongs_to_no_state(seed, running):
    parts = districts(seed)
    whole = parts.sum(axis=0) + np.random.default_rng(seed).poisson(0.1 * parts.sum(axis=0))
    if running:
        parts, whole = parts.cumsum(axis=1), whole.cumsum()
    assert advised(table({"Deutschland": whole, **dict(zip("ABCD", parts, strict=True))})) == whole.tolist()


def large_place(seed):
    """Places on one epidemic curve, of which one is about as large as the rest, or as half of them."""
    rng = np.random.default_rng(seed)
    days, shares = rng.choice([7, 14, 30, 90]), rng.dirichlet(np.full(rng.integers(2, 12), 2))
    shares = np.append(rng.choice([0.35, 0.5, 1, 1.05, 1.1, 1.25, 2]), shares)
    curve = 10 ** rng.uniform(1.5, 4) * np.exp(-(np.linspace(-1.5, rng.uniform(0, 1.5), days) ** 2))
    noise = rng.lognormal(0, rng.choice([0, 0.1, 0.3]), (len(shares), days))
    counts = rng.poisson(np.outer(shares, curve) * noise)
    cells = (counts.cumsum(axis=1) if rng.random() < 0.25 else counts).astype(object)
    cells[rng.random(cells.shape) < rng.choice([0, 0.1])] = "NA"
    return table({f"P{i}": row for i, row in enumerate(cells)})


def test_a_place_that_is_merely_large():
    assert [seed for seed in range(300) if read_data(large_place(seed), sum=True).warnings] == []


@pytest.mark.parametrize("name", ["jhu_confirmed_global_wide.csv", "ecdc_long_ddmmyyyy.csv"])
def test_real_countries_are_no_totals(real_data, name):
    assert not [text for text in read_data(real_data / name, sum=True).warnings if "--where" in text]
