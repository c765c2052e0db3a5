"""Forecasting: one forecast of `respiratory`, and its whole backtest, on FluSight's files."""

import statistics

from inference import ABSENT, DATA
from timing import timed

import kermack as km

FILES = ("vintages.csv.gz", "locations.csv", "reference_forecasts.csv.gz")
OPTIONS = {"observe": "value=reports", "forecast": 4}


def _files():
    paths = [DATA / f"flusight_{name}" for name in FILES]
    return paths if all(path.exists() for path in paths) else None


def b11_forecast(rounds=5):
    """California from 153 weeks, from reading the file of revisions to the hub's rows."""
    if not (files := _files()):
        return ABSENT
    own = {"where": "location=06", "set": "N=39431263", "as_of": "2025-01-11", "levels": "hub", "threads": 1}
    first, *rest = (
        timed(lambda: km.fit("respiratory", files[0], **own, **OPTIONS).to_hub())[0]
        for _ in range(1 + rounds)
    )
    return {"ours": statistics.median(rest), "compile": max(first - statistics.median(rest), 0.0)}


def b11_backtest():
    """Every place and revision, on a local Dask cluster of two processes."""
    if not (files := _files()):
        return ABSENT
    from distributed import LocalCluster

    vintages, locations, others = files
    own = {"each": "location", "values": locations, "set": "N=population", "origins": ":", "against": others}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        seconds, found = timed(
            lambda: km.backtest("respiratory", vintages, scheduler=cluster, **own, **OPTIONS)
        )
    return {"ours": seconds, "failed": len(found.failed), **found.scores["Respiratory"]}
