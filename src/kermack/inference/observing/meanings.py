"""Which column of the data goes with which observation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from kermack.base.errors import InputError, suggest
from kermack.base.options import split_outside_brackets
from kermack.formats.changes import stated
from kermack.model.language import LAWS, Observation, Selection, has_law, parse, read_observation
from kermack.model.model import Model
from kermack.model.origin import Place
from kermack.tables.cells import label_key, matching
from kermack.tables.shapes import Data


class Meaning(NamedTuple):
    """The sum of the data's ``sources``, shown as ``column``, follows the ``observation`` ``within`` some strata.

    Its law is ``shared`` if it came from --noise: all such columns then have one spread.
    """

    column: str
    sources: tuple[str, ...]
    observation: Observation
    shared: bool
    incidence: bool
    within: Selection = ()


def noise_named(name: Any) -> str:
    known = [law for law, arguments in LAWS.items() if arguments[0] != "n"]
    if not isinstance(name, str) or name.lower() not in known:
        hint = "Give it its arguments: --observe 'positive ~ binomial(tested, R / N)'"
        raise InputError(
            f'there is no noise "{name}"',
            hint if str(name) in LAWS else suggest(str(name), known, "kinds of noise"),
        )
    return name.lower()


def meanings_of(observe: Any, noise: Any, data: Data, model: Model) -> tuple[list[Meaning], list[str]]:
    """What is fitted, with those that share a law side by side; and warnings."""
    declared, law = model._system.declared, noise_named("normal" if noise is None else noise)
    pairs = list(observe.items()) if isinstance(observe, Mapping) else _pairs(observe, data)
    chosen = [(str(name), *_observation(str(name), text, law, data, model)) for name, text in pairs]
    taken = {each.name for _, each, _ in chosen} | {
        source for name, _, _ in chosen for source in _titles(name, data)
    }
    spare = {name: each for name, each in declared.observations.items() if name not in taken}
    columns = {name: _own_column(name, data) for name in spare}
    chosen += [
        (column, spare[name], False) for name, column in columns.items() if column and column not in taken
    ]
    if not chosen and len(spare) == len(data.columns) == 1:
        chosen = [(next(iter(data.columns)), spare.popitem()[1], False)]
    if not (chosen or spare):
        chosen = [
            (n, *_observation(n, n, law, data, model)) for n in model._system.blocks if n in data.columns
        ]
    if not chosen:
        raise _unsaid(data, model)
    warnings = [
        f'The observation "{name}" is left out, because no column has that name. To give it one: --observe COLUMN={name}'
        for name in spare
        if not columns[name]
    ]
    if noise is not None and not any(shared for _, _, shared in chosen):
        warnings.append("--noise has no effect, because each column has a law of its own.")
    found: dict[str, Meaning] = {}
    for name, observation, shared in chosen:
        for meaning in _by_level(name, observation, shared, data, model):
            if found.setdefault(meaning.column, meaning).observation.whole.text != observation.whole.text:
                raise InputError(f'"{meaning.column}" is observed twice', "Give each column one expression.")
    groups = list(dict.fromkeys(map(group_of, found.values())))
    return sorted(found.values(), key=lambda each: groups.index(group_of(each))), warnings


def group_of(meaning: Meaning) -> str | None:
    """What columns with one law and spread have in common."""
    return None if meaning.shared else meaning.observation.name


def _pairs(observe: Any, data: Data) -> list[tuple[str, str]]:
    """A lone column need not be named."""
    pairs = stated(observe, data)
    lone = list(data._families or data.columns)
    for name, text in pairs:
        if not name and len(lone) > 1:
            raise InputError(
                f'--observe "{text}" is not of the form COLUMN=EXPRESSION',
                suggest("", data.columns, "columns"),
            )
    return [(name or lone[0], text) for name, text in pairs]


def _observation(name: str, text: Any, noise: str, data: Data, model: Model) -> tuple[Observation, bool]:
    """The observation that a text names or spells out, and whether its law is the shared one."""
    if not isinstance(text, str):
        raise InputError(f'"{name}" is observed as {text!r:.40}', 'Give an expression, such as "I".')
    own, place, title = (
        model._system.declared.observations,
        Place("--observe"),
        " + ".join(_titles(name, data)),
    )
    if text.strip() in own:
        return own[text.strip()], False
    whole = parse(text, place, laws=LAWS)
    if has_law(text):
        return read_observation(title, text, place), False
    return Observation(title, noise, (whole,), whole), True


def _own_column(name: str, data: Data) -> str | None:
    """The column that an observation of the model is named after. One that is unreadable is still its own."""
    for column in (f"observed_{name}", name):
        parts = [column] if _is_column(column, data) else split_outside_brackets(column, "+")
        if all(_is_column(part, data) for part in parts):
            return " + ".join(_titles(column, data))
    return None


def _is_column(name: str, data: Data) -> bool:
    return bool(matching(name, [*data.columns, *data._families, *data._unread]))


def _titles(name: str, data: Data) -> list[str]:
    """The columns that ``a + b`` adds up, or the one that is named, as the data spell them."""
    parts = [name] if _is_column(name, data) else split_outside_brackets(name, "+")
    return [
        next(iter(matching(part, data._families) or data._families))
        if data._levels(part)
        else data._column_name(part)
        for part in parts
    ]


def _by_level(
    name: str, observation: Observation, shared: bool, data: Data, model: Model
) -> Iterator[Meaning]:
    titles = _titles(name, data)
    families, whole = [data._levels(title) for title in titles], " + ".join(titles)
    if not any(families):
        yield Meaning(whole, tuple(titles), observation, shared, observation.incidence)
        return
    if not all(families):
        raise InputError(f'"{whole}" adds a column by level to one that is not', "Name the level in each.")
    for labels in (labels for labels in families[0] if all(labels in family for family in families)):
        sources = tuple(family[labels] for family in families)
        within = tuple(
            sorted(_level(by, each, data, model) for by, each in zip(data._by, labels, strict=True))
        )
        yield Meaning(" + ".join(sources), sources, observation, shared, observation.incidence, within)


def _level(by: str, label: str, data: Data, model: Model) -> tuple[int, tuple[int, ...]]:
    """The stratum with a label of the data: in the dimension that has the column's name, or else in any."""
    strata = model._system.strata
    names = matching(by, strata.names) or strata.names
    found = [
        (strata.names.index(name), (place,))
        for name in names
        for place, level in enumerate(strata.levels[name])
        if label_key(level) == label_key(label)
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f'"{label}" in "{by}" is a level of several dimensions',
            "Name the column after one of them.",
            file=data._name,
        )
    levels = [level for name in names for level in strata.levels[name]]
    hint = (
        f"Use the same labels in both, or leave it out with --where. {suggest('', levels, 'levels')}"
        if levels
        else f"Give the model [strata], add the rows up with --sum, or fit each alone with --each {by}."
    )
    raise InputError(
        f'"{by}" has the label "{label}", which is not a level of the model', hint, file=data._name
    )


def _unsaid(data: Data, model: Model) -> InputError:
    column, flow = next(iter(data._families or data.columns), "COLUMN"), next(iter(model.flows))
    hint = (
        f"Give a column to an observation of the model, as in --observe '{column}={next(iter(model.observations))}'."
        if model.observations
        else f"Give --observe '{column}={(model.infected or list(model._system.blocks))[-1]}' for the number in a "
        f"compartment, or '{column}=new({flow})' for new cases."
    )
    return InputError(
        "the fit needs to know what the data measure", f"{hint} {suggest('', data.columns, 'columns')}"
    )
