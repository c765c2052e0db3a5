"""Estimate Rt from late, noisy reports, where the truth is known. See docs/tutorials/rt.md."""

import matplotlib.pyplot as plt

import kermack as km

plt.rc("axes.spines", top=False, right=False)

country = km.load("seir").set(N=2e7, I=100, sigma=0.25, gamma=0.25).replace(start="2024-01-01")
changes = {"times": [45, 52, 80, 87], "values": [0.5, 0.2, 0.2, 0.31], "interpolation": "linear"}
reports = "cases ~ negbin(0.3 * delay(new(infection), 8, 4), 30)"
run = km.simulate(country.set(beta=changes), until=130, observe=reports, seed=1)
data = {"date": run.dates, "cases": run["cases"]}
days, truth = run.dates[1:], run["beta / gamma * S / N"][1:]

law = "cases ~ negbin(0.3 * delay(new(infection), 8, 4))"
fit = km.fit(country, data, observe=law, free="I", drift="beta")
print(fit)
print(f"Mean error {abs(fit.Rt.value - truth).mean():.3f}; truly below 1 from {days[truth < 1][0]}")
print(f"The band holds the truth on {((fit.Rt.low <= truth) & (truth <= fit.Rt.high)).mean():.0%} of days")
fit.plot()
plt.gcf().axes[-1].plot(days, truth, color="#D55E00", linestyle=":")
plt.savefig("rt-fit.png", dpi=90)

# What could be known at the time.
_, axes = plt.subplots(1, 3, figsize=(10, 3), sharex=True, sharey=True, layout="constrained")
for ax, day in zip(axes, ("2024-02-22", "2024-02-29", "2024-03-07"), strict=True):
    early = km.fit(country, data, observe=law, free="I", drift="beta", to=day)
    _, value, low, high = (each[-1] for each in early.Rt)
    print(f"{day}: Rt {value:.2f} ({low:.2f} to {high:.2f}), above 1 with chance {early.chance_growing:.0%}")
    early.plot(ax, kind="Rt")
    ax.plot(days[:70], truth[:70], color="#D55E00", linestyle=":")
    ax.set(title=f"Reports to {day}", ylim=(0, 3))
    ax.label_outer()
plt.savefig("rt-early.png", dpi=90)

# What the assumptions do.
for name, model, mean in (
    ("as drawn", country, "0.3 * delay(new(infection), 8, 4)"),
    ("no delay", country, "0.3 * new(infection)"),
    ("twice the share", country, "0.6 * delay(new(infection), 8, 4)"),
    ("periods of 2 days", country.set(sigma=0.5, gamma=0.5), "0.3 * delay(new(infection), 8, 4)"),
):
    found = km.fit(model, data, observe=f"cases ~ negbin({mean})", free="I", drift="beta").Rt
    below = found.time[20:][found.value[20:] < 1][0]
    print(f"{name}: {found.value[30]:.2f} on {found.time[30]}, below 1 from {below}")
