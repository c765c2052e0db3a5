"""Forecasting a winter virus. See docs/tutorials/forecasting.md."""

import numpy as np
import pandas as pd

import kermack as km

weeks = pd.date_range("2023-07-01", "2025-05-31", freq="7D")
rng = np.random.default_rng(1)


def winter(peak, height, width):
    return height * np.exp(-np.hypot((weeks - pd.Timestamp(peak)).days / width, 1) + 1)


means = 6 + winter("2023-12-23", 420, 20) + winter("2025-01-25", 650, 22)
wobble = np.exp(np.convolve(rng.normal(0, 0.07, len(weeks)), np.ones(4), "same"))
weekly = pd.DataFrame({"date": weeks, "value": rng.poisson(means * wobble)})

options = {"set": "N=5e6", "observe": "value=reports", "forecast": 4}
fit = km.fit("respiratory", weekly, to="2024-12-14", **options)
print(fit)
np.ravel(fit.plot())[0].figure.savefig("forecasting-fit.png", dpi=90)
print(fit.to_hub().head(3))

past = km.backtest("respiratory", weekly, origins="2024-11-02:2025-05-03:4", threads=1, **options)
print(past)
past.plot().figure.savefig("forecasting-backtest.png", dpi=90)
past.plot(kind="scores")[0].figure.savefig("forecasting-scores.png", dpi=90)
