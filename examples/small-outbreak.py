"""Fit one small outbreak as if it were certain, and as the random thing it is. See docs/tutorials/small-outbreak.md."""

import matplotlib.pyplot as plt

import kermack as km

plt.rc("axes.spines", top=False, right=False)

village = km.load("sir").set(N=500, I=2, gamma=0.25)
law = "cases ~ binomial(new(infection), 0.6)"
cases = [
    0, 0, 0, 1, 1, 0, 2, 0, 3, 2, 3, 2, 0, 5, 10, 11, 10, 12, 16, 14, 6, 10, 13, 11, 8, 8, 15, 5, 7, 6,
    10, 5, 6, 1, 0, 2, 2, 2, 3, 1, 2, 1, 2, 3, 0, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0,
]  # fmt: skip
data = {"day": range(1, 61), "cases": cases}

smooth = km.fit(village, data, observe="cases ~ negbin(0.6 * new(infection))", free="beta")
random = km.fit(village, data, observe=law, free="beta", method="exact")
print(smooth, random, sep="\n\n")

_, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
for ax, fit, title in zip(axes, (smooth, random), ("The ODE", "The particle filter"), strict=True):
    curve, (value, low, high) = fit.curves["cases"], fit.derived["R0"]
    ax.fill_between(curve.time, curve.low, curve.high, alpha=0.25, linewidth=0)
    ax.plot(curve.time, curve.fitted)
    ax.plot(data["day"], data["cases"], "k.")
    ax.set(title=f"{title}: R0 {value:.2f} ({low:.2f} to {high:.2f})", xlabel="Day")
axes[0].set_ylabel("Cases reported")
plt.savefig("small-outbreak-fits.png", dpi=90)

random.plot(kind="traces")
plt.savefig("small-outbreak-traces.png", dpi=90)
km.likelihood(random.model, data, method="exact").plot()
plt.savefig("small-outbreak-filter.png", dpi=90)
