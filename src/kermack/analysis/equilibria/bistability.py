"""Whether an infection can persist where it could not invade."""

from __future__ import annotations

import math

import numpy as np

from kermack.analysis.equilibria.steady_states import Search
from kermack.analysis.threshold import Baseline, baseline_of, basic_reproduction
from kermack.model.hosts import census_of

_JUST_BELOW = 0.995


def persists_below_threshold(base: Baseline) -> bool:
    """Whether an endemic equilibrium is stable once a parameter of transmission is cut until R0 is just below 1.

    That takes unlike susceptibles, or cases whose course depends on other cases.
    """
    system, model, roles = base.system, base.model, base.roles
    graph, infecting = system.graph, system.declared.infecting
    others = [
        c.rate
        for c in system.channels
        if c.flow not in infecting
        and any(
            end.name in roles.infected for end in getattr(system.declared.flows.get(c.flow), "sources", ())
        )
    ]
    bent = any(
        sum(graph[n].op == "state" for n in graph.beneath([rate])) > 1 or graph[rate].op in ("min", "div")
        for rate in others
    )
    unlike = len({name for names in roles.catching.values() for name in names}) > len(census_of(system).hosts)
    if not (bent or unlike) or not base.invasion or not base.invasion.steady[0]:
        return False
    read = (graph[n] for n in graph.beneath(system.names[flow] for flow in infecting))
    for name in (
        node.data
        for node in read
        if node.op == "input" and node.data in system.declared.parameters and not node.axes
    ):
        own = float(model._inputs[name])
        whole, half, quarter = basic_reproduction(model, [name], own * np.array([[1], [0.5], [0.25]]))
        if whole > 1.2 * half > 0 and math.isclose(whole * quarter, half * half, rel_tol=1e-6):
            lowered = baseline_of(
                model.set({name: own * (_JUST_BELOW / whole) ** (1 / math.log2(whole / half))})
            )
            return any(
                each.kind == "endemic" and each.stable and not each.continuum
                for each in Search(lowered).equilibria()
            )
    return False
