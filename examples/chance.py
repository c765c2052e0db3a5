"""Chance in small outbreaks. See docs/tutorials/chance.md."""

import matplotlib.pyplot as plt
import numpy as np

import kermack as km

plt.rc("axes.spines", top=False, right=False)

# One case in a school of 763, many times over.
school = km.load("sir").set(N=763, I=1, beta=1.665, gamma=0.448)
outbreaks = km.simulate(school, until=40, method="exact", runs=4000, seed=1)
print(outbreaks)
outbreaks.plot()[0].set_xlim(0, 25)
plt.savefig("chance-school.png", dpi=90)
major = outbreaks.final_size > 76
print(f"Major outbreaks infect {outbreaks.final_size[major].mean():.0f} more on average")
print(f"The ODE infects {km.simulate(school, until=40).totals['infection']:.0f} more")

# Early extinction against the number of first cases, beside the branching process's (1 / R0)^k.
r0 = 1.665 / 0.448
for k in (1, 2, 3, 5):
    share = km.simulate(school.set(I=k), until=60, method="exact", runs=10_000, seed=k).extinction
    print(f"{k} first cases: {share:.4f} die out early; branching process {r0**-k:.4f}")

# In a ward of 20 there is no clean gap between small and large outbreaks.
_, axes = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")
for ax, people in zip(axes, (20, 100, 500), strict=True):
    group = km.load("sir").set(N=people, I=1, beta=2, gamma=1)
    sizes = km.simulate(group, until=100, every=100, method="exact", runs=20_000, seed=1).final_size
    edges = np.linspace(0, people, 21) - 0.5
    ax.hist(
        sizes, edges, weights=np.full(len(sizes), 1 / len(sizes)), color=km.colours(group)["I"], rwidth=0.9
    )
    ax.set(xlabel="Further infections", ylabel="Share of runs", ylim=(0, 0.55))
    ax.set_title(f"{people} people")
    ax.locator_params("x", steps=[1, 2, 5, 10])
    ax.label_outer()
    print(f"{people} people: {np.mean(sizes == 0):.3f} infect nobody; the mean is {sizes.mean():.2f}")
plt.savefig("chance-sizes.png", dpi=90)

# Vaccination makes a major outbreak both smaller and rarer.
vaccinated = km.compare(school, {"300 vaccinated": {"R": 300}}, until=60, method="exact", runs=4000, seed=1)
print(vaccinated)
for name in vaccinated:
    print(f"{name}: {vaccinated[name].extinction:.1%} die out early")
