"""Choosing, building and keeping the kernel for a system."""

from __future__ import annotations

import ctypes

import numpy as np

from kermack.base.errors import InputError
from kermack.base.memo import kept
from kermack.base.methods import STOCHASTIC
from kermack.compiler import jit
from kermack.compiler.builder import Builder
from kermack.compiler.lowering import Program, source_block
from kermack.engines.kernels.chassis import Chassis
from kermack.engines.kernels.exact import Exact
from kermack.engines.kernels.ode import Ode
from kermack.engines.kernels.rosenbrock import Rosenbrock
from kermack.engines.kernels.stepping import Binomial, Discrete
from kermack.engines.kernels.sum_tree import ExactTree
from kermack.engines.protocol import Layout, Shared, Variant
from kermack.model.equations import System

MAX_OPERATIONS = 20_000
# None of these depends on the processor, so that a seed gives the same runs on each.
_FEW_RATES = 32  # up to here the exact engine passes over all rates
_MANY_STATES = 256  # from here the vector is filled with strata, not with runs
_UNROLLED_VALUES, _UNROLLED_OPERATIONS = 24, 150


@kept
def program_of(system: System, method: str) -> Program:
    program = Program(system, method)
    if program.size + len(program.held) + len(program.channels) > MAX_OPERATIONS:
        raise InputError(
            f"the model's flows take more than the limit of {MAX_OPERATIONS:,} operations",
            "Write repeated structure with [strata], which compiles to loops.",
        )
    if method in STOCHASTIC:
        _check_countable(system, method)
    return program


def _check_countable(system: System, method: str) -> None:
    for channel in system.channels:
        flow = system.declared.flows.get(channel.flow)
        if flow and (channel.signed or any(term.change % 1 for term in channel.terms)):
            why = "may run backward" if channel.signed else "moves a fraction of a person"
            raise flow.rate.place.error(
                f"{why}, which the {method} method cannot draw",
                "Use --method ode, or write it as flows of whole people in one direction.",
            )
        if flow and any(
            term.change < 0 and source_block(system, term.index) is None for term in channel.terms
        ):
            raise flow.rate.place.error(
                f"takes people from two strata at once, which the {method} method cannot draw",
                "Use --method ode.",
            )


class Kernel:
    """Machine code for one variant of a system, with what a launch needs to know of it."""

    def __init__(self, engine: Chassis, target: jit.Target) -> None:
        engine.emit()
        b = engine.b
        self.program, self.variant, self.layout = engine.program, engine.variant, engine.layout
        self.machine = jit.machine_code(b.text(), target.cpu, target.features)
        self.width, self.workspace, self.cost = b.width, b.workspace, engine.cost
        # Calling this type makes the counters and a workspace, at zero.
        self.scratch = ctypes.c_int64 * (Shared.SIZE + b.workspace + 8)
        self.dependencies = engine.dependencies if isinstance(engine, ExactTree) else None
        self._data = np.concatenate(b.data)
        self._tables = np.concatenate([np.zeros(0), *(table.ravel() for table in engine.system.tables)])
        self.data, self.tables = self._data.ctypes.data, self._tables.ctypes.data


def kernel_of(system: System, variant: Variant) -> Kernel:
    return _build(system, variant, jit.target())


@kept
def _build(system: System, variant: Variant, target: jit.Target) -> Kernel:
    program = program_of(system, variant.method)
    variant = variant._replace(counts=variant.counts or variant.history or program.reads_counts)
    engine: type[Chassis] = {"ode": Ode, "discrete": Discrete, "exact": Exact, "binomial": Binomial}[
        variant.method
    ]
    if engine is Exact and system.n_rates > _FEW_RATES:
        return Kernel(ExactTree(Builder(1, target.native), program, variant), target)
    if variant.implicit:
        return Kernel(
            Rosenbrock(Builder(target.native if variant.wide else 1, target.native), program, variant), target
        )
    spans = system.n_states >= _MANY_STATES and variant.method not in STOCHASTIC
    small = Layout(system, variant).n_values <= _UNROLLED_VALUES and program.size <= _UNROLLED_OPERATIONS
    unrolled = small and not system.strata.rank and engine is not Binomial
    # A second vector hides the first one's latency, unless the solver has already run out of registers.
    width = min(target.width, max(target.native, 4)) if engine is Ode else target.width
    b = Builder(width if variant.wide and not spans else 1, target.native, unrolled=unrolled, spans=spans)
    return Kernel(engine(b, program, variant), target)
