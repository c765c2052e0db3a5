"""Fit the boarding-school outbreak, then vaccinate. See docs/tutorials/boarding-school.md."""

import matplotlib.pyplot as plt

import kermack as km

school = km.load("sir").set(N=763, I=1)
fit = km.fit(school, "boarding-school", observe={"in_bed": "I"}, free=["beta", "gamma"])
print(fit)
fit.plot()
plt.savefig("boarding-school-fit.png", dpi=90)

# Vaccinated boys start in R. The model makes S whoever is left.
plans = km.compare(fit.model, {f"{boys} vaccinated": {"R": boys} for boys in (50, 300, 560)}, until=200)
print(plans)
plans.plot()[0].set_xlim(0, 30)
plt.savefig("boarding-school-vaccinated.png", dpi=90)

coverage = km.sweep(fit.model, "R=0:760:153", until=1000)
ax = coverage.plot(outcome="final_size")
needed = 763 * fit.to_dict()["derived"]["herd_immunity"]["value"]
ax.plot([0, 762], [762, 0], ":", color="black")
ax.annotate("boys left susceptible", (250, 535))
ax.axvline(needed, color="grey", linestyle="--", linewidth=0.8)
ax.annotate(f"herd immunity: {needed:.0f} boys", (needed + 8, 700), color="grey")
ax.set(title="", xlabel="Boys vaccinated", ylabel="Further infections", xlim=(0, 800), ylim=(-5, 780))
plt.savefig("boarding-school-coverage.png", dpi=90)
print(f"Herd immunity takes {needed:.1f} boys")
