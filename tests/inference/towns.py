"""Weekly reports of towns, and a quick way to fit them."""

import itertools

import numpy as np
import pandas as pd
from inference.outbreaks import cases

DATES = pd.date_range("2024-10-05", periods=14, freq="7D").strftime("%Y-%m-%d")
FITTING = {
    "set": {"N": 10_000, "I": 20, "gamma": 0.2},
    "observe": "value ~ poisson(new(infection))",
    "free": "beta",
    "starts": 1,
    "forecast": 2,
    "threads": 1,
}


def town(beta=0.3, seed=0, people=10_000):
    ends = 7.0 * np.arange(1, len(DATES) + 1)
    means = cases(ends, ends - 7, beta=beta, people=people)
    return pd.DataFrame({"date": DATES, "value": np.random.default_rng(seed).poisson(means)})


def towns():
    return pd.concat(
        [town(0.3).assign(location="06"), town(0.35, 1).assign(location="US")], ignore_index=True
    )


def revisions(table, newest=0.8):
    """The table as it was known a week after each row, when the last row had only a share of its value."""
    parts = []
    for last, known in itertools.pairwise(DATES[2:]):
        then = table[table["date"] <= last]
        values = np.where(then["date"] == last, (then["value"] * newest).round(), then["value"])
        parts.append(then.assign(as_of=known, value=values.astype(int)))
    return pd.concat(parts, ignore_index=True)
