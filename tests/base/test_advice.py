"""Advice says keywords in Python, flags on the command line, and controls on a page."""

import ast
import contextvars
import inspect
import io
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import kermack as km
from kermack.base import advice
from kermack.base.advice import said, spoken
from kermack.cli import app
from kermack.cli.options import DRAWING, flag_of
from kermack.formats.changes import Changes

SOURCE = Path(km.__file__).parent
CONTROLS = {"--method": "Method", "--set": "Values", "--sum": "Add up", "--method exact": "By chance"}
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")


@pytest.fixture(autouse=True)
def in_python(advice_as_written):
    with spoken("python"):
        yield


def raised(call, *arguments, **options):
    with pytest.raises(km.KermackError) as caught:
        call(*arguments, **options)
    return caught.value


def rough():
    return km.simulate("sir", set="N=1000,beta=3", method="discrete", dt=2, until=10)


@pytest.mark.parametrize(
    ("written", "python"),
    [
        ("Add --method binomial or --method exact.", 'Add method="binomial" or method="exact".'),
        (
            "as in --set N=1000 --set I=1, or add I to --free.",
            'as in set=["N=1000", "I=1"], or add I to free=.',
        ),
        ("add --set N=1.5e+06.", 'add set="N=1.5e+06".'),
        ("give --set I=...; otherwise", 'give set="I=..."; otherwise'),
        ("Write: --observe 'a ~ negbin(new(b), 10)'", 'Write: observe="a ~ negbin(new(b), 10)"'),
        ("with --from and --to.", "with from_= and to=."),
        ("--until 1e+06 with --every 0.5 makes", "until=1e+06 with every=0.5 makes"),
        ("add them up with --sum, or give --count day.", 'add them up with sum=True, or give count="day".'),
        ("--sum cannot be 3", "sum= cannot be 3"),
        ("--of names several series", "of= names several series"),
        ("--of I / 0 has no finite value", 'of="I / 0" has no finite value'),
        ("as in --free beta,gamma. The", 'as in free="beta,gamma". The'),
        ("such as: --people S,I or X,Y", 'such as: people="S,I" or people="X,Y"'),
        ("The latest is --as-of 2024-01-06.", 'The latest is as_of="2024-01-06".'),
        ("with --where as of=DATE.", 'with where="as of=DATE".'),
        (r'give --missing "\N" if', r'give missing="\\N" if'),
        ("Give --no-intervals.", "Give intervals=False."),
        ("--out and --json give all", "to_csv() and to_dict() give all"),
        ("Use --target-r0 (km.calibrate), or", "Use km.calibrate(model, R0=...), or"),
    ],
)
def test_flags_become_keywords(written, python):
    assert said(written) == said(python) == python
    with spoken("flags"):
        assert said(written) == written


@pytest.mark.parametrize(
    ("written", "page"),
    [
        ("Add --method binomial.", "Add “binomial” under “Method”."),
        ("Add --method exact.", "Add “By chance”."),
        ("as in --set N=1000 --set I=1.", "as in “N=1000” and “I=1” under “Values”."),
        ("add them with --sum.", "add them with “Add up”."),
        (
            "Give --dt 0.1, or --rtol.",
            "Give --dt 0.1 (on the command line), or --rtol (on the command line).",
        ),
        ("add --out table.csv to the command.", "add --out table.csv to the command."),
    ],
)
def test_flags_become_controls(written, page):
    with spoken(CONTROLS):
        assert said(written) == said(page) == page


def messages():
    """The texts in the layers below the command line, docstrings aside, with 1 for each value put into them."""
    for file in SOURCE.rglob("*.py"):
        if (
            file.parent.name == "cli"
            or file.name == "advice.py"
            or "--" not in (code := file.read_text("utf-8"))
        ):
            continue
        nodes = list(ast.walk(ast.parse(code)))
        aside = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        aside |= {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in (node for node in nodes if id(node) not in aside):
            if isinstance(node, ast.JoinedStr):
                yield "".join(part.value if isinstance(part, ast.Constant) else "1" for part in node.values)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value


def test_every_flag_in_any_message_becomes_a_real_keyword():
    functions = [each for name in km.__all__ if inspect.isfunction(each := getattr(km, name))]
    real = {name for each in functions for name in inspect.signature(each).parameters}
    real |= set(Changes.__annotations__)
    options = [each for _, command in app.COMMANDS.values() for each in command.options]
    real |= {each.name for each in options if getattr(each.default, "rich_help_panel", "") == DRAWING}
    texts = [text for text in messages() if FLAG.search(text) and "to the command" not in text]
    assert len(texts) > 300
    for text in texts:
        assert not FLAG.search(said(text)), text
        for flag in FLAG.findall(text):
            assert said(flag).partition("=")[0] in real or flag in advice._CALLS, text


def test_every_flag_of_the_commands_that_read_or_run_is_known():
    """Some messages make their flag from a keyword."""
    options = [
        each for name in ("backtest", "spectrum", "simulate") for each in app.COMMANDS[name][1].options
    ]
    assert {flag_of(each.name) for each in options} - advice.FLAGS == {"--model", "--data"}


def test_the_advice_is_a_call_that_works():
    def followed(hint):
        name, literal = re.search(r'(\w+)=(\[.*?\]|".*?")', hint).groups()
        return {name: ast.literal_eval(literal)}

    options = {"runs": 2, "until": 2}
    options |= followed(raised(km.simulate, "sir", **options).hint)
    options |= followed(raised(km.simulate, "sir", **options).hint)
    assert km.simulate("sir", **options).runs == 2
    table = "day,place,cases\n1,a,1\n1,b,2\n2,a,3\n2,b,4\n"
    hint = raised(km.data, io.StringIO(table)).hint
    assert list(km.data(io.StringIO(table), **followed(hint))["cases"]) == [1, 3]


def test_every_face_of_a_result_and_an_error_is_translated():
    with pytest.warns(km.KermackWarning, match='method="ode"'):
        run = rough()
    error = raised(km.simulate, "sir", until=-1)
    uninfected = km.load("sir").replace(infected=None, flows={"a": "S -> I : beta", "b": "I -> R : gamma"})
    for shown in (run.warnings, run.to_dict(), repr(run), run._repr_html_(), str(error), repr(error)):
        assert not FLAG.search(str(shown))
    assert error.message == "until= is -1"
    assert "infected=" in repr(km.show(uninfected))
    assert "infected=" in str(km.show(uninfected).to_dict()["notes"])
    assert not hasattr(run, "failed") and "failed" not in dir(run)


def test_users_own_text_is_never_rewritten():
    error = km.InputError('"a --sum b" is wrong', file="my --set x.csv", excerpt="1 --to 2")
    assert str(error) == 'my --set x.csv: "a --sum b" is wrong\n    1 --to 2'
    for text in ("The columns are: day, --sum.", "it is '--sum'", "see --set.csv", '"5"", "--sum"', "a--to"):
        assert said(text) == text
    model = km.load("sir").replace(name="with --set N=1", doc="Run it with --until 30.")
    for shown in (repr(km.show(model)), km.show(model)._repr_html_()):
        assert "with --set N=1" in shown and "Run it with --until 30." in shown
    assert "a --sum b" in repr(km.data(io.StringIO("day,a --sum b\n1,2\n2,3\n")))


def test_the_reader_sets_the_dialect_wherever_the_work_was_done():
    def work():
        with spoken(CONTROLS):
            compared = km.compare("sir", "a: beta=4", set="N=1000,beta=3", method="discrete", dt=2, until=10)
            return pickle.dumps((compared, raised(km.compare, "sir", "a: beta=1", runs=2)))

    with ThreadPoolExecutor() as pool:
        compared, error = pickle.loads(pool.submit(work).result())
    assert 'method="ode"' in str(compared.warnings) and 'method="exact"' in error.hint
    with spoken("flags"):
        assert "--method ode" in str(compared.warnings) and "--method exact" in error.hint
        assert contextvars.Context().run(said, "--sum") == "sum=True"


def test_the_command_line_says_flags(kermack):
    assert "--method exact" in kermack("simulate sir --runs 2").err
    ending = kermack("simulate sir --set N=1000,beta=3 --method discrete --dt 2 --until 10 --json")
    assert "--method ode" in ending.err and "--method ode" in str(ending.json["warnings"])
    assert said("--sum") == "sum=True"
