"""Which colour stands for what. Nothing here loads Matplotlib.

The hues are Okabe and Ito's (2008), then some of Paul Tol's: both sets were made for colour-blind readers.
"""

from __future__ import annotations

import colorsys
import zlib

from kermack.formats.loading import ModelLike, load
from kermack.model.model import Model

INK = "#222222"  # text, axes and data points
MUTED = "#6B6B6B"  # annotations and reference lines
FAINT = "#E6E6E6"  # grids

_USUAL = {
    "S": "#0072B2",
    "E": "#E69F00",
    "I": "#D55E00",
    "R": "#009E73",
    "M": "#56B4E9",
    "V": "#CC79A7",
    "D": "#444444",
}
_WORDS = {
    "susceptible": "S", "exposed": "E", "infectious": "I", "infected": "I", "recovered": "R", "removed": "R",
    "vaccinated": "V", "dead": "D",
}  # fmt: skip
PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#444444", "#44AA99", "#AAAAAA"),
)


def nth(index: int) -> str:
    """The colour of the index-th of several things that are not compartments, such as scenarios."""
    if index < len(PALETTE):
        return PALETTE[index]
    golden = 0.6180339887
    shade = colorsys.hls_to_rgb(index * golden % 1, 0.28 + 0.4 * (index * 0.4142135624 % 1), 0.6)
    return "#" + "".join(f"{round(255 * part):02X}" for part in shade)


def _usual(name: str) -> str | None:
    return _USUAL.get(_WORDS.get(name.lower(), name))


def colours(model: ModelLike) -> dict[str, str]:
    """The colour of each compartment in every plot, as ``#RRGGBB``.

    S, E, I, R, M, V and D have the same colours in all models. No two compartments of a model share one.
    """
    system = load(model)._system
    if "colours" not in system._memo:
        names, chosen = list(system.blocks), dict[str, str]()
        # Plain names choose first, then those such as I_h, which take the colour of I if it is free.
        plain = [(name, name) for name in names if name in _USUAL]
        for name, spelling in [
            *plain,
            *((name, name) for name in names),
            *((name, name[0]) for name in names),
        ]:
            if name not in chosen and (usual := _usual(spelling)) and usual not in chosen.values():
                chosen[name] = usual
        taken = set(chosen.values())
        free = (shade for shade in map(nth, range(len(names) + len(PALETTE))) if shade not in taken)
        system._memo["colours"] = {name: chosen.get(name) or next(free) for name in names}
    return dict(system._memo["colours"])


def colour(name: str, model: Model | None = None) -> str:
    """The colour of a compartment or one of its strata.

    Given the model, an expression about one flow, such as ``new(infection)``, has the colour of a compartment
    that the flow fills. Anything else has a colour that depends on its text alone.
    """
    base = name.partition("[")[0].strip()
    if model is not None:
        known = colours(model)
        flow = base.rpartition("(")[2].rstrip(") ")
        if base not in known and flow in model.flows:
            sources, _, targets = model.flows[flow].partition(":")[0].partition("->")
            ends = [*targets.replace("+", " ").split(), *sources.replace("+", " ").split()]
            base = next((end for end in ends if end in known), base)
        if base in known:
            return known[base]
        if free := [shade for shade in PALETTE[:9] if shade not in known.values()]:
            return free[zlib.crc32(name.encode(errors="replace")) % len(free)]
    return _usual(base) or PALETTE[zlib.crc32(name.encode(errors="replace")) % 9]
