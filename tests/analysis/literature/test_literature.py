"""Models from the epidemic literature, against answers from closed forms and hand-written equations.

Each `@answers` function is named after a model file. It takes that file's parameters, with `X_0` for the
initial value of X, and returns the right value of each figure. `THRESHOLDS` holds the closed forms of R0.
"""

import tomllib
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import kermack as km

MODELS = Path(__file__).parent / "models"
END = 2000  # every closed outbreak here is long over by then
CASES = []


def source(name):
    return tomllib.loads((MODELS / f"{name}.toml").read_text(encoding="utf-8"))


def values(name):
    file = source(name)
    given = {key: np.array(x["value"]) if isinstance(x, dict) else x for key, x in file["parameters"].items()}
    return SimpleNamespace(**given, **{f"{key}_0": x for key, x in file["compartments"].items()})


def changed(p, **changes):
    return SimpleNamespace(**vars(p) | changes)


def start(p, names):
    return [getattr(p, f"{name}_0") for name in names.split()]


def headcount(p, names):
    return sum(start(p, names))


def radius(matrix):
    return max(abs(np.linalg.eigvals(matrix)))


def solve(rates, state, until=END, events=None):
    return solve_ivp(lambda t, y: rates(*y), (0, until), state, "LSODA", events=events, rtol=1e-9, atol=1e-10)


def outbreak(rates, state, peak_of):
    """The fall in the first variable, and the time and height of the peak in the sum of those indexed."""
    run = solve(rates, state, events=lambda t, y: np.array(rates(*y))[peak_of].sum())
    heights = run.y_events[0][:, peak_of].sum(axis=1)
    return state[0] - run.y[0, -1], (run.t_events[0][heights.argmax()], heights.max())


def fixed_point(step, size):
    """The least fixed point of an increasing map, such as the generating function of a branching process."""
    q = np.zeros(size)
    for _ in range(500):
        q = np.array(step(*q))
    return q


def roots(f, top):
    grid = np.geomspace(1e-7 * top, top, 300)
    return [brentq(f, grid[i], grid[i + 1]) for i in np.flatnonzero(np.diff(np.sign(f(grid))))]


def periodic_threshold(p, transmission, period):
    """The divisor of transmission at which a few SEIR cases do not grow over a period."""

    def log_multiplier(divisor):
        def rates(t, y):
            latent = y[0]  # the share of cases in E; y[1] is the logarithm of all cases
            new = transmission(t) / divisor * (1 - latent)
            growth = new - p.gamma * (1 - latent) - p.mu
            return [new - (p.sigma + p.mu + growth) * latent, growth]

        share = 0.5
        for _ in range(2):  # the first period settles the share
            share, gain = solve_ivp(rates, (0, period), [share, 0], "LSODA", rtol=1e-9, atol=1e-10).y[:, -1]
        return gain

    return brentq(log_multiplier, 0.5, 4, xtol=1e-8)


def herd(share, susceptible):
    return {"herd_immunity": share, "to_vaccinate": share * susceptible}


def sizes(infections, people, seeds):
    same = dict.fromkeys(["final_size", "simulate"], infections)
    return same | {"attack_rate": infections / people, "total_infected": infections + seeds}


def scenario(name, value, baseline, infections):
    return {("sweep", name, value): infections, ("averted", name, value): baseline - infections}


RENEWED = {"final_size": None, "attack_rate": None}


def west_nile_R0(p):
    birds = headcount(p, "Sb Ib")
    hosts = birds + p.w * p.Sh_0
    per_bird = p.a * p.pm * p.emergence / p.mu / hosts / (p.gb + p.db)
    return np.sqrt(per_bird * p.k / (p.k + p.mu) * p.a * p.pb * birds / hosts / p.mu)


def zika_routes(p):
    by_mosquito = p.a**2 * p.b * p.c * p.emergence / (p.mu**2 * p.gamma * headcount(p, "Sh Ih"))
    return p.sexual / p.gamma, by_mosquito


def quarantine_offspring(p):
    """The infections that a case will yet cause, from I and from Q."""
    isolated = p.beta * p.leak_j / p.discharge
    return (p.beta + p.isolate * isolated) / (p.isolate + p.gamma), p.beta * p.leak_q / p.sigma + isolated


def tuberculosis_R0(p):
    time_ill = 1 / (p.cure + p.fatal + p.mu - p.cure * p.relapse / (p.relapse + p.mu))
    return p.beta * p.recruits / p.mu * (p.fast + (1 - p.fast) * p.slow / (p.slow + p.mu)) * time_ill


def hepatitis_matrix(p):
    carrier = np.array([p.beta * p.weak, p.mu * p.vertical]) / (p.clear + p.mu)
    acute = (np.array([p.beta, 0]) + p.chronic * p.gamma * carrier) / (p.gamma + p.mu)
    return np.column_stack([acute, carrier])


def maternal_susceptible(p):
    return 1 / (1 + p.phi / p.mu + p.phi / (p.delta + p.mu))


def seir_R0(p):
    return p.beta * p.sigma / ((p.sigma + p.mu) * (p.gamma + p.mu))


THRESHOLDS = {
    "west_nile": west_nile_R0,
    "chikungunya": lambda p: np.sqrt(
        p.a**2 * p.b * p.c * p.Sv_0 / headcount(p, "Sh Ih") * p.k / ((p.k + p.mu) * p.mu * p.gamma)
    ),
    "malaria_shares": lambda p: np.sqrt(p.m * p.a**2 * p.b * p.c * p.k / ((p.k + p.mu) * p.mu * p.r)),
    "zika": lambda p: max(np.roots([-1, *zika_routes(p)])),
    "cholera_endemic": lambda p: np.sqrt(
        p.a * headcount(p, "S I") * p.shed / (p.K * p.decay * (p.gamma + p.mu))
    ),
    "cholera_hyperinfectious": lambda p: (
        p.a * headcount(p, "S I") * p.shed / p.gamma * (1 / (p.KH * p.chi) + 1 / (p.KL * p.decay))
    ),
    "eclipse": lambda p: np.sqrt(p.burst / p.delta * p.beta * p.T_0 / (p.c + p.beta * p.T_0)),
    "hiv_ctl": lambda p: p.beta * p.supply * p.k / (p.a * p.d * p.u),
    "take_and_degree": lambda p: (
        p.beta / p.gamma * (p.S_0 + p.I_0 + p.leak * p.V_0) / headcount(p, "S V P O I")
    ),
    "leaky_routine": lambda p: (
        p.beta / (p.gamma + p.mu) * (p.mu + p.theta + p.leak * p.phi) / (p.mu + p.theta + p.phi)
    ),
    "pulsed_seir": seir_R0,
    "quarantine": lambda p: np.dot([1 - p.traced, p.traced], quarantine_offspring(p)),
    "funerals": lambda p: (
        (p.bi + p.admit * p.bh / p.leave + p.fatal * p.gamma * p.bf / p.bury) / (p.admit + p.gamma)
    ),
    "power_incidence": lambda p: p.beta / p.gamma,
    "saturated_treatment": lambda p: p.beta * p.recruits / p.mu / (p.mu + p.gamma + p.cure),
    "tuberculosis": tuberculosis_R0,
    "hepatitis_b": lambda p: radius(hepatitis_matrix(p)),
    "maternal": lambda p: p.beta / (p.gamma + p.mu) * maternal_susceptible(p),
    "two_strains": lambda p: max(p.beta1 / p.gamma1, p.beta2 / p.gamma2),
    "two_sexes": lambda p: np.sqrt(p.to_f * p.to_m / (p.gf * p.gm)),
    "erlang_implicit": lambda p: p.beta / p.gamma,
    "growing_hiv": lambda p: (p.beta_a + p.settle * p.beta_c / (p.progress + p.mu)) / (p.settle + p.mu),
}


def answers(function):
    name = function.__name__
    p = values(name)
    if name in THRESHOLDS:
        p.R0 = THRESHOLDS[name](p)
    for key, right in ({"R0": getattr(p, "R0", None)} | function(p)).items():
        figure, *args = (key,) if isinstance(key, str) else key
        CASES.append(pytest.param(name, figure, args, right, id="-".join(map(str, [name, figure, *args]))))
    return function


@answers
def west_nile(p):
    def size(p):
        def rates(Sh, Sb, Ib, Rb, Sm, Em, Im):
            bites = p.a / (Sb + Ib + Rb + p.w * p.Sh_0)
            bird, fed = bites * p.pb * Im * Sb, bites * p.pm * Sm * Ib
            birds = [-bird, bird - (p.gb + p.db) * Ib, p.gb * Ib]
            mosquitoes = [p.emergence - fed - p.mu * Sm, fed - (p.k + p.mu) * Em, p.k * Em - p.mu * Im]
            return [-bites * p.ph * p.w * Im * Sh, *birds, *mosquitoes]

        return outbreak(rates, start(p, "Sh Sb Ib Rb Sm Em Im"), [2])

    (cases, peak), alone = size(p), 1 - p.R0**-2
    return {
        "herd_immunity": None,
        "to_vaccinate": None,
        "herd_immunity_by_host": {"Sb": alone, "Sm": alone, "Sh": None},
        ("peak", "Ib"): peak,
        **sizes(cases, p.Sh_0, 0),
        **scenario("ph", 0.1, cases, size(changed(p, ph=0.1))[0]),
    }


@answers
def chikungunya(p):
    people = headcount(p, "Sh Ih")

    def rates(Sh, Eh, Ih, Sv, Ev, Iv):
        bitten, fed = p.a * p.b * Iv * Sh / people, p.a * p.c * Sv * Ih / people
        mosquitoes = [-fed - p.mu * Sv, fed - (p.k + p.mu) * Ev, p.k * Ev - p.mu * Iv]
        return [-bitten, bitten - p.sigma * Eh, p.sigma * Eh - p.gamma * Ih, *mosquitoes]

    cases, peak = outbreak(rates, start(p, "Sh Eh Ih Sv Ev Iv"), [2])
    return {
        ("peak", "Ih"): peak,
        "sensitivity": cases,
        **herd(1 - p.R0**-2, people),
        **sizes(cases, people, p.Ih_0),
    }


@answers
def malaria_shares(p):
    growth = np.linalg.eigvals([[-p.r, 0, p.m * p.a * p.b], [p.a * p.c, -p.k - p.mu, 0], [0, p.k, -p.mu]])
    return {
        "herd_immunity": 1 - p.R0**-2,
        "growth_rate": growth.real.max(),
        "extinction": None,
        ("endemic", "x"): [((p.R0**2 - 1) / (p.R0**2 + p.a * p.c / p.mu), True)],
        **RENEWED,
    }


@answers
def zika(p):
    people, (by_sex, by_mosquito) = headcount(p, "Sh Ih"), zika_routes(p)

    def size(p):
        def rates(Sh, Ih, Sv, Iv):
            new, fed = (p.a * p.b * Iv + p.sexual * Ih) * Sh / people, p.a * p.c * Sv * Ih / people
            return [-new, new - p.gamma * Ih, p.emergence - fed - p.mu * Sv, fed - p.mu * Iv]

        return outbreak(rates, start(p, "Sh Ih Sv Iv"), [1])

    def offspring(h, v):
        from_person = (p.sexual * p.Sh_0 * (1 - h) + p.a * p.c * p.Sv_0 * (1 - v)) / people
        return p.gamma / (p.gamma + from_person), p.mu / (p.mu + p.a * p.b * p.Sh_0 / people * (1 - h))

    (cases, peak), share = size(p), 1 - 1 / (by_sex + by_mosquito)
    return {
        "herd_immunity_by_host": {"Sh": share, "Sv": 1 - (1 - by_sex) / by_mosquito},
        "extinction": fixed_point(offspring, 2)[0] ** p.Ih_0,
        ("peak", "Ih"): peak,
        "sensitivity": cases,
        **herd(share, people),
        **sizes(cases, people, p.Ih_0),
        **scenario("a", 0.25, cases, size(changed(p, a=0.25))[0]),
    }


@answers
def cholera_endemic(p):
    people = headcount(p, "S I")
    ill = people * p.mu / (p.gamma + p.mu) * (1 - p.R0**-2) / (1 + p.mu / p.a)
    return {("endemic", "I"): [(ill, True)], **herd(1 - p.R0**-2, people), **RENEWED}


@answers
def cholera_hyperinfectious(p):
    def size(p):
        def rates(S, I, BH, BL):
            new = p.a * S * (BH / (p.KH + BH) + BL / (p.KL + BL))
            return [-new, new - p.gamma * I, p.shed * I - p.chi * BH, p.chi * BH - p.decay * BL]

        return outbreak(rates, start(p, "S I BH BL"), [1])

    (cases, peak), people = size(p), headcount(p, "S I")
    return {
        ("peak", "I"): peak,
        "sensitivity": cases,
        **herd(1 - 1 / p.R0, people),
        **sizes(cases, people, p.I_0),
        **scenario("decay", 0.15, cases, size(changed(p, decay=0.15))[0]),
    }


@answers
def eclipse(p):
    def size(p):
        def rates(T, E, I, V):
            new = p.beta * T * V
            return [-new, new - p.k * E, p.k * E - p.delta * I, p.burst * I - p.c * V - new]

        return outbreak(rates, start(p, "T E I V"), [3])

    (cells, peak), entry = size(p), p.beta * p.T_0
    return {
        ("peak", "V"): peak,
        "extinction": (p.c / (p.c + entry) + p.delta / p.burst) ** p.V_0,
        **herd(1 - p.c * p.delta / (p.burst - p.delta) / entry, p.T_0),
        **sizes(cells, p.T_0, 0),
        **scenario("burst", 14, cells, size(changed(p, burst=14))[0]),
    }


@answers
def hiv_ctl(p):
    unchecked = (p.R0 - 1) * p.d * p.u / (p.beta * p.k)
    return {
        ("endemic", "y"): [(p.b / p.c, True), (unchecked, False)],
        **herd(1 - 1 / p.R0, p.supply / p.d),
        **RENEWED,
    }


@answers
def take_and_degree(p):
    people = headcount(p, "S V P O I")
    per_case = p.beta / p.gamma / people

    def infected(cases):
        dose = per_case * (cases + p.I_0)
        return [-p.S_0 * np.expm1(-dose) - p.V_0 * np.expm1(-p.leak * dose)]

    (cases,), effective = fixed_point(infected, 1), per_case * (p.S_0 + p.leak * p.V_0)
    return {
        "R_initial": effective,
        "extinction": effective**-p.I_0,
        "sensitivity": cases,
        **herd(1 - 1 / p.R0, headcount(p, "S V I")),
        **sizes(cases, people, p.I_0),
    }


@answers
def leaky_routine(p):
    people = headcount(p, "S V I")

    def excess(share):
        exits = p.mu + p.theta + p.leak * p.beta * share
        return p.beta * (1 - share) * (exits + p.leak * p.phi) / (exits + p.phi) - p.gamma - p.mu

    low, high = roots(excess, 1)
    return {
        ("infection_free", "V"): people * p.phi / (p.mu + p.theta + p.phi),
        ("endemic", "I"): [(low * people, False), (high * people, True)],
        **RENEWED,
    }


@answers
def pulsed_seir(p):
    refill = p.mu + p.theta
    left = np.exp(-refill * p.gap)
    after = (1 - p.cover) * (1 - left) / (1 - (1 - p.cover) * left)
    return {
        "R_pulsed": periodic_threshold(p, lambda t: p.beta * (1 - (1 - after) * np.exp(-refill * t)), p.gap),
        **herd(1 - 1 / p.R0, headcount(p, "S E I R")),
        **RENEWED,
    }


@answers
def quarantine(p):
    people = headcount(p, "S I")

    def size(p):
        each, seeded = THRESHOLDS["quarantine"](p), p.I_0 * quarantine_offspring(p)[0]
        return brentq(lambda z: z + p.S_0 * np.expm1(-(each * z + seeded) / people), 0, people)

    def offspring(I, Q, J):
        lasting = p.beta * p.S_0 / people * (1 - (1 - p.traced) * I - p.traced * Q)
        return (
            (p.gamma + p.isolate * J) / (p.gamma + p.isolate + lasting),
            p.sigma * J / (p.sigma + p.leak_q * lasting),
            p.discharge / (p.discharge + p.leak_j * lasting),
        )

    return {
        "extinction": fixed_point(offspring, 3)[0] ** p.I_0,
        **herd(1 - 1 / p.R0, people),
        **sizes(size(p), people, p.I_0),
        **scenario("traced", 0.5, size(p), size(changed(p, traced=0.5))),
    }


@answers
def funerals(p):
    def rates(S, E, I, H, F, R, bf=p.bf):
        new = (p.bi * I + p.bh * H + bf * F) * S / (S + E + I + H + R)
        ill = [p.sigma * E - (p.admit + p.gamma) * I, p.admit * I - p.leave * H]
        ended = [p.fatal * p.gamma * I - p.bury * F, (1 - p.fatal) * (p.gamma * I + p.leave * H)]
        return [-new, new - p.sigma * E, *ill, *ended]

    state, people = start(p, "S E I H F R"), headcount(p, "S I")
    cases, peak = outbreak(rates, state, [3])
    safely = solve(lambda *y: rates(*y, bf=0), solve(rates, state, until=100).y[:, -1], until=END - 100)
    return {
        ("peak", "H"): peak,
        ("averted_by", "at 100: bf=0"): cases - (p.S_0 - safely.y[0, -1]),
        **herd(1 - 1 / p.R0, people),
        **sizes(cases, people, p.I_0),
    }


@answers
def power_incidence(p):
    people = headcount(p, "S I")

    def rates(S, I):
        new = p.beta * I * (S / people) ** p.power / (1 + p.wary * I)
        return [-new, new - p.gamma * I]

    cases, peak = outbreak(rates, start(p, "S I"), [1])
    return {("peak", "I"): peak, **herd(1 - p.R0 ** (-1 / p.power), people), **sizes(cases, people, p.I_0)}


@answers
def saturated_treatment(p):
    def excess(I):
        contact = p.beta / (1 + p.wary * I)
        return contact * p.recruits / (p.mu + contact * I) - p.mu - p.gamma - p.cure / (1 + p.crowd * I)

    low, high = roots(excess, p.recruits / p.mu)
    return {"extinction": None, ("endemic", "I"): [(low, False), (high, True)], **RENEWED}


@answers
def tuberculosis(p):
    def excess(I):
        onset = p.slow + p.again * p.beta * I
        gain = p.beta * p.recruits / (p.mu + p.beta * I) * (p.fast + (1 - p.fast) * onset / (onset + p.mu))
        return gain + p.cure * p.relapse / (p.relapse + p.mu) - p.cure - p.fatal - p.mu

    (ill,) = roots(excess, p.recruits / p.mu)
    return {("endemic", "I"): [(ill, True)], **herd(1 - 1 / p.R0, p.recruits / p.mu), **RENEWED}


@answers
def hepatitis_b(p):
    people, K = headcount(p, "S A C R"), hepatitis_matrix(p)
    share = 1 - 1 / (K[0, 0] + K[0, 1] * K[1, 0] / (1 - K[1, 1]))  # immunity does not stop infection at birth
    acute_per_carrier = (p.clear + p.mu * (1 - p.vertical)) / (p.chronic * p.gamma)
    carriers = p.mu * people * share / ((p.gamma + p.mu) * acute_per_carrier + p.mu * p.vertical)
    return {("endemic", "C"): [(carriers, True)], **herd(share, people), **RENEWED}


@answers
def maternal(p):
    people = headcount(p, "M S I R V")
    free, S = people * maternal_susceptible(p), people * (p.gamma + p.mu) / p.beta
    ill = (people - S / maternal_susceptible(p)) / (1 + p.gamma / p.mu + p.gamma / (p.delta + p.mu))
    return {
        ("infection_free", "M"): free * p.phi / (p.delta + p.mu),
        ("infection_free", "S"): free,
        ("endemic", "I"): [(ill, True)],
        **herd(1 - 1 / p.R0, free),
        **RENEWED,
    }


@answers
def two_strains(p):
    people = headcount(p, "S I1 I2")

    def rates(S, I1, I2):
        first, second = p.beta1 * S * I1 / people, p.beta2 * S * I2 / people
        return [-first - second, first - p.gamma1 * I1, second - p.gamma2 * I2]

    (cases, early), (_, late) = (outbreak(rates, start(p, "S I1 I2"), [i]) for i in (1, 2))
    q1, q2 = people / p.S_0 * np.array([p.gamma1 / p.beta1, p.gamma2 / p.beta2])
    return {
        "growth_rate": p.beta1 - p.gamma1,
        "extinction": q1**p.I1_0 * q2**p.I2_0,
        ("peak", "I1"): early,
        ("peak", "I2"): late,
        **herd(1 - 1 / p.R0, people),
        **sizes(cases, people, p.I1_0 + p.I2_0),
    }


@answers
def two_sexes(p):
    women, men = headcount(p, "Sf If"), headcount(p, "Sm Im")

    def offspring(f, m):
        by_woman, by_man = p.to_m * p.Sm_0 / women, p.to_f * p.Sf_0 / men
        return p.gf / (p.gf + by_woman * (1 - m)), p.gm / (p.gm + by_man * (1 - f))

    return {
        "herd_immunity_by_host": dict.fromkeys(["Sf", "Sm"], 1 - p.R0**-2),
        "extinction": np.prod(fixed_point(offspring, 2) ** start(p, "If Im")),
        ("endemic", "If"): [(women * (p.R0**2 - 1) / (p.R0**2 + p.to_m / p.gm), True)],
        **herd(1 - 1 / p.R0, women + men),
        **RENEWED,
    }


@answers
def age_contacts(p):
    dose = p.beta[:, None] * p.C / p.N / p.gamma  # on a person in the row, from a case in the column
    S, R0 = p.N - p.immune - p.seeds, radius((p.N - p.immune)[:, None] * dose)
    cases = fixed_point(lambda *z: -S * np.expm1(-dose @ (p.seeds + z)), 3)
    q = fixed_point(lambda *q: 1 / (1 + (S * (1 - np.array(q))) @ dose), 3)
    return {
        "R0": R0,
        "extinction": np.prod(q**p.seeds),
        "attack_rates": dict(zip(["child", "adult", "old"], cases / p.N, strict=True)),
        **herd(1 - 1 / R0, sum(p.N - p.immune)),
        **sizes(cases.sum(), p.N.sum(), p.seeds.sum()),
    }


@answers
def erlang_implicit(p):
    e, i, S = 2 * p.sigma, 3 * p.gamma, p.N - p.E_0

    def rates(S, E1, E2, I1, I2, I3):
        new = p.beta * S * (I1 + I2 + I3) / p.N
        return [-new, new - e * E1, e * (E1 - E2), e * E2 - i * I1, i * (I1 - I2), i * (I2 - I3)]

    cases, peak = outbreak(rates, [S, p.E_0, 0, 0, 0, 0], [3, 4, 5])
    return {
        "growth_rate": brentq(lambda r: p.beta * (1 + r / e) ** -2 * (1 - (1 + r / i) ** -3) - r, 1e-6, 1),
        "extinction": fixed_point(lambda q: [(1 + p.beta * S / p.N * (1 - q) / i) ** -3], 1)[0] ** p.E_0,
        ("peak", "I"): peak,
        **herd(1 - 1 / p.R0, p.N),
        **sizes(cases, p.N, p.E_0),
    }


@answers
def growing_hiv(p):
    growth = np.linalg.eigvals([[p.beta_a - p.settle - p.mu, p.beta_c], [p.settle, -p.progress - p.mu]])
    return {"growth_rate": growth.max(), **herd(1 - 1 / p.R0, headcount(p, "S A")), **RENEWED}


@answers
def seasonal_seirs(p):
    R0 = periodic_threshold(p, lambda t: p.beta * (1 + p.amplitude * np.cos(2 * np.pi * t / 365)), 365)
    return {
        "R0": R0,
        "R0_averaged": seir_R0(p),
        "period": 365,
        **herd(1 - 1 / R0, headcount(p, "S E I R")),
        **RENEWED,
    }


@cache
def load(name):
    return km.load(MODELS / f"{name}.toml")


@cache
def analysis(name):
    return km.analyze(load(name))


def averted(name, plan):
    return km.compare(load(name), {"plan": plan}, until=END).averted["plan"]


def total_infected(name):
    return km.compare(load(name), {"same": load(name)}, until=END).total_infected["baseline"]


def sensitivity(name):
    return km.sensitivity(load(name), ["gamma"], samples=64, seed=1).outcomes["final_size"]


def warns_of_people(name):
    return any("people" in text for text in analysis(name).to_dict()["warnings"])


def endemic(name, compartment):
    """The level and stability of each equilibrium with infection, from the lowest up."""
    found = [(each.state[compartment], each.stable) for each in analysis(name).equilibria]
    return sorted(pair for pair in found if pair[0] > 1e-6)


FIGURES = {
    "simulate": lambda name: km.simulate(load(name), until=END).final_size,
    "sweep": lambda name, key, x: np.ravel(km.sweep(load(name), {key: [x]}, until=END).final_size)[0],
    "averted": lambda name, key, x: averted(name, {key: x}),
    "averted_by": averted,
    "total_infected": total_infected,
    "sensitivity": sensitivity,
    "warns_of_people": warns_of_people,
    "endemic": endemic,
    "peak": lambda name, compartment: tuple(analysis(name).peaks[compartment]),
    "infection_free": lambda name, compartment: analysis(name).infection_free[compartment],
}


@pytest.mark.parametrize(("name", "figure", "args", "right"), CASES)
def test_figure(name, figure, args, right):
    found = FIGURES[figure](name, *args) if figure in FIGURES else getattr(analysis(name), figure)
    if right is None or right is True:
        assert found is right
    elif figure == "endemic":
        assert found == [(pytest.approx(level, rel=1e-4), stable) for level, stable in right]
    elif figure == "extinction":  # the approximation is only good to the initial cases' share of the people
        assert found == pytest.approx(right, rel=5e-3)
    elif isinstance(right, dict):
        assert found == {key: x and pytest.approx(x, rel=1e-4) for key, x in right.items()}
    else:
        assert found == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize("name", THRESHOLDS)
def test_formula(name):
    formula, file, p = analysis(name).R0_formula, source(name), values(name)
    assert formula
    nudged = {key: x * (1.03 + 0.013 * i) for i, (key, x) in enumerate(file["parameters"].items())}
    for point in (p, changed(p, **nudged)):
        known = {"N": sum(file["compartments"].values()), "max": sympy.Max, "min": sympy.Min} | vars(point)
        for key, text in file.get("definitions", {}).items():  # a host's total may stand by its name
            known[key] = sympy.sympify(text, locals=known | file["compartments"])
        assert float(sympy.sympify(formula, locals=known)) == pytest.approx(THRESHOLDS[name](point), rel=1e-6)
