"""Bad input exits with 2 and a failed computation with 1, each saying where it lies and what to do."""

import codecs

import pytest

SCHOOL = """\
name = "École"
infected = ["I"]

[compartments]
S = "N - I"
I = 1
R = 0

[parameters]
N = 763
beta = 1.66
gamma = 0.44

[flows]
infection = "S -> I : beta * S * I / N"
recovery = "I -> R : gamma * I"
"""


@pytest.fixture
def school(folder):
    def write(old="", new=""):
        assert old in SCHOOL
        (folder / "school.toml").write_text(SCHOOL.replace(old, new), "utf-8")

    return write


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("beta * S", "bta * S", 15, 'Did you mean "beta"?'),
        ("gamma = 0.44", "gamma = 0.44\ngamma = 1", 13, "declared twice"),
        ("gamma = 0.44", "gamma = 0.44\nR = 1", 13, "declared twice"),
        ("[flows]", '[definitions]\na = "b"\nb = "a"\n[flows]', 15, "circular"),
        ("I -> R :", "I R :", 16, "source -> target : rate"),
        ("I -> R :", "I -> R", 16, "source -> target : rate"),
        ("I = 1", "I = 1000", 5, "negative"),
        ("beta = 1.66", "beta = nan", 11, "finite"),
        ("beta = 1.66", 'beta = "1e999"', 11, "finite"),
        ("gamma * I", "__import__('pathlib').Path('made').touch()", 16, "not a function"),
        ("gamma * I", "gamma.real * I", 16, "not Python"),
        ("gamma * I", "(" * 500 + "I" + ")" * 500, 16, "limit"),
        ("infected =", "infectd =", 2, 'Did you mean "infected"?'),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_in_a_model_file_is_shown_at_its_line(kermack, school, folder, old, new, line, words):
    school(old, new)
    ending = kermack("simulate school.toml --json")
    assert (ending.status, ending.out) == (2, "")
    assert f"school.toml:{line}: " in ending.err
    assert words in ending.err
    assert not (folder / "made").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate", "Missing argument"),
        ("simulat sir", "No such command"),
        ("simulate sri", "neither a built-in model nor a file"),
        ("simulate absent.toml", "no such file"),
        ("simulate sir --untill 3", "--until"),
        ("simulate sir --until soon", "not a number"),
        ("simulate sir --until nan", "--until is nan"),
        ("simulate sir --until -1", "above 0"),
        ("simulate sir --until 1e9 --every 1e-3", "limit"),
        ("simulate sir --seed 1.5", "whole number"),
        ("simulate sir --runs inf", "whole number"),
        ("simulate sir --set bta=1", 'Did you mean "beta"?'),
        ("simulate sir --set beta", "NAME=VALUE"),
        ("simulate sir --set beta=0,5", "decimals with a point"),
        ("simulate sir --set beta=inf", "finite"),
        ("simulate sir --set I=2", "negative"),
        ("simulate sir --at 30", "30: beta=0.5*beta"),
        ("simulate sir --method euler", "discrete"),
        ("simulate sir --method exact", "N="),
        ("simulate sir --log", "Add --plot"),
        ("sweep sir", "beta=0.8,1.5,2"),
        ("data absent.csv", "no such file"),
    ],
)
def test_a_bad_option_is_explained(kermack, line, words):
    ending = kermack(line)
    assert (ending.status, ending.out) == (2, "")
    assert words in ending.err


@pytest.mark.parametrize(
    ("flow", "words"),
    [("I -> R : gamma * I * (5 - t)", "negative"), ("I -> R : gamma * I / R", "zero"), ("-> I : I * I", "")],
)
def test_a_failed_run_names_its_flow_and_time(kermack, school, flow, words):
    school("I -> R : gamma * I", flow)
    ending = kermack("simulate school.toml --json")
    assert (ending.status, ending.out) == (1, "")
    assert all(word in ending.err for word in ('"recovery"', "day", words))


def test_in_a_sweep_only_the_failed_run_is_marked(kermack, school):
    school("gamma * I", "I * (gamma - 0.2)")
    ending = kermack("sweep school.toml --vary gamma=0.1,0.5 --json")
    assert [run["failed"] for run in ending.json["rows"]] == [True, False]
    assert ending.json["rows"][0]["final"]["S"] is None


def test_counts_without_division_by_N_are_warned_of_once(kermack, school):
    school(" / N", "")
    ending = kermack("simulate school.toml --json")
    (warning,) = ending.json["warnings"]
    assert "/ N" in warning
    assert ending.err == f"Warning: {warning}\n"


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "cp1252"),
    ],
)
def test_a_model_saved_by_notepad_reads_the_same(kermack, school, folder, mark, encoding):
    school()
    (folder / "notepad.toml").write_bytes(mark + SCHOOL.replace("\n", "\r\n").encode(encoding))
    ending = kermack("simulate notepad.toml")
    assert ending == kermack("simulate school.toml")
    assert ending.out.startswith("École\n")


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("simulate sir --beta 0.5", "--set beta=VALUE"),
        ("simulate sir --N=1000", "--set N=VALUE"),
        ("simulate sir --untill 5", 'Did you mean "--until"?'),
        ("simulate sir --time_unit week", 'Did you mean "--time-unit"?'),
        ("models --beta 1", "kermack models --help"),
        ("simulate sir --set beta 0.5", "NAME=VALUE without spaces"),
        ("simulate sir --set beta=1 gamma=2", '"gamma=2" belongs to no option'),
        ("simulate sir --at 30: beta=1", "double quotes"),
    ],
)
def test_slips_in_typing_get_their_remedy(kermack, line, remedy):
    ending = kermack(line)
    assert ending.status == 2
    assert remedy in ending.err
