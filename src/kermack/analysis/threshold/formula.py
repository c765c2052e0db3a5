"""R0 as a formula in the parameters. One is given only if it reproduces the number, here and at nearby values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy

from kermack.analysis.threshold.contact_matrices import one_stratum, over_strata
from kermack.analysis.threshold.infection_free import returned
from kermack.analysis.threshold.reproduction import Baseline, Invasion, basic_reproduction
from kermack.analysis.threshold.symbolic import exact, expressions, symbol, within
from kermack.base.errors import InputError
from kermack.model.equations import Arrays
from kermack.model.rates import STEP, clock_of, split, spread, tallies

SECONDS = 5.0
MAX_INFECTED = 40  # states
_LONGEST = 600  # characters


class Formula(NamedTuple):
    text: str
    latex: str


def _shown(formula: Any) -> Formula | None:
    text = sympy.sstr(formula, full_prec=False)
    return Formula(text, sympy.latex(formula)) if len(text) <= _LONGEST else None


class _Derivation:
    def __init__(self, base: Baseline, invasion: Invasion) -> None:
        self.base, self.invasion, self.system, self.roles = base, invasion, base.system, base.roles
        self.values = {symbol(name): float(value) for name, value in base.model._inputs.items()}
        self.sizes: set[str] = set()  # parameters that stand for the sum of some initial values
        self.time = sympy.Dummy("t", real=True) if base.timing.period else sympy.S.Zero
        probe = invasion.state + 1j * STEP * self.roles.states(self.roles.infected)[:, None]
        self.near = base.field.at(0.0).arrays(probe)
        self.unknowns = [sympy.Dummy(label) for label in self.system.state_labels()]
        rates = [channel.rate for channel in self.system.channels]
        self.rates = sympy.Matrix(expressions(self.system, rates, self.unknowns, self.time, self.near))

    def number(self, expression: Any) -> complex:
        return complex(expression.xreplace(self.values))

    def holds(self, formula: Any) -> bool:
        """Whether it gives R0 here, and still does when each parameter has moved by a share of its own."""
        if not math.isclose(self.number(formula).real, self.invasion.number[0], rel_tol=1e-7):
            return False
        model = self.base.model
        names = [
            name
            for name in self.system.declared.parameters
            if name in model._inputs and name not in self.sizes
        ]
        names = [name for name in names if name not in clock_of(self.system).inputs]
        rows = [float(model._inputs[name]) for name in names] * (
            1 + np.outer([-1e-3, 1e-3], spread(len(names)))
        )
        truths = basic_reproduction(model, names, rows) if names else np.full(2, np.nan)
        values = [
            formula.xreplace(self.values | dict(zip(map(symbol, names), row, strict=True)))
            for row in rows.tolist()
        ]
        # One side may lie past a parameter's limit, or past a kink.
        return bool(
            np.isnan(truths).all() or np.isclose(np.array(values, complex).real, truths, 1e-7, 0).any()
        )

    def applied(self, tally: Any) -> Any:
        return sympy.Matrix(tally.dense()).applyfunc(lambda entry: exact(float(entry))) * self.rates

    def averaged(self, expression: Any) -> Any:
        """The mean over a period of what is linear in its waves. Anything else fails the final check."""
        waves = expression.atoms(sympy.sin, sympy.cos)
        return (
            expression.xreplace({wave: 0 for wave in waves if wave.has(self.time)})
            if self.time != 0
            else expression
        )

    def start(self) -> list[Any]:
        """The initial state with the infected put back. A number given for S is the symbol ``S_0``."""
        system, state = self.system, np.full((self.system.n_states, 1), sympy.S.Zero, object)
        names = {}
        for name in system.blocks.keys() & self.base.model._inputs.keys():
            self.values[symbol(f"{name}_0")] = value = float(self.base.model._inputs[name])
            names[symbol(name)] = symbol(f"{name}_0") if value else sympy.S.Zero
        starts = expressions(
            system, [system.start[name] for name in system.blocks], [], sympy.S.Zero, self.near
        )
        for name, value in zip(system.blocks, starts, strict=True):
            fractions = {each: sympy.Rational(str(each)) for each in value.atoms(sympy.Float)}
            state[system.states(name).start] = value.xreplace(names | fractions)  # so that shares of N cancel
        for host in self.roles.groups:
            members, plainest = self.roles.states(host), [name for name in self.roles.naive if name in host]
            if plainest and not state[members].sum().free_symbols - set(names.values()):
                size = self.size(host, float(self.invasion.initial[members].sum()))
                state[system.states(plainest[0]).start] += 0 if size is None else size - state[members].sum()
        return list(sympy.S.Zero + returned(self.roles, state)[:, 0])

    def size(self, host: list[str], total: float) -> Any:
        """What the model calls the size of a host whose initial values are numbers, if it calls it anything."""
        system, graph = self.system, self.system.graph
        rates = graph.beneath(system.names[flow] for flow in system.declared.infecting)
        divisors = {graph[node].args[1] for node in rates if graph[node].op == "div"}
        for name in system.declared.parameters:
            fitting = name.startswith(("N", "H", "pop", "Pop")) and system.names[name] in divisors
            if fitting and math.isclose(self.values.get(symbol(name), math.nan), total, rel_tol=1e-9):
                self.sizes.add(name)
                return symbol(name)
        if math.isclose(total, 1, rel_tol=1e-9):
            return sympy.S.One
        own = sum(self.unknowns[i] for i in np.flatnonzero(self.roles.states(host)))
        for name in [*system.declared.definitions, *({"N"} - system.declared.kinds.keys())]:
            if expressions(system, [system.names[name]], self.unknowns, self.time, self.near)[0] == own:
                self.values[symbol(name)] = total
                return symbol(name)
        return None

    def states(self) -> Iterator[dict[Any, Any]]:
        """Candidates for the infection-free state."""
        start = self.start()
        whole = dict(zip(self.unknowns, start, strict=True))
        among = np.flatnonzero(self.roles.peopled & self.roles.read).tolist()
        fixed = {x: value for i, (x, value) in enumerate(whole.items()) if i not in among}
        slopes = self.averaged(self.applied(tallies(self.system)[0])).xreplace(fixed)
        equations = [sympy.cancel(slopes[i]) for i in among]
        if not self.invasion.steady[0] or all(sympy.cancel(e.xreplace(whole)) == 0 for e in equations):
            yield whole
            return
        for host in self.roles.groups:
            members = [k for k, i in enumerate(among) if self.roles.states(host)[i]]
            if members and sympy.cancel(sum(equations[k] for k in members)) == 0:
                equations.append(sum(self.unknowns[among[k]] - start[among[k]] for k in members))
        unknowns = [self.unknowns[i] for i in among]
        for solution in sympy.solve([e for e in equations if e != 0], unknowns, dict=True, simplify=False):
            yield whole | {x: value.xreplace(whole) for x, value in solution.items()}
        yield whole

    def candidates(self) -> Iterator[Any]:
        cases = [self.unknowns[i] for i in self.roles.carriers]
        new, rest = (self.averaged(self.applied(tally)).jacobian(cases) for tally in split(self.system))
        for state in self.states():
            found = [self.number(state[x]) for x in self.unknowns]
            if np.allclose(
                np.array(found)[self.roles.read], self.invasion.state[self.roles.read, 0], 1e-7, 0
            ):
                written = -rest.xreplace(state)
                f, v = (matrix.applyfunc(sympy.factor) for matrix in (new.xreplace(state), written))
                kept = [i for i in range(len(cases)) if any(f[:, i]) or any(v[:, i])]
                f, v = f.extract(kept, kept), v.extract(kept, kept)
                entries = [i for i in range(len(kept)) if any(f[i, :])]
                if len(entries) == 1 and sum(map(bool, f[entries[0], :])) > 2:
                    yield _by_route(f, written.extract(kept, kept), entries[0])
                stays = v.LUsolve(sympy.eye(len(kept))[:, entries])
                routes = [
                    [
                        sympy.Add(*map(_factored, f[i, :].T.multiply_elementwise(stays[:, j])))
                        for j in range(stays.cols)
                    ]
                    for i in entries
                ]
                yield self.radius(sympy.Matrix(routes)) if entries else sympy.S.Zero

    def radius(self, matrix: Any) -> Any:
        """The largest of the roots of the irreducible blocks, such as one for each strain."""
        roots = [self.root(matrix.extract(block, block)) for block in matrix.strongly_connected_components()]
        roots = list(dict.fromkeys(root for root in roots if root != 0)) or [sympy.S.Zero]
        return roots[0] if len(roots) == 1 else sympy.Max(*roots, evaluate=False)

    def root(self, block: Any) -> Any:
        if block.rows == 1:
            return _tidy(block[0])
        x = sympy.Dummy()
        plain = {entry: sympy.Dummy() for entry in block if entry != 0}
        back = {dummy: entry for entry, dummy in plain.items()}
        terms = [sympy.factor(-c.xreplace(back)) for c in block.xreplace(plain).charpoly(x).all_coeffs()[1:]]
        powers = [power for power, term in enumerate(terms, 1) if term != 0]
        if len(powers) <= 1:  # one route of transmission, through this many generations
            return _root(_tidy(terms[powers[0] - 1]), powers[0]) if powers else sympy.S.Zero
        if powers != [powers[0], 2 * powers[0]]:
            raise NotImplementedError
        if block.rows == 2:
            a, b, c, d = map(_tidy, block)
            return sympy.Mul(sympy.S.Half, a + d + _root((a - d) ** 2 + 4 * b * c, 2), evaluate=False)
        a, b = (_tidy(terms[power - 1]) for power in powers)
        return _root((a + _root(a**2 + 4 * b, 2)) / 2, powers[0])


def _by_route(f: Any, v: Any, entry: int) -> Any:
    """A term for each compartment that infects, with the rates into and out of each as they were written."""
    plain = {(i, j): sympy.Dummy(positive=True) for i in range(v.rows) for j in range(v.rows) if v[i, j] != 0}
    signs = sympy.Matrix(v.rows, v.rows, lambda i, j: plain.get((i, j), 0) * (1 if i == j else -1))
    back = {dummy: v[i, j] if i == j else -v[i, j] for (i, j), dummy in plain.items()}
    stays = signs.LUsolve(sympy.eye(v.rows)[:, entry])
    return sympy.Add(
        *(
            _positive(rate) * sympy.factor(stay).xreplace(back)
            for rate, stay in zip(f[entry, :], stays, strict=True)
        )
    )


def _root(value: Any, order: int) -> Any:
    return value if order == 1 else sympy.Pow(value, sympy.Rational(1, order), evaluate=False)


def _tidy(expression: Any) -> Any:
    """The shortest of a few forms, with ``1 - rho`` for ``-(rho - 1)``."""
    factored = sympy.factor(expression)
    routes = sympy.Add(*map(_factored, sympy.Add.make_args(expression)))
    forms = [factored, routes, sympy.factor_terms(routes)]
    if any(part.is_Add and len(part.args) > 2 for part in sympy.Mul.make_args(factored)):
        top, bottom = sympy.fraction(factored)
        forms.append(sympy.Mul(*map(_horner, sympy.Mul.make_args(top))) / bottom)
    return min(map(_positive, forms), key=sympy.count_ops)


def _factored(term: Any) -> Any:
    return _positive(sympy.factor(term))


def _horner(part: Any) -> Any:
    names = sorted(part.free_symbols, key=str) if part.is_Add else []
    return min([part, *(sympy.collect(part, name, sympy.factor) for name in names)], key=sympy.count_ops)


def _positive(term: Any) -> Any:
    sign, rest = term.as_coeff_Mul()
    for part in sympy.Mul.make_args(rest) if sign < 0 else ():
        base, power = part.as_base_exp()
        if base.is_Add and power in (1, -1) and any(each.could_extract_minus_sign() for each in base.args):
            return -sign * (rest / part) * (-base) ** power
    return term


def _with_symbols(base: Baseline) -> Baseline:
    """The same model, in which a parameter written as ``1 / 7``, or as a table, is a number of its own."""
    system = base.system
    plain = {"const"} if base.timing.period else {"const", "time"}
    names = [name for name in system.declared.parameters if system.graph.leaves[system.start[name]] <= plain]
    return Baseline(base.model._with_inputs(names), base.timing.period) if names else base


def _with_means(base: Baseline) -> tuple[Baseline, dict[Any, Any]]:
    """The same model, in which each parameter that follows the seasons is held at its mean; and their symbols."""
    system, field = base.system, base.field
    names = [name for name in system.declared.parameters if system.graph.reads(system.names[name], ["time"])]
    values = Arrays(system, field.inputs, field.times[:, 0])([system.names[name] for name in names])
    means = {name: float(np.ravel(v) @ field.weights) for name, v in zip(names, values, strict=True)}
    symbols = {symbol(name): sympy.Function("mean")(symbol(name)) for name in names}
    return _with_symbols(Baseline(base.model.set(means), base.timing.period)), symbols


def _found(base: Baseline, wanted: float) -> Any:
    """The first short formula whose value is the ``wanted`` one."""
    if base.invasion is None or not math.isclose(base.invasion.number[0], wanted, rel_tol=1e-7):
        return None
    try:
        derivation = _Derivation(base, base.invasion)
        for candidate in derivation.candidates():
            if derivation.holds(candidate) and _shown(candidate):
                return candidate
    except (
        ArithmeticError,
        NotImplementedError,
        RecursionError,
        TypeError,
        ValueError,
        sympy.BasePolynomialError,
    ):
        pass  # these are SymPy's ways to say that it cannot solve, invert or evaluate something
    return None


def _without_strata(base: Baseline, wanted: float) -> Any:
    formula = _found(_with_symbols(base), wanted)
    if formula is not None or not base.timing.period:
        return formula
    try:
        held, symbols = _with_means(base)
    except InputError:  # a mean need not be a value that the model allows
        return None
    formula = _found(held, wanted) if symbols else None
    return None if formula is None else formula.xreplace(symbols)


def formula_of(base: Baseline, invasion: Invasion, seconds: float = SECONDS) -> Formula | None:
    """The formula of the averaged R0; None if no short one is found within ``seconds``."""

    def derive() -> Formula | None:
        if not base.system.strata.rank:
            formula = _without_strata(base, float(invasion.number[0]))
        elif (one := one_stratum(base)) and one.invasion:
            formula = over_strata(base, _without_strata(one, float(one.invasion.number[0])))
        else:
            return None
        return None if formula is None else _shown(formula)

    return within(seconds, derive)
