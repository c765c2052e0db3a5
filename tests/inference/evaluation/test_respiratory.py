"""The built-in model for forecasts, on the series that people have."""

import numpy as np
import pandas as pd
import pytest

import kermack as km

MODEL = km.load("respiratory").set(N=5e6)


def winters(first="2023-07-01", weeks=76):
    dates = pd.date_range(first, periods=weeks, freq="7D")
    means = 0.02 * np.exp(5 * (1 + np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 15) / 365.25)))
    return pd.DataFrame({"date": dates, "value": np.random.default_rng(0).poisson(means)})


def fitted(table, **more):
    return km.fit(MODEL, table, observe="value=reports", forecast=2, threads=1, **more)


SERIES = {
    "zeros all summer": lambda table: table,
    "missing weeks": lambda table: table.drop([30, 31, *range(45, 62), 73]),
    "ten rows": lambda table: table[-10:],
}


@pytest.mark.parametrize("kind", SERIES)
def test_a_forecast_holds_what_came_next(kind):
    table = winters(weeks=78)
    quantiles = fitted(SERIES[kind](table[:76])).forecast["value"].quantiles
    later = table["value"].to_numpy()[76:]
    assert (later / 4 < quantiles[0.025]).all()
    assert (quantiles[0.025] < later).all()
    assert (later < quantiles[0.975]).all()
    assert (quantiles[0.975] < 4 * later).all()


def test_a_year_of_zeros_forecasts_next_to_nothing():
    assert fitted(winters(weeks=60).assign(value=0)).forecast["value"].quantiles[0.975].max() < 10


def test_the_seasons_follow_the_calendar_and_start_in_january_without_one():
    def season(**start):
        return km.simulate(MODEL, until=365, seed=0, **start)["season"]

    plain, july = season(), season(start="2024-07-01")
    assert plain[0] > 1 > july[0]
    assert july[:100] == pytest.approx(plain[182:282], rel=1e-6)


def test_a_step_that_is_given_is_not_estimated_and_sets_the_width():
    def width(step):
        fit = fitted(winters()[-10:], drift=f"beta reverting step {step}")
        assert "step[beta]" not in fit.estimates
        assert "memory[beta]" in fit.estimates
        quantiles = fit.forecast["value"].quantiles
        return quantiles[0.975][-1] / quantiles[0.025][-1]

    assert width(0.05) > 1.5 * width(0.002)
    with pytest.raises(km.InputError, match="above 0"):
        width(0)
