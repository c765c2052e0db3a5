"""Waning and maternal immunity, and a model of one's own. See docs/tutorials/immunity.md."""

import matplotlib.pyplot as plt

import kermack as km

rates = {"beta": 0.6, "sigma": 0.2, "gamma": 0.2, "mu": 0.001}
models = {
    "lifelong": km.load("seir-demography").set(rates),
    "lifelong, maternal": km.load("mseir").set(rates, delta=1 / 180),
    "waning": km.load("seirs").set(rates, omega=1 / 200),
    "waning, maternal": km.load("mseirs").set(rates, omega=1 / 200, delta=1 / 180),
}
figure, ax = plt.subplots(figsize=(7.5, 3.8), layout="constrained")
for name, model in models.items():
    found, run = km.analyze(model), km.simulate(model, until=1500)
    rest = found.equilibria[-1]
    print(f"{name}: R0 {found.R0:.2f}, I {rest.state['I']:.4f}, period {rest.period:.0f}")
    shade = "#D55E00" if "waning" in name else "#0072B2"
    ax.plot(run.time, run["I"], "--" if "maternal" in name else "-", color=shade, linewidth=1.3, label=name)
ax.set(xlabel="Time (days)", ylabel="I", xlim=(0, 1500), ylim=(0, 0.05))
ax.legend(frameon=False, title="Immunity")
figure.savefig("immunity-waning.png", dpi=90)

own = km.loads("""
name = "Waning immunity and a leaky vaccine"
infected = ["I"]

[compartments]
S = "1 - V - I - R"
V = 0
I = 0.001
R = 0

[parameters]
beta = 0.6
gamma = 0.2
omega = { value = 0.005, doc = "rate at which protection wanes" }
nu = { value = 0.004, min = 0, doc = "vaccinations per susceptible" }
efficacy = { value = 0.8, min = 0, max = 1 }

[definitions]
force = "beta * I / N"

[flows]
infection = "S -> I : force * S"
breakthrough = "V -> I : (1 - efficacy) * force * V"
recovery = "I -> R : gamma * I"
vaccination = "S -> V : nu * S"
waning = "R -> S : omega * R"
lapse = "V -> S : omega * V"
""")
print(f"R0 with vaccination: {km.analyze(own).R0:.3f}")

diagram = km.bifurcation(own, "nu=0:0.04:21")
print(diagram)
diagram.plot()
plt.savefig("immunity-vaccination.png", dpi=90)

print(km.sensitivity(own, samples=64, seed=1).elasticities["R0"])
