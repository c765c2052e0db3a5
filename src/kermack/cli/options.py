"""The arguments and options that commands share. Each flag is the Python keyword, with dashes."""

from __future__ import annotations

from inspect import Parameter
from typing import Any

import typer

NEGATED = "no_"


class Time:
    """The kind of an option that takes a number or a date."""


def argument(name: str, about: str, *, required: bool = True) -> Parameter:
    default = typer.Argument(... if required else None, metavar=name.upper(), help=about, show_default=False)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=str)


def flag_of(name: str) -> str:
    return "--" + name.strip("_").replace("_", "-").lower()


def option(name: str, kind: Any, metavar: str | None, about: str, panel: str | None = None) -> Parameter:
    """An option of type str, float, int, bool or ``list[str]``. It reaches the function only if it is given."""
    default = typer.Option(
        None,
        flag_of(name),
        metavar=metavar or " ",
        help=about,
        show_default=False,
        rich_help_panel=panel,
        parser={int: _whole, float: _number, Time: _time}.get(kind),
    )
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=str if kind is Time else kind)


def negation(name: str, about: str, panel: str | None = None) -> Parameter:
    """``--no-name``, which reaches the function as ``name=False``."""
    return option(NEGATED + name, bool, None, about, panel)


def panel(title: str, *rows: tuple[str, Any, str | None, str]) -> tuple[Parameter, ...]:
    """Options that ``--help`` lists together."""
    return tuple(option(*row, panel=title) for row in rows)


def only(options: tuple[Parameter, ...], *names: str) -> tuple[Parameter, ...]:
    return tuple(each for each in options if each.name in names)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f'"{text[:40]}" is not a number. Write it as 2.5, 10000 or 1e4.') from None


def _time(text: str) -> float | str:
    return text if sum(map(text.lstrip("-").count, "-/.")) > 1 and "e" not in text.lower() else _number(text)


def _whole(text: str) -> int:
    if text.isdecimal() and len(text) < 100:  # exact, where a float would round a long seed
        return int(text)
    if not _number(text).is_integer():
        raise typer.BadParameter(f'"{text[:40]}" is not a whole number.')
    return int(float(text))


MODEL = argument("model", "A built-in name (see: kermack models), a .toml file or an SBML file.")
DATA = argument("data", "A built-in name, a file, or - for standard input.")

CHANGES = panel(
    "Changes to the model",
    ("set", list[str], "NAME=VALUE", "Give a parameter or an initial value a number or an expression."),
    ("param", list[str], "NAME=VALUE", "Declare a new parameter."),
    ("at", list[str], "TIME:ACTION", 'Intervene at a time: "30: beta=beta/2", or "30 until 60: ...".'),
    ("when", list[str], "TEST:ACTION", 'Intervene once a condition holds: "I >= 50: beta=beta/2".'),
    (
        "time_unit",
        str,
        "UNIT",
        "What one unit of time is: day, week, month or year. Rates are not converted.",
    ),
    ("start", str, "DATE", "The date of time 0. Then a date will do wherever a time goes."),
    ("infected", list[str], "NAMES", "The compartments that carry infection, for R0."),
    ("people", list[str], "NAMES", "The compartments that hold people, where there are several hosts."),
    ("target_r0", str, "R0", "Then scale beta to give this R0; 2.5:NAME scales another parameter."),
)

RUN = panel(
    "Running",
    ("until", Time, "T", "The time or date to stop at; 100 by default."),
    ("every", float, "DT", "The time between outputs."),
    ("method", str, "METHOD", "ode (the default), discrete, exact or binomial."),
    ("dt", float, "DT", "The step of the discrete and binomial methods."),
    ("rtol", float, "X", "The relative tolerance of the ode method."),
    ("runs", int, "N", "The number of runs of a stochastic method."),
    ("seed", int, "N", "Repeat the same random runs. Without it, one is drawn and reported."),
    ("threads", int, "N", "The number of threads; one for each core by default."),
    ("scheduler", str, "ADDRESS", "Spread the runs over this Dask scheduler's workers."),
)

READING = panel(
    "Reading the data",
    ("time", str, "COL", "The column of times; or several, as year,week."),
    ("where", list[str], "COL=VALUE", "Keep only these rows."),
    ("from_", str, "TIME", "The first time to keep."),
    ("to", str, "TIME", "The last time to keep."),
    ("sum", bool, None, "Add up the rows that share a time."),
    ("count", str, "PERIOD", "Count the rows of a line list by day, week or month."),
    ("sheet", str, "NAME", "A workbook's sheet, by name or by number from 1."),
    ("encoding", str, "NAME", "A text file's encoding, such as cp1250."),
    ("separator", str, "CHAR", "A character, or comma, semicolon, tab, bar or space."),
    ("decimal", str, "MARK", "The decimal mark: point or comma."),
    ("missing", list[str], "TEXT", "A further spelling of a missing value, such as -999."),
    ("date_order", str, "ORDER", "How to read 01/02/03: dmy, mdy or ymd."),
    ("weeks", str, "KIND", "Which weeks are meant: iso or mmwr."),
    ("year", int, "YEAR", "The year of the earliest date, where dates have none."),
    ("by", list[str], "COL", "Make a series for each label of this column; or of several, as age,region."),
    ("as_of", str, "DATE", "In a table of revisions, take the rows as they were known then."),
    ("censored", bool, None, "Read cells such as <5 and 1-4 as ranges."),
    ("data_unit", str, "UNIT", "The unit of times that are numbers, where it is not the model's."),
    ("interval", str, "KIND", "usual, or since-last if each row counts all since the row before."),
)

OUTPUT = "Output"
DRAWING = "Drawing, with --plot or --report"
OUTPUTS = (
    *panel(
        OUTPUT,
        ("json", bool, None, "Print one JSON object in place of the tables."),
        ("out", str, "FILE.csv", "Write the full table; with -, print it in place of the summary."),
        ("plot", str, "FILE.png", "Draw the result, as .png, .svg or .pdf."),
        ("report", str, "FILE.html", "Write one page with the model, figures, tables and warnings."),
    ),
    option("title", str, "TEXT", "The title of the plot, and of the report.", DRAWING),
)

LOG = option("log", bool, None, "Use a logarithmic scale.", DRAWING)
SERIES = option("of", list[str], "EXPR", "What to draw: a compartment, a stratum or an expression.", DRAWING)
