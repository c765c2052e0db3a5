"""Each command gives what its function gives, and its help is true."""

import inspect
import shlex

import pytest

import kermack as km
from kermack.cli.app import COMMANDS, application
from kermack.cli.options import DRAWING, NEGATED, OUTPUT
from kermack.formats.changes import Changes

SCHOOL = "sir boarding-school --set N=763 --set I=1 --observe in_bed=I --free beta,gamma"


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(kermack, name):
    ending = kermack(f"{name} --help")
    assert ending.status == 0
    assert f"kermack {name}" in ending.out.partition("For example:")[2]
    for example in COMMANDS[name][1].examples:
        first, *rest = shlex.split(example)
        assert application([first]).commands[name].make_context(name, rest).args == []


def test_with_no_arguments_the_commands_are_listed(kermack):
    assert all(name in kermack("").out for name in COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_flags_and_python_keywords_are_one_vocabulary(name):
    def keywords(function):
        parameters = inspect.signature(function).parameters.values()
        return {each.name for each in parameters if each.kind is not each.VAR_KEYWORD}

    flags = {
        each.name.removeprefix(NEGATED)
        for each in COMMANDS[name][1].options
        if each.default.rich_help_panel not in (DRAWING, OUTPUT)
    }
    own, passed_on = keywords(getattr(km, name)), {*Changes.__annotations__, *keywords(km.data)}
    assert own - flags <= {"source", "out", "chance"}  # which is of a fit, given in Python
    assert flags - own - passed_on <= {"model", "data", "file", "output", "target_r0", "ess"}


def test_the_school_is_fitted_drawn_reported_and_saved(kermack, folder):
    fit = kermack(f"fit {SCHOOL} --json --plot fit.png --report fit.html --starts 2 --save fitted.toml").json
    assert fit["estimates"]["beta"]["value"] == pytest.approx(1.66512, rel=1e-3)
    assert fit["derived"]["herd_immunity"]["value"] == pytest.approx(0.7312, rel=1e-3)
    assert (folder / "fit.png").stat().st_size > 10_000
    assert (folder / "fit.html").read_text("utf-8").count("<img") == 4
    assert kermack("analyze fitted.toml --json").json["R0"] == pytest.approx(3.72, rel=1e-3)


def test_a_negated_flag_reaches_its_function(kermack):
    assert kermack(f"fit {SCHOOL} --no-intervals --starts 1 --json").json["estimates"]["beta"]["low"] is None


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("simulate sir --set N=99 --set I=1 --method exact --runs 1e2 --seed 18446744073709551615",
         {"set": {"N": 99, "I": 1}, "method": "exact", "runs": 100, "seed": 2**64 - 1}),
        ("simulate sir --param k=2 --at '5: beta=beta/k' --time-unit week",
         {"param": {"k": 2}, "at": "5: beta=beta/k", "time_unit": "week"}),
        ("sweep sir --vary beta=1,2 --vary gamma=0.1:0.3:2", {"vary": {"beta": [1, 2], "gamma": [0.1, 0.3]}}),
        ("compare sir --scenario 'a: R=0.3' --scenario 'b: beta=0.3'", {"scenario": {"a": {"R": 0.3}, "b": {"beta": 0.3}}}),
        ("analyze sir --efficacy 0.9 --until 50", {"efficacy": 0.9, "until": 50}),
        ("phase sir --of S,R --starts 2", {"of": ["S", "R"], "starts": 2}),
        ("phase sir --starts I=0.2,R=0.1", {"starts": [{"I": 0.2, "R": 0.1}]}),
        ("spectrum sir-demography --of I --skip 200", {"of": "I", "skip": 200}),
        ("bifurcation sis --vary beta=0.1:1:5", {"vary": "beta=0.1:1:5"}),
        ("sensitivity sir --vary beta=0.3:0.8 --samples 64 --seed 1", {"vary": {"beta": (0.3, 0.8)}, "samples": 64, "seed": 1}),
        ("data boarding-school --from 2 --to 4", {"from_": 2, "to": 4}),
        ("show sir --set beta=1", {"set": {"beta": 1}}),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)  # fmt: skip
def test_a_command_gives_what_its_function_gives(kermack, line, options):
    name, source = line.split()[:2]
    assert kermack(f"{line} --json").json == getattr(km, name)(source, **options).to_dict()
    tables = kermack(line)
    assert tables.status == 0
    assert len(tables.out.splitlines()) > 4


def test_show_gives_R0_or_says_why_not(kermack):
    assert "R0=beta/gamma=2.5" in kermack("show sir").out.replace(" ", "")
    assert "periodic threshold" in kermack("show sir-seasonal").out
    without = kermack("show reactions.toml")
    assert (without.status, without.err) == (0, "")
    assert "--infected" in without.out


def test_target_r0_comes_after_the_other_changes(kermack):
    assert kermack("convert sir new.toml --target-r0 3 --set gamma=0.25").status == 0
    assert km.load("new.toml").parameters["beta"] == pytest.approx(0.75)
    shown = kermack(
        "show sir-contacts --target-r0 6:contacts --set contagion=0.1 --set duration=4 --json"
    ).json
    assert shown["parameters"]["contacts"]["value"] == pytest.approx(15)
    assert "--target-r0 2:NAME" in kermack("simulate dengue.toml --target-r0 2").err
    assert kermack("simulate sir --target-r0 high").status == 2


def test_target_r0_warns_when_a_scenario_file_undoes_it(kermack, folder):
    (folder / "plans.toml").write_text(
        "[baseline]\nset = { gamma = 0.4 }\n[scenarios.a]\nset = { R = 0.3 }\n"
    )
    assert "R0 is 1.5, not 3" in kermack("compare sir plans.toml --target-r0 3").err


@pytest.mark.parametrize("line", ["--help", "simulate --help"])
def test_help_gives_switches_no_type(kermack, line):
    out = kermack(line).out
    assert "--help" in out
    assert "bool" not in out.lower()
