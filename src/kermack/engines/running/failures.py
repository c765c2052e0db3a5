"""Saying why a run stopped: which flow, and when."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError
from kermack.base.summary import number
from kermack.compiler.lowering import laid_out
from kermack.engines.kernels import Kernel
from kermack.engines.protocol import MAX_FIRINGS, Layout, Status
from kermack.model.equations import LOGICAL, STATEFUL, Arrays, System

_EXPLOSION = 1e12  # times the initial population


def arrays_at(
    system: System, inputs: Mapping[str, Any], time: Any, values: Floats, controls: Floats, **more: Any
) -> Arrays:
    """The evaluator for a kernel's values (compartments, then any counts) and controls, a column per point."""
    ordered = np.empty_like(controls)
    for control in system.controls.values() if len(controls) else ():
        order = control.offset + laid_out(system.strata, control.axes)
        ordered[np.concatenate([order, order + control.size])] = controls[
            control.offset : control.offset + 2 * control.size
        ]
    counts = values[system.n_states :] if len(values) > system.n_states else None
    return Arrays(
        system,
        inputs,
        time,
        values[: system.n_states],
        counts=counts,
        controls=ordered if len(controls) else None,
        **more,
    )


class Failure:
    """The end of a failed run, read from its summary."""

    def __init__(self, kernel: Kernel, inputs: Mapping[str, Any], summary: Floats, population: float) -> None:
        self.system, self.inputs, self.population = kernel.program.system, inputs, population
        self.method = kernel.variant.method
        self.noise = 5e-15 * population  # what rounding leaves of a rate such as gamma * (N - S - R)
        self.fired = summary[kernel.layout.fired]
        self.status, self.time, self.detail = (
            Status(int(summary[Layout.STATUS])),
            summary[Layout.TIME],
            summary[Layout.DETAIL],
        )
        self.values, self.controls = summary[kernel.layout.values].copy(), summary[kernel.layout.controls]
        self.when = f"at {self.system.declared.time_unit} {number(self.time, 6)}"
        self.rates = self._rates(
            self.time + 4e-12 * (abs(self.time) + 1) * (self.method in ("ode", "exact")), self.values
        )

    def _rates(self, time: float, values: Floats) -> Floats:
        return arrays_at(self.system, self.inputs, time, values[:, None], self.controls[:, None]).rates()[
            :, 0
        ]

    def _error(self, rate: int, problem: str, hint: str) -> ComputationError:
        system = self.system
        for channel in system.channels:
            if rate < system.strata.count(channel.axes):
                break
            rate -= system.strata.count(channel.axes)
        if channel.flow not in (*system.declared.flows, *system.declared.moves):
            return ComputationError(f"{channel.flow} {problem}", hint)
        stratum = rate * system.strata.size // system.strata.count(channel.axes)
        written = (system.declared.flows.get(channel.flow) or system.declared.moves[channel.flow]).rate
        place = written.place.error("", "", written.text)
        message = f'flow "{system.strata.labels(channel.flow)[stratum]}" {problem}'
        return ComputationError(message, hint, file=place.file, line=place.line, excerpt=place.excerpt)

    def fault(self) -> ComputationError | None:
        """What is wrong with the model at this point, if anything is. Otherwise another solver may succeed."""
        restless = self.status == Status.TOO_LONG and self.fired.max(initial=0) > MAX_FIRINGS / 10
        if self.status == Status.CHATTER or restless:
            return self._chatter()
        if self.status == Status.BAD_ACTION:
            name = self.system.triggers[int(self.detail)].name
            if name.startswith("stop if "):  # how a file in another format says what it cannot do
                reason, _, remedy = name.removeprefix("stop if ").rpartition(": ")
                return ComputationError(f"{reason}, {self.when}", f"{remedy[:1].upper()}{remedy[1:]}.")
            return ComputationError(
                f'intervention "{name}" gives a value that is negative or not finite {self.when}',
                'Check what it sets or moves. A compartment that may be negative is listed under "signed".',
            )
        state = self.values[: self.system.n_states]
        with np.errstate(all="ignore"):
            if not np.abs(state).max() < _EXPLOSION * self.population:
                return self.explosion()
            return (
                self._illegal(self.rates)
                or self._drained()
                or (self._ahead() if self.status == Status.STUCK else None)
            )

    def _chatter(self) -> ComputationError:
        name = self.system.triggers[int(self.fired.argmax())].name
        return ComputationError(
            f'intervention "{name}" has fired {min(self.fired.max(), MAX_FIRINGS):,.0f} times {self.when}, '
            "and would go on past the limit",
            'Leave a gap between "when" and "until", or repeat it less often.',
        )

    def _illegal(self, rates: Floats) -> ComputationError | None:
        if not np.isfinite(rates).all():
            return self._error(
                int(np.argmin(np.isfinite(rates))),
                f"has no finite rate {self.when}: it divides by zero, overflows, or takes the log or root of a negative number",
                'Check the values in it, or guard it, as in "a / b if b > 0 else 0".',
            )
        sizes = [self.system.strata.count(channel.axes) for channel in self.system.channels]
        unsigned = np.where(np.repeat([channel.signed for channel in self.system.channels], sizes), 0, rates)
        if unsigned.min() < (
            0 if self.status == Status.BAD_RATE else -max(1e-9 * np.abs(rates).max(), self.noise)
        ):
            return self._error(
                int(unsigned.argmin()),
                f"has a negative rate {self.when}",
                "People flow one way only. Check its parameters, write max(0, ...), or add a flow in the other direction. "
                'If it may run backward, list it under "signed" in the model.',
            )
        return None

    def _drained(self) -> ComputationError | None:
        system = self.system
        states, rates, changes = system.stoichiometry()
        moved, state = changes * self.rates[rates], self.values[: system.n_states]
        slope = np.bincount(states, moved, system.n_states)
        soon = 1e-6 * (abs(self.time) + 1) if self.status != Status.BAD_RATE else max(self.detail, 1e-9)
        empty = ~system.signed_states() & (state <= -slope * soon) & (slope < 0)
        emptied = self.values.copy()
        emptied[: system.n_states][empty] = 0
        moved = changes * self._rates(self.time, emptied)[rates]
        empty &= np.bincount(states, moved, system.n_states) < -200 * self.noise
        if not empty.any():
            return None
        entry = int(np.where(empty[states], moved, 0).argmin())
        name = system.state_labels()[states[entry]]
        return self._error(
            int(rates[entry]),
            f"takes people from {name} when it is empty, {self.when}",
            f'Make the rate vanish with its source, as in "min(rate, 10 * {name.split("[")[0].split()[0]})". '
            'If it is a quantity that may be negative, list it under "signed" in the model.',
        )

    def _ahead(self) -> ComputationError | None:
        """Look along the step that could not be taken."""
        states, rates, changes = self.system.stoichiometry()
        slope = np.bincount(states, changes * self.rates[rates], len(self.values))
        for h in (self.detail, 1e3 * self.detail):
            moved = self.values + h * slope
            if found := self._illegal(
                self._rates(self.time + h, np.where(self.values >= 0, np.maximum(moved, 0), moved))
            ):
                return found
        return None

    def explosion(self) -> ComputationError:
        sizes = np.nan_to_num(np.abs(self.rates), nan=np.inf)
        return self._error(
            int(sizes.argmax()),
            f"blows up {self.when}: its rate has reached {number(float(sizes.max()), 3)}",
            "Look for a division by a value that reaches zero, or for growth that nothing limits.",
        )

    def defeat(self) -> ComputationError:
        """The error for a run that has no fault at this point, and that no solver could finish."""
        graph = self.system.graph
        if self.status in (Status.STUCK, Status.BAD_RATE):
            return self.explosion()
        first = 0
        for channel in self.system.channels if self.method == "ode" else ():
            if any(
                graph[n].op in LOGICAL and graph.reads(n, STATEFUL) for n in graph.beneath([channel.rate])
            ):
                return self._error(
                    first,
                    f"switches on and off faster than can be followed {self.when}",
                    'Smooth the switch, for example with tanh, or make it an intervention with "when" and "until".',
                )
            first += self.system.strata.count(channel.axes)
        return self._error(
            int(np.abs(self.rates).argmax()),
            f"keeps the run so busy that it passes the limit of work {self.when}",
            "Use a shorter --until, or --method binomial."
            if self.method == "exact"
            else "Check the rates' units, or cover a shorter time.",
        )
