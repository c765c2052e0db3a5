"""Dates, laws, constraints and hub files after a few slips: each gives finite figures, or a KermackError."""

import datetime
import math
import os
from random import Random

import numpy as np
import pytest
from fuzz.models import SCRAPS, damaged

import kermack as km

ROUNDS = int(os.environ.get("KERMACK_FUZZ", "1"))  # times as many cases
TOWN = km.load("sir").set(N=1000, I=10).replace(start="2020-03-01").declare(rho=0.5, day=3)
ROWS = {
    "date": [f"2020-03-0{day}" for day in range(2, 10)],
    "cases": [3, 4, 4, 7, 9, 8, 12, 15],
    "tested": [50] * 8,
}
DATES = [
    "2020-03-05",
    "2020-02-30",
    "0000-00-00",
    "9999-12-31",
    "2020-3-5",
    "5/3/2020",
    "T12:00",
    "T25:61",
    "+01:00",
    "Z",
]
WORDS = [
    "delay(",
    "weekday(",
    "negbin(",
    "peak(",
    "integral(",
    "~",
    "<=",
    "==",
    ", 0",
    ", -1",
    ", 1e9",
    "tested",
    "start",
]
HUB = (
    "model,reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value\n"
    + "".join(
        f"{model},2020-03-0{day},cases,0,2020-03-0{day},06,quantile,{level},{value}\n"
        for model in ("ours", "baseline")
        for day in (5, 6)
        for level, value in ((0.025, 1), (0.25, 5), (0.5, 7), (0.75, 9), (0.975, 20))
    )
)


def dates(slip, random, _):
    changes = random.choice(
        [
            {"at": slip("2020-03-05 until 2020-03-09T12:00: beta=beta/2")},
            {"at": slip("2020-03-02 every 2 last 2020-03-08: S -> R : 5")},
            {"when": slip("t >= 2020-03-05 + 2 and I > 5: beta=0.1")},
            {"set": slip("day=2020-03-05"), "at": "day: beta=0.1"},
            {"start": slip("2020-03-01")},
            {"until": slip("2020-03-20"), "every": 1e3},
        ]
    )
    return km.simulate(TOWN, **{"until": 20} | changes).final.values()


def laws(slip, random, _):
    law = random.choice(
        [
            "cases ~ negbin(weekday(rho * delay(new(infection), 2, 1)) + 0.1, 10)",
            "cases ~ betabinomial(tested, I / N, 20)",
            "cases + tested ~ student(I, 5, 4)",
            "cases ~ rounded(new(infection), sqrt(I))",
            "cases ~ lognormal(delay(I, 1, 0))",
        ]
    )
    return [km.likelihood(TOWN, ROWS, observe=slip(law)).log_likelihood]


def constraints(slip, random, _):
    limit = random.choice(
        ["peak(I) <= 300", "1 <= day <= 2020-03-09", "integral(I) + total(infection) >= 5 * day"]
    )
    plan = {"at": "day: beta=0.1", "free": "day", "until": 10, "starts": 1, "method": "discrete"}
    best = km.optimize(TOWN, minimize="R", subject_to=slip(limit), **plan)
    return [best.objective, *(each["value"] for each in best.constraints.values())]


def hubs(slip, _, folder):
    (folder / "hub.csv").write_bytes(slip(HUB).encode(errors="surrogatepass"))
    truth = {"date": ROWS["date"], "location": ["06"] * 8, "value": ROWS["cases"]}
    return [each["wis"] for each in km.score(folder / "hub.csv", truth).scores.values()]


@pytest.mark.parametrize(("parser", "count"), [(dates, 150), (laws, 100), (constraints, 60), (hubs, 100)])
def test_a_slip_is_read_or_explained(parser, count, tmp_path):
    read = 0
    for random in map(Random, range(count * ROUNDS)):

        def slip(text, random=random):
            for _ in range(random.choice([1, 1, 1, 2, 3])):
                text = damaged(random, text, random.choice([SCRAPS, DATES, WORDS, "0123456789"]))
            return text

        try:
            figures = list(parser(slip, random, tmp_path))
        except km.KermackError as error:
            assert str(error)
        else:
            read += 1
            assert all(map(math.isfinite, figures))
    assert 0 < read < count * ROUNDS


def test_any_date_is_its_days_since_the_start():
    for days in np.random.default_rng(0).integers(-40_000, 40_000, 100).tolist():
        date = datetime.date(2020, 3, 1) + datetime.timedelta(days)
        assert TOWN.set(day=f"{date} - 2").parameters["day"] == days - 2


@pytest.mark.parametrize("until", ["2020-03-20T25:61", "2020-02-30", "2020-03-20T12:00:99"])
def test_a_moment_that_does_not_exist(until):
    with pytest.raises(km.InputError, match="year-month-day"):
        km.simulate(TOWN, until=until)
