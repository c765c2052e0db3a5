"""Births, deaths and damped waves. See docs/tutorials/waves.md."""

import matplotlib.pyplot as plt

import kermack as km

town = km.load("sir-demography").set(beta=0.5, gamma=0.1, mu=0.005)
print(km.analyze(town))

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 3.8), layout="constrained")
km.simulate(town, until=700).plot(left)
km.phase(town, starts=1).plot(right)
left.set_title("")
right.set_title("")
figure.savefig("waves-damped.png", dpi=90)

figure, panels = plt.subplots(1, 3, figsize=(10.5, 3.2), layout="constrained")
for ax, beta in zip(panels, (1.5, 2, 4), strict=True):
    cycles = km.spectrum(town.set(beta=beta, gamma=1, mu=0.02), skip=200, until=600)
    print(f"beta {beta}: natural period {cycles.natural_period:.2f}, peak at {cycles.peaks[0].period:.2f}")
    cycles.plot(ax)
    ax.get_legend().remove()
    ax.set(title=f"beta = {beta}", xlim=(0, 0.08))
figure.savefig("waves-spectrum.png", dpi=90)

figure, panels = plt.subplots(2, 2, figsize=(9, 5), sharex=True, sharey="row", layout="constrained")
for (above, below), name in zip(panels.T, ("sir-demography", "sir-mortality"), strict=True):
    for rho, shade in zip((0, 0.5, 0.9, 1), ("#999999", "#0072B2", "#D55E00", "#000000"), strict=True):
        try:
            model = km.load(name).set(beta=0.5, gamma=0.1, mu=0.005, rho=rho)
            run = km.simulate(model, until=600)
        except km.KermackError as error:
            print(f"{name}, rho {rho}: {error}")
            continue
        found = km.analyze(model)
        (rest,) = (each.state for each in found.equilibria if each.stable)
        print(f"{name}, rho {rho}: R0 {found.R0:.2f}, I {rest['I']:.4f}, alive {sum(rest.values()):.3f}")
        above.plot(run.time, run["I"], color=shade, linewidth=1.2, label=f"rho = {rho}")
        below.plot(run.time, run["S + I + R"], color=shade, linewidth=1.2)
    above.set_title(name)
    above.legend(frameon=False)
    below.set_xlabel("Time (days)")
panels[0, 0].set_ylabel("I")
panels[1, 0].set_ylabel("Alive, S + I + R")
figure.savefig("waves-mortality.png", dpi=90)
