"""What the plots of runs share: choosing series, naming their axis, and scaling it."""

from __future__ import annotations

import itertools
import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.options import parted, split_outside_brackets
from kermack.base.summary import number
from kermack.engines.results import Runs
from kermack.model.default_series import drawn_names, per_interval
from kermack.model.language import NAME
from kermack.model.model import Model
from kermack.views.canvas import style
from kermack.views.canvas.colours import colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SERIES = 200
MAX_PANELS = 12
_MARKED_STEPS = 45  # with more, the dots of a run in steps would merge
_STEPPED = 150  # with fewer output times, steps would show each jump far later than it came
_DECADES = 20


class Series(NamedTuple):
    """An expression to draw, and how."""

    text: str
    label: str
    colour: str


def named(of: Any) -> list[str]:
    """The texts in ``of``, which may be one, a list, or several parted by commas."""
    texts = parted(of, "--of")
    if len(texts) > MAX_SERIES:
        raise InputError(f"there are more than the limit of {MAX_SERIES} series to draw", "Name fewer.")
    return list(dict.fromkeys(texts))


def chosen(model: Model, of: Any, usual: Sequence[str] = (), *, whole: bool = True) -> list[Series]:
    """The series named by ``of``, or else the usual ones, or else the compartments.

    If ``whole``, each is checked to have one value for the whole population.
    """
    blocks = model._system.blocks
    texts = named(of) or list(usual or blocks)[:MAX_SERIES]
    if whole:
        model._system.observe([text for text in texts if text not in drawn_names(model)], "--of")
    return [Series(text, style.text(text), style.colour(text, model)) for text in texts]


def distinct(model: Model, series: Sequence[Series]) -> list[Series]:
    """The series of one panel, where no two share a colour. Compartments keep theirs."""
    owned, found = colours(model), []
    taken = {each.colour for each in series if each.text in owned}
    spare = (shade for shade in map(style.nth, itertools.count()) if shade not in owned.values())
    for each in series:
        shade = each.colour
        while each.text not in owned and shade in taken:
            shade = next(spare)
        taken.add(shade)
        found.append(each._replace(colour=shade))
    return found


def by_level(model: Model, text: str, by: Any) -> list[Series]:
    """A series for each level of a dimension, from dark to light."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    strata = model._system.strata
    if not isinstance(by, str) or by not in strata.levels:
        hint = suggest(str(by), strata.levels, "dimensions") if strata.rank else "This model has no [strata]."
        raise InputError(f'there is no dimension "{by}" to draw by', hint)
    levels = strata.levels[by]
    if len(levels) > MAX_SERIES:
        raise InputError(
            f"{by} has {len(levels):,} levels, over the limit of {MAX_SERIES} in a plot",
            f'Name some: of=["I[{levels[0]}]", "I[{levels[1]}]"]',
        )
    ramp = colormaps["viridis"](np.linspace(0, 0.88, len(levels)))
    return [
        Series(_narrowed(model, text, by, level), style.text(level), to_hex(shade))
        for level, shade in zip(levels, ramp, strict=True)
    ]


def _narrowed(model: Model, text: str, dimension: str, level: str) -> str:
    """An expression within one level. Each name is narrowed, so that ``I / N`` stays a ratio of sums."""
    system, subscript = model._system, f"[{dimension}={level}]"
    if "@" in text or re.search(r"\bsum\s*\(", text):
        return f"({text}){subscript}"
    axis = system.strata.names.index(dimension)

    def narrow(match: re.Match[str]) -> str:
        name = match["name"]
        people = name == "N" or name in system.blocks or name in system.counted
        if not people and not (name in system.names and axis in system.graph[system.names[name]].axes):
            return match[0]
        return name + (f"{match['levels'][:-1]}, {subscript[1:]}" if match["levels"] else subscript)

    return re.sub(rf"(?<![\w.])(?P<name>{NAME})(?P<levels>\[[^][]*\])?|\[[^][]*\]", narrow, text)


def unit_of(result: Runs, text: str) -> str | None:
    """What a series is measured in, if that can be told."""
    model, system = result.model, result.model._system
    people, unit = style.people_label(model), model.time_unit
    if text in drawn_names(model):
        return None
    terms = [term.partition("[")[0].strip() for term in split_outside_brackets(text, "+-")]
    if all(term in system.blocks or term == "N" or term.startswith("total(") for term in terms) and not set(
        "*/^<>"
    ) & set(text):
        return people
    people = people.removesuffix(" of the population")
    if all(term in system.counted for term in terms):
        return f"{people} per {unit}"
    if re.search(r"\bnew\s*\(", text) and "/" not in text:
        step = result.time[1] - result.time[0]
        return f"{people} per {unit}" if np.isclose(step, 1) else f"{people} per {number(step)} {unit}s"
    return None


def axis_label(result: Runs, series: Series) -> str:
    """The label of an axis that holds one series."""
    unit = unit_of(result, series.text)
    if unit is None:
        return series.label
    return series.label + ("\n" if len(series.label + unit) > 26 else " ") + f"({unit.lower()})"


def grouped(result: Runs, series: Sequence[Series]) -> list[tuple[str, list[Series]]]:
    """The series that can share an axis, under its label. One of unknown units has its own."""
    groups: dict[str, list[Series]] = {}
    for each in series:
        groups.setdefault(unit_of(result, each.text) or each.label, []).append(each)
    return [(label, distinct(result.model, group)) for label, group in groups.items()]


def panels(ax: Any, count: int, sharex: bool = True) -> list[Axes]:
    """A column of axes that share their time."""
    if count > MAX_PANELS:
        raise InputError(
            f"the plot would have {count} panels, over the limit of {MAX_PANELS}", "Name fewer in --of."
        )
    size = style.SIZE if count == 1 else (style.SIZE[0], 0.8 + 2.1 * count)
    return list(np.ravel(style.figure(ax, count, 1, size, sharex=sharex)))


def panels_above(ax: Any, count: int, beneath: int, height: float) -> tuple[list[Axes], list[Axes]]:
    """A column of axes that share their time, and a row of others ``beneath``, ``height`` inches high."""
    if not beneath or ax is not None or count > MAX_PANELS:
        axes = panels(ax, count + beneath, sharex=not beneath)
        return axes[:count], axes[count:]
    heights = [1.1 + 2.2 * count, height]
    parts: Any = style.canvas((7.4, sum(heights))).subfigures(2, height_ratios=heights)
    above, below = np.ravel(parts[0].subplots(count, sharex=True)), np.ravel(parts[1].subplots(1, beneath))
    return list(map(style.dress, above)), list(map(style.dress, below))


def returned(axes: Sequence[Axes]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def intervals(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Counts per interval, ready for "steps-pre". A last interval that is cut short is left out."""
    if len(times) > 2 and times[-1] - times[-2] < 0.999 * (times[1] - times[0]):
        times, values = times[:-1], values[..., :-1]
    return times, np.concatenate([values[..., 1:2], values[..., 1:]], axis=-1)


def trace(result: Runs, text: str, values: Floats) -> tuple[Floats, Floats, dict[str, Any]]:
    """The points of a series and how to join them: a curve, the steps of a jump process, or dots for each step."""
    if per_interval(result.model, text):
        return *intervals(result.time, values), {"drawstyle": "steps-pre", "linewidth": 1.4}
    if result.method == "exact" and values.shape[-1] > _STEPPED:
        return result.time, values, {"drawstyle": "steps-post", "linewidth": 1.4}
    if result._plan.dt and len(result.time) <= _MARKED_STEPS:
        return result.time, values, {"marker": "o", "markersize": 3.2, "linewidth": 1.2}
    return result.time, values, {}


def scale(ax: Axes, log: bool) -> None:
    """Set the vertical axis: from zero, or by powers of ten with what is not positive left out."""
    low, high = ax.dataLim.intervaly
    if log and high > 0:
        ax.set_yscale("log", nonpositive="mask")
        if high > 12 * ax.dataLim.minposy:
            ax.tick_params(axis="y", which="minor", labelleft=False)
        if ax.dataLim.minposy < high * 10.0**-_DECADES:
            ax.set_ylim(high * 10.0**-_DECADES, high * 10)
        return
    if low >= -1e-9 * abs(high):
        ax.set_ylim(-0.006 * high if high > 0 else 0, 1.05 * high if high > 0 else 1)
    style.thousands(ax.yaxis)


def finish(ax: Axes, result: Runs, label: str, log: bool, last: bool = True) -> None:
    """Scale and label the axes of a time series."""
    ax.set_xlim(0, max(result.time[-1], ax.dataLim.x1))
    style.time_axis(ax, result.model)
    scale(ax, log)
    ax.set_ylabel(label)
    ax.set_xlabel(style.time_label(result.model) if last else "")


def sample(handles: list[Any], most: int) -> list[Any]:
    """A legend's entries, or if there are more than ``most``, twelve that span them."""
    return (
        handles if len(handles) <= most else [handles[round(i)] for i in np.linspace(0, len(handles) - 1, 12)]
    )


def entitle(ax: Axes, title: str) -> None:
    """Give axes a title, unless the user has."""
    if not ax.get_title():
        ax.set_title(title)


def heading(result: Runs, what: str = "") -> str:
    """The model's name, and how it was run unless that was by the ODE."""
    step = f"steps of {result._plan.dt:g}" if result._plan.dt else ""
    how = {
        "ode": "",
        "discrete": f"discrete {step}",
        "exact": "exact stochastic",
        "binomial": f"binomial {step}",
    }
    facts = [what, how[result.method], "" if result.seed is None else f"seed {result.seed}"]
    details = ", ".join(filter(None, facts))
    name = "" if result.model.name == "model" else style.text(result.model.name)
    title = f"{name}: {details}" if name and details else name or details[:1].upper() + details[1:]
    return textwrap.fill(title, 66, break_long_words=False)
