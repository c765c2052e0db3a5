"""Control against prevention, in discrete time. See docs/tutorials/control.md."""

import matplotlib.pyplot as plt

import kermack as km

plt.rc("axes.spines", top=False, right=False)

daily = km.load("sir-contacts").set(duration=4)

# Measles in a school: quarantine once 5% are ill, or cut the contagion from the start.
school = daily.set(N=1000, I=1, contacts=20, contagion=0.2)
measures = {"quarantine": "when I >= 0.05 * N: contacts=2", "prevention": {"contagion": 0.015}}
measles = km.compare(school, measures, method="discrete", until=365)
print(measles)
axes = measles.plot()
axes[0].set_xlim(0, 150)
axes[0].set_title("Measles in a school of 1,000")
plt.savefig("control-measles.png", dpi=90)

# Influenza in a city: halve the contacts on either of two signals, or cut the contagion from the start.
city = daily.set(N=2_500_000, I=100, contacts=40, contagion=0.015)
plans = {
    "5% are ill": "when I >= 0.05 * N: contacts=20",
    "5% have been ill": "when N - S >= 0.05 * N: contacts=20",
    "prevention": {"contagion": 0.0085},
}
influenza = km.compare(city, plans, method="discrete", until=365)
print(influenza)
axes = influenza.plot()
axes[0].set_xlim(0, 180)
axes[0].set_title("Influenza in a city of 2.5 million")
plt.savefig("control-influenza.png", dpi=90)

# The same measures in continuous time.
print(km.compare(school, measures, until=365))
print(km.compare(city, plans, until=365))
quarantined = school.intervene(name="quarantine", when="I >= 0.05 * N", set={"contacts": 2})
_, axes = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
methods = {
    "Steps of a day": {"method": "discrete"},
    "Steps of 0.1 day": {"method": "discrete", "dt": 0.1, "every": 0.1},
    "ODE": {},
}
for ax, (title, method) in zip(axes, methods.items(), strict=True):
    run = km.simulate(quarantined, until=30, **method)
    run.plot(ax, of="I")
    ax.set_title(title)
    ax.set_ylim(0, 170)
    ax.get_legend().remove()
    ax.label_outer()
    [start] = run.interventions
    print(f"{title}: quarantine on day {start.time:.3g}, peak {run.peaks['I'].value:.1f}")
plt.savefig("control-steps.png", dpi=90)

# The best plan: four weeks of fewer contacts in the city, for the lowest peak.
closure = {"param": "begin=20,cut=20", "at": "begin for 28: contacts=cut", "free": "begin,cut"}
best = km.optimize(city, bounds="cut=0:40", minimize="peak(I)", until=200, **closure)
print(best)
best.plot().set_xlim(0, 150)
plt.savefig("control-best.png", dpi=90)
