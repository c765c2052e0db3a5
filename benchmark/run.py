"""Runs kermack and its peers in turn, checks that the answers agree, and prints the median ratios.

python benchmark/run.py            # everything; leave the machine alone meanwhile
python benchmark/run.py B1 B3      # some of it
"""

import os
import sys
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # the peers get one core too

import deterministic
import explorer
import fitting
import forecasting
import growth
import inference
import particles
import stochastic

import kermack as km

WORK = [
    ("B1", "one solve; odeint; target 18×", deterministic.b1),
    ("B2", "a run of a sweep; heyoka; target 2×", deterministic.b2),
    ("B3", "an exact event at N 1e4; rebop; target 8×", lambda: stochastic.b3(10_000, 1000)),
    ("B3", "an exact event at N 1e6; rebop; target 8×", lambda: stochastic.b3(1_000_000, 32)),
    ("B4", "a chain-binomial run; NumPy; target 5×", stochastic.b4),
    ("B5", "a fit; curve_fit; target 10×", fitting.b5),
    ("B6", "a new process; a SciPy script; target 1×", deterministic.b6),
    ("B7", "B2 on two threads; on one; target 1.8×", lambda: growth.b7(deterministic.b2_work()[0])),
    ("B7", "B3 on two threads; on one; target 1.8×", lambda: growth.b7(stochastic.b3_work(1_000_000, 32))),
    ("B8", "6,400 states; solve_ivp; target 3×", deterministic.b8),
    ("B9", "a particle's step in London's measles; pypomp; target 2×", particles.b9),
    ("B10", "a fit of Consett's measles by the filter; target 60 s", particles.b10),
    ("B11", "a forecast of respiratory; target 1.5 s", forecasting.b11_forecast),
    ("B11", "its backtest on two cores; target 10 minutes", forecasting.b11_backtest),
    ("B12", "1,000 flows, from their text to a result; target 3 s", growth.b12),
    ("B13", "a stiff fit at a rate of 1e5; curve_fit; target 1×, and 10 s in all", lambda: fitting.b13(1e5)),
    ("B13", "the same at 1e7", lambda: fitting.b13(1e7)),
    ("sampling", "an effective size of 1,000; emcee over odeint; target 20×", fitting.sampling),
    ("coverage", "95% intervals; target 92 to 98%", fitting.coverage),
    ("observed", "95% intervals with a delay, weekdays and two laws; target 92 to 98%", inference.coverage),
    ("chance", "95% intervals for random outbreaks; target 92 to 98%", particles.coverage),
    ("published", "three published likelihoods", particles.published),
    ("switzerland", "a posterior of 10 unknowns; it must mix", inference.switzerland),
    ("germany", "a posterior of 16 unknowns; target 120 s", inference.germany),
    ("explorer", "from input to redraw; target 50 ms", explorer.latency),
    ("growth", "ten times the size", growth.growth),
    ("flows", "the exact engine with many flows", growth.many_flows),
]


def shown(key, value):
    if not isinstance(value, float):
        return str(value)
    if key not in ("ours", "peer", "compile"):
        return f"{value:.3g}"
    scale, unit = next((s, u) for s, u in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns")) if value >= s)
    return f"{value / (scale or 1e-9):.3g} {unit}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", km.KermackWarning)
    unknown = set(sys.argv[1:]) - {name for name, _, _ in WORK}
    if unknown:
        sys.exit(f"Choose from: {', '.join(dict.fromkeys(name for name, _, _ in WORK))}")
    for name, title, work in WORK:
        if name in sys.argv[1:] or len(sys.argv) == 1:
            print(f"{name}: {title}")
            for key, value in work().items():
                if value is not None:
                    print(f"    {key}: {shown(key, value)}", flush=True)
