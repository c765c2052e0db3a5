"""The options of a fit: those of the call over those of the model's [fit] table, checked."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from kermack.base import options
from kermack.base.errors import InputError
from kermack.base.files import PathLike
from kermack.base.methods import STOCHASTIC, method_named
from kermack.base.options import listed, parted
from kermack.formats.changes import Changes, assignments, changed
from kermack.formats.loading import ModelLike
from kermack.inference.fitting.misreading import check_sizes, misreadings
from kermack.inference.forecasts import LEVELS, MAX_HORIZON
from kermack.inference.observing import MAX_REVISIONS, Holding, Observations, Observing, newest_shares
from kermack.inference.particles import MAX_PARTICLES, MAX_REPLICATES, Sizes
from kermack.inference.search import MAX_STARTS, Posing, Problem, frees_start, read_walks
from kermack.model.model import Model
from kermack.tables.cells import DataOptions, Moment, matching
from kermack.tables.shapes import Data, Source

EFFECTIVE_SIZE = 1000
MAX_EFFECTIVE_SIZE = 100_000
MAX_LEVELS = 1000
HUB_LEVELS = (0.01, 0.025, *(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99)

Texts = Sequence[str] | str


class Scoring(Observing, Changes, DataOptions, total=False):
    """The keywords of ``likelihood``."""

    method: str | None
    dt: float | None
    particles: int | None
    replicates: int | None
    seed: int | None
    threads: int | None
    scheduler: Any


class FitOptions(Scoring, Holding, total=False):
    """The keywords of ``fit``."""

    free: Texts | None
    bounds: Mapping[str, Any] | Texts | None
    prior: Mapping[str, str] | Texts | None
    drift: Texts | None
    nowcast: bool | None
    starts: int | None
    intervals: bool | None
    sample: bool | int | None
    forecast: int | None
    levels: Any
    of: Texts | None
    hub: PathLike | None
    target: str | None
    location: str | None
    reference_date: Moment | None
    each: str | None
    values: Any


class Asked(NamedTuple):
    """What is wanted of a fit beyond its estimates. ``hub`` has the labels of a hub's file."""

    horizon: int = 0
    levels: tuple[float, ...] = LEVELS
    of: tuple[str, ...] = ()
    hub: Mapping[str, Any] = {}


class Request:
    """The ``model`` with its changes made, the options of ``reading`` the data, and all others as ``given``."""

    def __init__(self, model: ModelLike, keywords: Mapping[str, Any], known: Collection[str]) -> None:
        options.only_known(keywords, known)
        called = {key: value for key, value in keywords.items() if value is not None}
        self.own_values = _taken_from_table(called)
        self.model = changed(
            model,
            **{key: called.pop(key) for key in Changes.__annotations__ if key in called and key != "start"},
        )
        self.usual = {key: value for key, value in self.model._system.declared.fit.items() if key in known}
        self.given = {
            key: value for key, value in self.usual.items() if key not in ("prior", "bounds")
        } | called
        self.reading = {key: self.given.pop(key) for key in DataOptions.__annotations__ if key in self.given}
        given = self.given
        self.method = method_named(given.get("method", "ode"))
        self.intervals = options.switch(given.get("intervals", True), "intervals")
        sample = given.get("sample", False)
        self.wanted = (
            EFFECTIVE_SIZE
            if sample is True
            else sample and options.whole(sample, "--sample", MAX_EFFECTIVE_SIZE, 100)
        )
        self.starts = options.whole(given["starts"], "--starts", MAX_STARTS) if "starts" in given else None
        self.seed = options.seed_from(given.get("seed")) if self.wanted or "seed" in given else 0
        for key in ("particles", "replicates") if self.method not in STOCHASTIC else ():
            if key in called:
                raise InputError(
                    f"the {self.method} method takes no --{key}", "Add --method binomial or --method exact."
                )
        most = {"particles": MAX_PARTICLES, "replicates": MAX_REPLICATES}
        self.sizes = Sizes(
            *(options.whole(given[key], f"--{key}", most[key]) if key in given else None for key in most)
        )
        if "hub" in given and not (given.get("forecast") or given.get("holdout")):
            raise InputError("--hub has no forecast to write", "Add --forecast 4.")
        hub: dict[str, Any] = {
            key: given[key] for key in ("target", "location", "reference_date") if key in given
        }
        if chosen := _chosen(self.reading.get("where")):
            hub.setdefault("location", chosen[0])
        hub["levels"] = levels_of(given.get("levels", "hub"))
        self.asked = Asked(
            options.whole(given.get("forecast", 0), "--forecast", MAX_HORIZON, 0),
            levels_of(given.get("levels", LEVELS)),
            tuple(dict.fromkeys(parted(given.get("of"), "--of"))),
            hub,
        )

    def portable(self) -> Request:
        """This request for one of many fits, which may go to another thread or machine."""
        twin = copy.copy(self)
        twin.given = {
            key: value for key, value in self.given.items() if key not in ("scheduler", "values")
        } | {"threads": 1}
        return twin

    def tables(self, source: Source, **more: Any) -> tuple[Data, list[Data]]:
        """The data; and for a nowcast, as they were at the latest revisions before."""
        table, known = source.read(**more), {**self.reading, **more}.get("as_of")
        if not options.switch(self.given.get("nowcast", False), "nowcast"):
            return table, []
        dates = [
            date for date in source.revisions if known is None or date <= table._moment(known, "--as-of")
        ]
        earlier = []
        for date in dates[-MAX_REVISIONS - 1 : -1]:
            with contextlib.suppress(InputError):  # this place may not have been in that revision
                earlier.append(source.read(**{**more, "as_of": date}))
        return table, earlier

    def problem(
        self, table: Data, model: Model | None = None, earlier: Sequence[Data] = ()
    ) -> tuple[Problem, list[str]]:
        """The problem that these data pose, with warnings. ``earlier`` are the revisions before them."""
        model, given = model or self.model, dict(self.given)
        seen = Observations(model, table, cast(Holding, given), frees_start(given.get("free"), model))
        if earlier:
            seen.shares = newest_shares(seen, earlier)
        problem = Problem(
            seen, cast(Posing, given), read_walks(given.get("drift"), seen.model), cast(Posing, self.usual)
        )
        if self.asked.of:
            problem.running._system.observe(self.asked.of, "--of", seen.line.calendar)
        check_sizes(problem)
        return problem, [*seen.model._warnings, *table.warnings, *seen.warnings, *misreadings(problem)]


def _taken_from_table(called: dict[str, Any]) -> dict[str, str]:
    """Take out of ``set`` the names that are set to a column of the table ``values``, as in N=population."""
    if "values" not in called:
        return {}
    if "each" not in called:
        raise InputError(
            "--values gives each place its own numbers, but there are no places", "Add --each location."
        )
    source = called["values"] = Source(called["values"])
    given = assignments(called.get("set"), "--set")
    own = {
        name: value
        for name, value in given.items()
        if isinstance(value, str) and matching(value, source.columns)
    }
    # The largest stands in until each place has its own, so that the other values can be set beside it.
    largest = {
        name: max(filter(math.isfinite, map(_cell, source.texts(column))), default=None)
        for name, column in own.items()
    }
    called["set"] = {name: value for name, value in (given | largest).items() if value is not None}
    return own


def _cell(text: str) -> float:
    try:
        return float(text.replace(",", ""))
    except ValueError:
        return math.nan


def _chosen(where: Any) -> list[str]:
    """The labels that --where keeps."""
    values = (
        where.values()
        if isinstance(where, Mapping)
        else (text.partition("=")[2] for text in listed(where, "--where"))
    )
    return [str(value).strip() for value in values if isinstance(value, str | int)]


def levels_of(given: Any) -> tuple[float, ...]:
    """The quantiles' levels, ascending: "hub", or a list."""
    if isinstance(given, str) and given.strip().lower() == "hub":
        return HUB_LEVELS
    try:
        items = [
            each
            for item in np.ravel(given).tolist()
            for each in (item.split(",") if isinstance(item, str) else [item])
        ]
        levels = sorted(set(map(float, items)))
    except (TypeError, ValueError):
        levels = []
    if not (0 < len(levels) <= MAX_LEVELS and all(0 < level < 1 for level in levels)):
        raise InputError(
            f"--levels is {given!r:.40}",
            f"Give hub, or up to {MAX_LEVELS} numbers between 0 and 1, such as 0.1,0.5,0.9.",
        )
    return tuple(levels)
