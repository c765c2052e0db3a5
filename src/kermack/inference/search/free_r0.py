"""R0 as an unknown: the fit then sets a transmission parameter to give each value that it tries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kermack.analysis.threshold import basic_reproduction, standing
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.model.model import Model

_TRIALS = np.array([1.0, 2.0, 0.5])


def is_parameter(model: Model) -> bool:
    """Whether R0 is a parameter of the model that its flows use."""
    system = model._system
    if "R0" not in system.declared.parameters:
        return False
    return system.names["R0"] in system.graph.beneath(channel.rate for channel in system.channels)


class Lever:
    """The first fixed parameter of the infection flows to which R0, or a power of it, is proportional."""

    def __init__(self, model: Model, others: Sequence[str], start: float) -> None:
        system, self.start = model._system, start
        if obstacle := standing(model, start).obstacle:
            raise InputError("R0 cannot be free in this model", obstacle)
        self.value = float(basic_reproduction(model, start=start)[0])
        infecting = system.graph.beneath(system.names[flow] for flow in system.declared.infections)
        read = {system.graph[node].data for node in infecting if system.graph[node].op == "input"}
        plain = [n for n in system.declared.parameters if n in read and not np.ndim(model._inputs[n])]
        taken = []
        for name in plain:
            own = float(model._inputs[name]) or 0.25
            with np.errstate(all="ignore"):
                found = basic_reproduction(model, [name], own * _TRIALS[:, None] / 2, start)
                powers = np.log(found[1:] / found[0]) / np.log(_TRIALS[1:])
            if name != "N" and powers[0] > 0.1 and abs(powers[0] - powers[1]) < 1e-6:
                if name not in others:
                    self.name, self.reference, self.power = name, own, round(float(powers[0]), 5)
                    return
                taken.append(name)
        if taken:
            raise InputError(
                f"R0 and {taken[0]} cannot both be free, since each follows from the other",
                "Leave one out of --free; the fit reports both.",
            )
        raise InputError(
            "R0 cannot be free: no one parameter scales all the transmission in this model",
            "Multiply the infection flows by a new parameter, or free the rates; the fit reports R0 either way.",
        )

    def settings(self, model: Model, vary: Sequence[str], values: Floats, column: int) -> Floats:
        """``values`` with the R0 in one column turned into this parameter."""
        settings = values.copy()
        settings[:, column] = self.reference
        found = basic_reproduction(model, vary, settings, self.start)
        settings[:, column] *= (values[:, column] / found) ** (1 / self.power)
        return settings
