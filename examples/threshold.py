"""The epidemic threshold and the final size. See docs/tutorials/threshold.md."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import lambertw

import kermack as km

plt.rc("axes.spines", top=False, right=False)

# Twelve epidemics, as curves and in the phase plane.
grid = km.sweep("sir", {"beta": [0.8, 1.5, 2, 4], "gamma": [0.5, 1, 1.5]}, until=30)
print(grid)
grid.plot()[0, 0].figure.set_size_inches(8.4, 6.4)
plt.savefig("threshold-curves.png", dpi=80)
grid.plot(kind="phase")[0, 0].figure.set_size_inches(8.4, 6.4)
plt.savefig("threshold-phase.png", dpi=80)

# The final size against R0, beside the root of z = 1 - exp(-R0 z).
seeded = km.load("sir-scaled").set(I=1e-6)
sizes = km.sweep(seeded, "R0=0.1:5:197", until=2000)
ax = sizes.plot(outcome="final_size")
r0 = np.array([1.25, 1.5, 2, 3, 4])
theory = 1 + lambertw(-r0 * np.exp(-r0)).real / r0
ax.plot(r0, theory, "o", color="black", label="final-size equation")
ax.plot(
    sizes.values["R0"],
    1 - 1 / np.maximum(sizes.values["R0"], 1),
    ":",
    color="black",
    label="herd immunity, $1 - 1/R_0$",
)
ax.legend(frameon=False, loc="lower right")
ax.set(title="", xlabel="$R_0$", ylabel="Fraction ever infected")
plt.savefig("threshold-size.png", dpi=90)
for value, simulated, exact in zip(
    r0, np.interp(r0, sizes.values["R0"], sizes.final_size), theory, strict=True
):
    print(
        f"R0 {value:g}: final size {simulated:.4f}, equation {exact:.4f}, herd immunity {1 - 1 / value:.4f}"
    )

# One epidemic in counts, in fractions, and in infectious periods.
beta, gamma = 0.71, 1 / 2.8
forms = {
    "Counts": km.simulate("sir", set={"N": 1e6, "I": 1e4, "beta": beta, "gamma": gamma}, until=42),
    "Fractions": km.simulate("sir", set={"I": 0.01, "beta": beta, "gamma": gamma}, until=42),
    "Scaled time": km.simulate("sir-scaled", set={"I": 0.01, "R0": beta / gamma}, until=42 * gamma),
}
_, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for ax, (title, run) in zip(axes, forms.items(), strict=True):
    run.plot(ax)
    ax.set_title(title)
    ax.get_legend().set_visible(ax is axes[-1])
    print(f"{title}: peak {run.peaks['I'].value:.6g} at time {run.peaks['I'].time:.4g}")
plt.savefig("threshold-units.png", dpi=90)
