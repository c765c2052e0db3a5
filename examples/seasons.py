"""Latency and seasons. See docs/tutorials/seasons.md."""

from math import pi

import matplotlib.pyplot as plt

import kermack as km

rates = {"beta": 2, "gamma": 1, "mu": 0.02}
plain = km.load("sir-demography").set(rates)
latent = km.load("seir-demography").set(rates, sigma=1 / 7)
forced = km.load("seir-seasonal").set(rates, sigma=1 / 7, amplitude=1, period=10 * pi)

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 3.4), layout="constrained")
for name, model, shade in (("SIR", plain, "#0072B2"), ("SEIR", latent, "#D55E00")):
    run, found = km.simulate(model, until=200, every=0.25), km.analyze(model)
    peak, period = run.peaks["I"], found.equilibria[-1].period
    print(f"{name}: R0 {found.R0:.2f}, peak {peak.value:.3f} on day {peak.time:.1f}, period {period:.1f}")
    left.plot(run.time, run["I"], color=shade, label=name)
# A sine is a cosine a quarter of a period late.
for name, phase, shade in (("cosine", 0, "#0072B2"), ("sine", pi / 2, "#D55E00")):
    run = km.simulate(forced.set(phase=phase), until=300, every=0.25)
    right.plot(run.time, run["I"], color=shade, label=name)
for ax, title in ((left, "Latency"), (right, "Seasons")):
    ax.set(title=title, xlabel="Time (days)", ylabel="I")
    ax.legend(frameon=False)
figure.savefig("seasons-latency.png", dpi=90)

for beta in (1.5, 2, 4):
    model = forced.set(beta=beta)
    found, period = km.analyze(model), km.spectrum(model).peaks[0].period
    print(f"beta {beta}: averaged R0 {found.R0_averaged:.3f}, threshold {found.R0:.3f}, period {period:.2f}")

measles = km.load("seir-seasonal").replace(time_unit="year")
measles = measles.set(beta=1000, sigma=365 / 8, gamma=73, mu=0.02, period=1)
measles = measles.set(S=0.06, E=0.001, I=0.001, R=0.938)

cycles = km.spectrum(measles.set(amplitude=0.2))
print(cycles)
cycles.plot()
plt.savefig("seasons-spectrum.png", dpi=90)

diagram = km.bifurcation(measles, "amplitude=0:0.3:121", starts=3)
print(diagram)
diagram.plot()
plt.savefig("seasons-doubling.png", dpi=90)
