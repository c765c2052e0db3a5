"""R0 of a model with strata, from the formula of one stratum.

Where strata meet only through contact matrices, the next-generation matrix is those matrices with their rows scaled,
and R0 is a multiple of its spectral radius (Diekmann, Heesterbeek and Metz 1990). The result is checked.
"""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from kermack.analysis.threshold.reproduction import Baseline
from kermack.analysis.threshold.symbolic import symbol
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.model.equations import Arrays
from kermack.model.language import Formula, Quantity
from kermack.model.model import Model
from kermack.model.rates import rightmost, spread

_MOST_STRATA = 400


def one_stratum(base: Baseline) -> Baseline | None:
    """The model in which each array is one number, and each matrix product a plain one; None if it has no such form."""
    model, declared = base.model, base.system.declared
    if base.roles.mobile or base.system.strata.size > _MOST_STRATA:
        return None

    def plain(text: str) -> str:
        return re.sub(r"\bsum\s*\(", "(", text.replace("@", "*"))

    def entry(name: str, quantity: Quantity, values: Mapping[str, Any]) -> Any:
        written = isinstance(quantity.value, Formula) and not quantity.patches
        return plain(quantity.formulas()[0].text) if written else float(np.mean(values[name]))

    compartments, parameters = model.compartments, model.parameters
    try:
        return Baseline(
            model.replace(
                strata=None,
                interventions=None,
                compartments={
                    name: entry(name, each, compartments) for name, each in declared.compartments.items()
                },
                parameters={
                    name: entry(name, each, parameters) for name, each in declared.parameters.items()
                },
                definitions={name: plain(each.text) for name, each in declared.definitions.items()},
                flows={
                    name: {"flow": plain(each.rate.text), "stages": each.stages}
                    for name, each in declared.flows.items()
                },
            ),
            base.timing.period,
        )
    except InputError:
        return None


def _arrays(model: Model) -> dict[Any, Floats]:
    """Each symbol's value: in each stratum, or for a matrix between each pair of them."""
    system, strata, found = model._system, model._system.strata, {}
    arrays, levels = Arrays(system, model._inputs), strata.coordinates(strata.axes)
    for name, node in system.start.items():
        axes = system.graph[node].axes
        rows = {
            axis: levels[axis % strata.rank][:, None] if axis < strata.rank else levels[axis % strata.rank]
            for axis in axes
        }
        value = arrays.flat(arrays([node])[0], axes).reshape(strata.extents(axes))[tuple(rows.values())]
        found[symbol(f"{name}_0" if name in system.blocks else name)] = np.asarray(value)
    return found


def _radius(formula: Any, model: Model, matrices: list[Any]) -> float:
    """A dimension that no matrix of a term spans does not mix in it."""
    system, strata, values = model._system, model._system.strata, _arrays(model)
    levels, total = strata.coordinates(strata.axes), np.zeros((strata.size, strata.size))
    for term in sympy.Add.make_args(sympy.expand(formula, deep=False) if matrices else formula):
        names = sorted(term.free_symbols, key=str)
        spanned = {
            axis - strata.rank
            for each in matrices
            if term.has(each)
            for axis in system.graph[system.start[str(each)]].axes
        }
        apart = [levels[axis][:, None] == levels[axis] for axis in strata.axes if axis not in spanned]
        total += sympy.lambdify(names, term, "numpy", dummify=True)(*map(values.__getitem__, names)) * np.all(
            apart, axis=0
        )
    return float(rightmost(total[None])[0])


def over_strata(base: Baseline, formula: Any) -> Any:
    """One stratum's formula for them all, such as ``beta*spectral_radius(C)/gamma``; None unless that holds."""
    if (
        formula is None
        or base.invasion is None
        or not formula.free_symbols <= _arrays(base.model).keys()
        or formula.atoms(sympy.core.function.AppliedUndef)
    ):
        return None
    model, system = base.model, base.system
    axes = {symbol(name): system.graph[system.start[name]].axes for name in system.declared.parameters}
    matrices = [each for each in formula.free_symbols if max(axes.get(each) or [0]) >= system.strata.rank]
    vectors = [
        each
        for each, value in _arrays(model).items()
        if formula.has(each) and np.ptp(value) and each not in matrices
    ]
    names = [
        name
        for name in system.declared.parameters
        if name in model._inputs and not np.ndim(model._inputs[name]) and not axes[symbol(name)]
    ]
    checked = [(model, base.invasion)]
    with contextlib.suppress(InputError):
        moved = model.set(
            dict(
                zip(
                    names,
                    [model._inputs[name] for name in names] * (1 - 1e-3 * spread(len(names))),
                    strict=True,
                )
            )
        )
        checked += [(moved, invasion) for invasion in [Baseline(moved).invasion] if invasion]
    if not all(
        math.isclose(_radius(formula, each, matrices), invasion.number[0], rel_tol=1e-7)
        for each, invasion in checked
    ):
        return None
    if not matrices and not vectors:
        return formula
    common, inner = sympy.factor_terms(formula).as_independent(*matrices, *vectors, as_Add=False)
    rows, mixing = inner.as_independent(*matrices, as_Add=False)
    inner = mixing if rows == 1 else sympy.Function("diag")(rows) * mixing
    return common * sympy.Function("spectral_radius")(inner)
