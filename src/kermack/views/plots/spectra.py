"""Several spectra on one axes: a colour and a label for each, and room for all."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.base.summary import number
from kermack.views.canvas import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kermack.analysis.dynamics import Spectrum


class Layer(NamedTuple):
    """What is drawn of one spectrum. ``marks`` are its natural and forcing periods, and ``notes`` name its peaks."""

    label: str | None
    facts: dict[str, str]
    period: str
    curve: Any
    marks: dict[str, Any]
    notes: list[Any]
    limits: tuple[float, float, float]  # right, bottom and top


def facts_of(result: Spectrum) -> dict[str, str]:
    """Whatever may tell a spectrum from others, in words."""
    facts = {"name": result._name, "of": result.of}
    if model := result.model:
        values = {**model.parameters, **model.compartments}
        facts |= {f"={name}": f"{name} = {number(float(x))}" for name, x in values.items() if not np.ndim(x)}
    return facts | ({} if result.seed is None else {"seed": f"seed {result.seed}"})


def layers_on(ax: Axes) -> list[Layer]:
    return [vars(line)["_spectrum"] for line in ax.lines if "_spectrum" in vars(line)]


def free_colour(ax: Axes, wanted: str) -> str:
    taken = [each.curve.get_color() for each in layers_on(ax)]
    return next((c for c in (wanted, *map(style.nth, range(len(taken) + 1))) if c not in taken), wanted)


def add(ax: Axes, layer: Layer) -> None:
    """Take a spectrum in among those on the axes, and set the limits and the legend for them all."""
    from matplotlib.lines import Line2D

    vars(layer.curve)["_spectrum"] = layer
    layers = layers_on(ax)
    rights, bottoms, tops = zip(*(each.limits for each in layers), strict=True)
    ax.set(xlim=(0, max(rights)), ylim=(min(bottoms), max(tops)))
    if len(layers) == 1:
        layer.curve.set_label(layer.label and style.text(layer.label))
        if layer.marks or layer.label:
            ax.legend(loc="upper right")
        return
    kinds = {}
    for each, name in zip(layers, _names(layers), strict=True):
        each.curve.set_label(style.text(name) + f" (period {each.period})" * bool(each.period))
        for note in each.notes:
            note.set_visible(False)
        for kind, mark in each.marks.items():
            mark.set(color=each.curve.get_color(), label=None)
            kinds[kind] = Line2D([], [])
            kinds[kind].update_from(mark)
            kinds[kind].set(color=style.MUTED, label=f"{kind} period", transform=ax.transData)
    if len({each.facts["of"] for each in layers}) > 1:
        ax.set_ylabel("Amplitude")
    ax.legend(handles=[*ax.get_legend_handles_labels()[0], *kinds.values()], loc="upper right")


def _names(layers: list[Layer]) -> list[str]:
    """The labels that were given; for the others, the first few facts in which the spectra differ."""
    shared = [key for key in layers[0].facts if all(key in each.facts for each in layers)]
    keys = [key for key in shared if len({each.facts[key] for each in layers}) > 1]
    for count in range(1, 4):
        names = [", ".join(each.facts[key] for key in keys[:count]) for each in layers]
        if len(set(names)) == len(names):
            break
    return [
        each.label or (name if names.count(name) == 1 else f"{name or 'spectrum'} #{place}")
        for place, (each, name) in enumerate(zip(layers, names, strict=True), 1)
    ]
