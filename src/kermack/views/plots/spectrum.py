"""A spectrum, under the series that it came from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.options import switch
from kermack.base.summary import number
from kermack.views.canvas import style
from kermack.views.plots import spectra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kermack.analysis.dynamics import Spectrum

_LABELLED = 4


def draw_spectrum(result: Spectrum, ax: Any = None, *, log: bool = False, label: str | None = None) -> Any:
    """Amplitude against frequency. A new figure, or a pair of axes, also shows the series.

    Spectra drawn on the same axes each get a colour, and a ``label``: by default, what they differ in.
    """
    log = switch(log, "log")
    model, name = result.model, style.text(result.of)
    shade = style.colour(result.of, model) if model and result.of in model.compartments else style.nth(0)
    if ax is None or np.size(ax) == 2:
        axes = style.figure(ax, 2, 1, (6.8, 5.2), height_ratios=(1, 2.2))
        above, below = axes
        shade, before = spectra.free_colour(below, shade), spectra.layers_on(below)
        above.plot(result.time, result.series, color=shade, linewidth=0.9)
        above.set(xlabel=f"Time ({result.time_unit}s)" if result.time_unit else "Time", ylabel=name)
        above.set(xlim=above.dataLim.intervalx, title=style.text(result._name))
        if any(each.facts["of"] != result.of for each in before):
            above.set_ylabel("Value")
        if any(each.facts["name"] != result._name for each in before):
            above.set_title("")
        style.thousands(above.yaxis)
        if model:  # the times of data may be years
            style.thousands(above.xaxis)
    else:
        axes = below = style.figure(ax)
        shade = spectra.free_colour(below, shade)
    marks = [
        (kind, 1 / period, dashes)
        for kind, period, dashes in (
            ("natural", result.natural_period, (5, 2)),
            ("forcing", result.forcing_period, (1, 1.6)),
        )
        if period
    ]
    strong = [peak for peak in result.peaks if log or peak.amplitude > 0.03 * result.peaks[0].amplitude]
    wanted = [peak.frequency for peak in strong] + [frequency for _, frequency, _ in marks]
    right = min(max(1.25 * max(wanted), 2.5 * wanted[0]) if wanted else np.inf, result.frequency[-1])
    if not wanted:
        right = min(right, 30 / np.ptp(result.time))
    shown = result.frequency <= 5 * right
    frequency, amplitude = result.frequency[shown], result.amplitude[shown]
    top = float(amplitude.max()) if result.peaks else max(amplitude.max(), 1e-6 * abs(result.mean)) or 1.0
    (curve,) = below.plot(frequency, amplitude, color=shade, linewidth=1.3, zorder=3)
    below.fill_between(frequency, amplitude, color=shade, alpha=0.15, linewidth=0)
    lines = {
        kind: below.axvline(
            place,
            color=style.MUTED,
            linewidth=1,
            dashes=dashes,
            label=f"{kind} period, {result._lasting(1 / place)}",
        )
        for kind, place, dashes in marks
    }
    below.set(yscale="log" if log else "linear", ylabel=f"Amplitude of {name}")
    below.set_xlabel(f"Frequency (cycles a {result.time_unit})" if result.time_unit else "Frequency")
    style.thousands(below.yaxis)
    limits = (right * 1.02, top * 1e-5, top * 4) if log else (right * 1.02, 0, top * 1.15)
    notes = _label_peaks(below, result, strong, shade, limits[0])
    period = result._lasting(strong[0].period) if strong else ""
    spectra.add(below, spectra.Layer(label, spectra.facts_of(result), period, curve, lines, notes, limits))
    return axes


def _label_peaks(ax: Axes, result: Spectrum, peaks: list[Any], shade: str, right: float) -> list[Any]:
    notes, taken = [], list[float]()
    for peak in peaks[:_LABELLED]:
        if all(abs(peak.frequency - other) > 0.09 * right for other in taken):
            ax.plot(peak.frequency, peak.amplitude, "o", color=shade, markersize=4, zorder=4)
            note = ax.annotate(
                number(peak.period) if taken else f"period {result._lasting(peak.period)}",
                (peak.frequency, peak.amplitude),
                xytext=(5, 4),
                textcoords="offset points",
                fontsize=9,
                bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.6},
            )
            note.set_in_layout(False)
            notes.append(note)
            taken.append(peak.frequency)
    return notes
