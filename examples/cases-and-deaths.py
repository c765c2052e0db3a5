"""From an agency's kind of file to a fit of cases and deaths. See docs/tutorials/cases-and-deaths.md."""

import matplotlib.pyplot as plt

import kermack as km

# The outbreak is invented. kermack draws its reports, and they are written as an agency might write them.
city = km.load("seir").set(N=2e6, I=40, sigma=0.25, gamma=0.25)
truth = city.set(beta=0.7).intervene(at="2024-03-18", set={"beta": "0.25 * beta"})
reports = [
    "cases ~ negbin(weekday(0.3 * delay(new(onset), 5, 3), 1.3, 1.2, 1.1, 1.1, 1.1, 0.7, 0.5), 30)",
    "deaths ~ poisson(0.01 * delay(new(onset), 16, 7))",
]
run = km.simulate(truth, start="2024-02-05", until="2024-05-12", observe=reports, seed=1)
table = run.to_pandas().assign(total_deaths=run["deaths"].cumsum().astype(int))[14:]
table[["date", "cases", "total_deaths"]].to_csv("agency.csv", sep=";", date_format="%d.%m.%Y", index=False)
print(km.data("agency.csv"))

model = km.loads("""
name = "City"
start = 2024-02-05
infected = ["E", "I"]

[compartments]
S = "N - I"
E = 0
I = 10
R = 0

[parameters]
N = 2e6
beta = 0.5
kept = 0.5
rho = { value = 0.3, min = 0, max = 1 }
fatality = { value = 0.02, min = 0, max = 1 }
wait = 12

[flows]
infection = "S -> E : beta * S * I / N"
onset = "E -> I : E / 4"
recovery = "I -> R : I / 4"

[[interventions]]
name = "lockdown"
at = 2024-03-18
set = { beta = "kept * beta" }

[observations]
cases = "negbin(weekday(rho * delay(new(onset), 5, 3)))"
total_deaths = "poisson(fatality * delay(new(onset), wait, 7))"

[fit]
free = ["beta", "I", "kept", "fatality", "wait"]
difference = ["total_deaths"]
""")
fit = km.fit(model, "agency.csv", starts=4)
print(fit)
fit.plot()
plt.savefig("cases-and-deaths-fit.png", dpi=90)
fit.plot(kind="residuals")
plt.savefig("cases-and-deaths-residuals.png", dpi=90)
infected = fit.band("1 - S / N")
print(f"Infected by the end: {infected.value[-1]:.2%} ({infected.low[-1]:.2%} to {infected.high[-1]:.2%})")
print(f"The truth: {run['1 - S / N'][-1]:.2%}")

sooner = "a week sooner: without lockdown; at 2024-03-11: beta=kept*beta"
print(km.compare(fit.model, sooner, until="2024-12-31"))
