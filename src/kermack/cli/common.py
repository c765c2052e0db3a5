"""What every command does around its function: check the outputs, show progress, present the result."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from inspect import Parameter
from typing import TYPE_CHECKING, Any, NamedTuple

import kermack as km
from kermack.cli import streams
from kermack.cli.meter import Meter
from kermack.cli.options import DRAWING, NEGATED, OUTPUT, flag_of
from kermack.cli.paths import check_outputs
from kermack.cli.target import calibrated, check_reached
from kermack.views.text import command_line

if TYPE_CHECKING:
    from kermack.base.result import Result

Function = Callable[..., "Result | None"]

_INPUTS = ("model", "data", "scenario", "file", "forecasts", "against", "values")
_FILES = ("out", "plot", "report", "save", "hub")


class Command(NamedTuple):
    """A function, whose docstring is the help, with the options that it takes."""

    function: Function
    options: Sequence[Parameter]
    examples: Sequence[str]

    def run(self, options: dict[str, Any], arguments: Sequence[str]) -> int:
        """Call the function with the options that were given, and present its result. Gives the exit status."""
        given: dict[str, Any] = {
            name.removeprefix(NEGATED): False if name.startswith(NEGATED) else value
            for name, value in options.items()
            if value is not None and value != []
        }
        inputs = [text for name in _INPUTS for text in _each(given.get(name, []))]
        panels = {each.name.removeprefix(NEGATED): each.default.rich_help_panel for each in self.options}
        wanted = {name: given.pop(name) for name in list(given) if panels[name] == OUTPUT}
        drawing = {name: given.pop(name) for name in list(given) if panels[name] == DRAWING}
        _check(wanted | {name: given[name] for name in ("hub",) if name in given}, drawing, inputs)
        if "save" in wanted and "each" in given:
            raise km.InputError(
                "--save writes one model, and --each fits many", "Fit one place, with --where."
            )
        if "output" in given:
            check_outputs({"the conversion": given["output"]}, inputs)
        meter, result = Meter(), None
        with warnings.catch_warnings(record=True) as caught, km.progress(meter):
            warnings.simplefilter("always", km.KermackWarning)
            try:
                result = self._call(given)
                if result is None:
                    return 0
                typed = command_line(["kermack", *arguments], os.name == "nt")
                return _present(_steps(result, wanted, drawing, typed), meter)
            finally:
                meter.clear()
                texts = [*getattr(result, "warnings", ()), *(str(each.message) for each in caught)]
                for text in dict.fromkeys(texts):
                    streams.say(f"Warning: {text}")

    def _call(self, given: dict[str, Any]) -> Result | None:
        if (text := given.pop("target_r0", None)) is None:
            return self.function(**given)
        given, target = calibrated(given, text)
        result = self.function(**given)
        if self.function.__name__ in ("analyze", "compare"):
            check_reached(result, target)
        return result


def command(*options: Parameter, examples: Sequence[str]) -> Callable[[Function], Command]:
    return lambda function: Command(function, options, examples)


def _each(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


def _check(wanted: dict[str, Any], drawing: dict[str, Any], inputs: Sequence[str]) -> None:
    if wanted.get("json") and wanted.get("out") == "-":
        raise km.InputError("--json and --out - both want standard output", "Give --out a file's name.")
    if drawing and not wanted.keys() & {"plot", "report"}:
        name, value = next(iter(drawing.items()))
        flag = flag_of(NEGATED + name if value is False else name)
        raise km.InputError(f"{flag} says how to draw, but nothing is drawn", "Add --plot FILE.png.")
    check_outputs({flag_of(name): wanted[name] for name in _FILES if name in wanted}, inputs)


Step = Callable[[], str | bytes | None]  # writes a file, or gives what is to be printed


def _present(steps: Sequence[Step], meter: Meter) -> int:
    """Take every step, whichever of them fail, so that one bad output does not cost the others."""
    status, told = 0, set()
    for step in steps:
        try:
            if content := step():
                meter.clear()
                streams.emit(content)
        except BrokenPipeError:
            continue
        except Exception as error:
            meter.clear()
            if str(error) not in told:
                status = max(status, streams.explain(error))
            told.add(str(error))
    return status


def _steps(result: Result, wanted: dict[str, Any], drawing: dict[str, Any], line: str) -> list[Step]:
    def summary() -> str | bytes:
        if wanted.get("json"):
            return json.dumps(result.to_dict(), allow_nan=False) + "\n"
        if wanted.get("out") == "-":
            return str(result.to_csv()).encode(errors="replace")
        from kermack.views.text import render

        return render(result._sections(), sys.stdout)

    def out() -> None:
        result.to_csv(wanted["out"])

    def save() -> None:
        result.model.save(wanted["save"])  # type: ignore[attr-defined]

    def plot() -> None:
        from kermack.views.canvas import style

        with style.headless():
            style.save(result.plot(**drawing), wanted["plot"])

    def report() -> None:
        km.report(result, wanted["report"], command=line, **drawing)

    return [summary, *(step for step in (save, out, plot, report) if wanted.get(step.__name__, "-") != "-")]
