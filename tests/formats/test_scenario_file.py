import pickle
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

import kermack as km

FIXTURE = Path(__file__).parents[1] / "format-1" / "scenarios.toml"
TEXT = FIXTURE.read_text()


def test_a_file_is_written_as_it_was_read(tmp_path):
    saved = km.Scenarios.load(FIXTURE)
    saved.save(tmp_path / "again.toml")
    again = km.Scenarios.load(tmp_path / "again.toml")
    assert again == saved == km.Scenarios(**saved.to_dict()) == pickle.loads(pickle.dumps(saved))
    assert again.models() == saved.models()
    assert "# a comment" in again.to_toml()
    assert again.to_dict()["view"] == {"tab": "series", "sliders": {"beta": [0, 5]}}


@settings(max_examples=60)
@given(st.text(min_size=1).filter(str.strip) | st.sampled_from(["model", "a.b", "interventions", "'''"]))
def test_any_name_survives_writing(name):
    name = name.replace("\xa0", "-")  # reads as a space
    own = km.Scenarios(
        scenarios={name: {"set": {"β": 1}, "doc": name}, "own": km.load("si")}, view={name: name}
    )
    assert km.Scenarios.loads(own.to_toml()) == own


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_notepads_file_reads_the_same(tmp_path, encoding):
    (tmp_path / "plans.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert km.Scenarios.load(tmp_path / "plans.toml") == km.Scenarios.load(FIXTURE)


def test_the_call_overrides_the_file():
    plans = km.Scenarios(
        model="sir",
        baseline="N=100, I=1",
        scenarios={"x": "R=5"},
        options={"method": "binomial", "dt": 0.5, "runs": 7, "seed": 4, "until": 9},
    )
    result = km.compare(plans, until=3)
    assert (result.runs, result.seed, result.time[-1]) == (7, 4, 3)
    result = km.compare("seir", [plans, "y: R=6"], method="ode", set="I=2")
    assert (result.runs, list(result)) == (1, ["baseline", "x", "y"])
    assert dict(result["x"].model.compartments) == {"S": 93, "E": 0, "I": 2, "R": 5}


def test_a_path_counts_from_the_files_folder_and_text_reads_none(tmp_path, monkeypatch):
    km.load("sis").save(tmp_path / "own.toml")
    (tmp_path / "beta.csv").write_text("day,beta\n0,1\n5,2\n")
    by_path = 'model = "own.toml"\n'
    by_table = 'model = "sir"\n[baseline]\nset = { beta = { file = "beta.csv" } }\n'
    (tmp_path / "path.toml").write_text(by_path)
    (tmp_path / "table.toml").write_text(by_table)
    saved = km.Scenarios.load(tmp_path / "path.toml")
    assert km.Scenarios.loads(saved.to_toml()).models()["baseline"] == km.load("sis")
    saved = km.Scenarios.load(tmp_path / "table.toml")
    assert saved.models()["baseline"].to_dict()["parameters"]["beta"]["values"] == [1, 2]
    monkeypatch.chdir(tmp_path)
    inline = '[model]\ncompartments = { S = 1 }\nparameters = { b = { file = "beta.csv" } }\nflows = { f = "S -> : b" }'
    for text in (
        by_path,
        by_table,
        inline,
        'model = "sir"\n[scenarios.x]\nparam = { b = { file = "beta.csv" } }',
        'model = "sir"\n[scenarios.x]\nmodel = "own.toml"',
    ):
        with pytest.raises(km.InputError, match=r"may (not )?do"):
            km.Scenarios.loads(text).models()


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ('doc = "Each', 'dok = "Each', 'Did you mean "doc"'),
        ("format = 1\n", "format = 2\n", "upgrade"),
        ('model = "sir"', 'model = "sirr"', 'Did you mean "sir"'),
        ("until = 200", "untl = 200", 'Did you mean "until"'),
        ("every = 2", "every = -2", "above 0"),
        ("seed = 1", "seed = 1.5", "not a seed"),
        ('method = "ode"', 'method = "euler"', "unknown method"),
        ("param = {", "params = {", 'Did you mean "param"'),
        ("at = 150", "att = 150", 'Did you mean "at"'),
        ("set = { R =", "set = { Q =", 'in scenario "vaccinated", "Q" is not'),
        ("600 * uptake", "600 * uptak", 'Did you mean "uptake"'),
        ('["holiday"]', '["holday"]', 'Did you mean "holiday"'),
        ('at = "0: beta=0"', 'at = "0"', "lacks its timing"),
        ("S -> R : 50", "S -> Q : 50", "not a compartment"),
        ('S * I" }', 'S * J" }', '"J", which is not declared'),
        ("S = 19", "S = -19", "S"),
    ],
)
def test_an_error_names_its_line(tmp_path, right, wrong, words):
    (tmp_path / "plans.toml").write_text(TEXT.replace(right, wrong))
    with pytest.raises(km.InputError, match=words) as caught:
        km.Scenarios.load(tmp_path / "plans.toml").models()
    assert (Path(caught.value.file).name, caught.value.line) == (
        "plans.toml",
        TEXT[: TEXT.index(right)].count("\n") + 1,
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[scenarios.x]", "names no model"),
        ('[[scenarios]]\nname = "x"', r"\[scenarios.vaccinated\]"),
        ("model = 3", "where text belongs"),
        (km.load("sir").to_toml(), "is a model file"),
    ],
)
def test_other_mistakes(text, words):
    with pytest.raises(km.InputError, match=words):
        km.Scenarios.loads(text).models()
