"""Whom to vaccinate first. The numbers are invented. See docs/tutorials/whom-to-vaccinate.md."""

import matplotlib.pyplot as plt
import numpy as np

import kermack as km

plt.rc("axes.spines", top=False, right=False)

town = km.loads("""
name = "A town of 100,000"
infected = ["I"]

[strata]
age = ["0-19", "20-64", "65+"]

[compartments]
S = "N - I - V"
I = 10
R = 0
D = 0
V = "min(doses * share, N - I)"

[parameters]
N = { by = "age", value = [24000, 56000, 20000] }
C = { by = ["age", "age"], value = [[12, 4.9, 0.5], [2.1, 7, 1], [0.6, 2.8, 2.5]] }
fatality = { by = "age", value = [0.0001, 0.002, 0.03] }
share = { by = "age", value = [0.24, 0.56, 0.2] }
doses = 0
beta = 0.03
gamma = 0.25

[flows]
infection = "S -> I : beta * S * (C @ (I / N))"
recovery = "I -> R : (1 - fatality) * gamma * I"
death = "I -> D : fatality * gamma * I"
""")
plain = km.simulate(town, until=150)
plain.plot(by="age", of="I / N")
plt.ylabel("Share of the group who are ill")
plt.savefig("whom-to-vaccinate-ages.png", dpi=90)
print(f"R0 is {km.analyze(town).R0:.3g}")

SHARES = {"young": [1, 0, 0], "adults": [0, 1, 0], "old": [0, 0, 1], "everyone alike": [0.24, 0.56, 0.2]}
plans = {name: {"doses": 8000, "share": share} for name, share in SHARES.items()}
print(km.compare(town, plans, until=1000))
deaths = km.compare(town, plans, cases="death", until=1000)
print(deaths)
deaths.plot()[0].set_xlim(0, 200)
plt.savefig("whom-to-vaccinate-plans.png", dpi=90)

# The best choice depends on the supply, and on how fast the disease spreads.
doses = np.linspace(0, 19_900, 60)
_, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for ax, beta in zip(axes, (0.03, 0.05), strict=True):
    for (name, share), colour in zip(
        SHARES.items(), ("#0072B2", "#D55E00", "#009E73", "#CC79A7"), strict=True
    ):
        died = km.sweep(town.set(beta=beta, share=share), {"doses": doses}, until=2000).totals["death"]
        ax.plot(doses, died, color=colour, label=name)
        print(f"beta {beta}, {name}: {died[0]:.0f} die with no doses, {died[-1]:.0f} with {doses[-1]:,.0f}")
    ax.set(xlabel="Doses", ylabel="Deaths", xlim=(0, 20_000), ylim=0, xticks=range(0, 20_001, 5000))
    ax.set_title(f"$R_0$ = {km.analyze(town.set(beta=beta)).R0:.2g}")
axes[-1].legend(frameon=False)
plt.savefig("whom-to-vaccinate-supply.png", dpi=90)

# The best plan may split the doses.
for supply in (4000, 30_000):
    best = km.optimize(
        town.set(doses=supply),
        free="share",
        bounds="share=0:1",
        minimize="total(death)",
        subject_to="sum(share) == 1",
        until=2000,
    )
    print(supply, {name: round(share, 3) for name, share in best.values.items()}, f"{best.objective:.1f} die")
