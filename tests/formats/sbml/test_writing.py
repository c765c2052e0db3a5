import re

import libsbml
import numpy as np
import pytest
from formats.sbml.helpers import assert_close, judged

import kermack as km
from kermack.formats.loading import built_in_names

SIRS = km.load("sirs").set(N=1000, I=10, beta=0.6, omega=0.05)
SEASONAL = km.load("sir-seasonal").set(N=1000, I=10, period=20)
HALVE = {"beta": "beta / 2"}
STAGED = SIRS.replace(flows={**SIRS.flows, "recovery": {"flow": "I -> R : gamma * I", "stages": 3}})
AGES = km.Model(
    infected=["I"],
    time_unit="week",
    strata={"age": ["0-19", "20+"], "place": ["north", "south"]},
    compartments={"S": {"by": "age", "value": [300, 700]}, "I": 0, "I[20+, north]": 5, "R": 0},
    parameters={
        "β": 0.1,
        "γ": {"by": "place", "value": [0.2, 0.3]},
        "C": {"by": ["age", "age"], "value": [[5, 2], [1, 3]]},
        "M": {"by": ["place", "place"], "value": [[0, 0.02], [0.01, 0]]},
    },
    definitions={"force": "β * (C @ (I / N)) + 1e-6 * sum(I, place)"},
    flows={"infection": "S -> I : force * S", "recovery": {"flow": "I -> R : γ * I", "stages": 2}},
    moves={"ageing": {"along": "age", "rate": 0.01}, "travel": {"along": "place", "rate": "M"}},
)
TABLE = {"times": [2, 10, 20, 31], "values": [0.6, 0.1, 0.9, 0.3]}

MODELS = {
    "step table": SIRS.set(beta=TABLE),
    "linear table": SIRS.set(beta={**TABLE, "interpolation": "linear"}),
    "long table": SIRS.set(beta={"times": list(range(150)), "values": [i % 7 / 7 for i in range(150)]}),
    "functions": SIRS.set(
        beta="0.3 + 0.1 * (t % 7 < 5) + abs(sin(t)) / 9 + min(tanh(t), sqrt(t), 0.1) + (0.1 if not floor(t / 9) else log(2) / 9)"
    ),
    "general flows": km.Model(
        compartments={"A": 50, "B": 0, "time": -1},
        signed=["time", "drift"],
        flows={"pair": "2 A -> 0.5 B : 1e-3 * A^2", "drift": "-> time : pair - 1 - 0.01 * total(pair)"},
    ),
    "stages": STAGED,
    "strata": AGES,
    "at": SIRS.declare(day=7.3).intervene(at="day", set={"beta": "beta / 2", "day": 20}),
    "at the start": SIRS.intervene(at=0, set=HALVE),
    "until a time": SEASONAL.intervene(at=5.5, until=20.5, set=HALVE),
    "for good, while it varies": SEASONAL.intervene(at=5.5, every=10, set={"beta": "0.8 * beta + 0.01"}),
    "every, with a duration": SIRS.intervene(at=-12.5, every=10, duration=4, set=HALVE),
    "every, until": SIRS.intervene(at=2.5, until=6.5, every=10, set=HALVE),
    "pulses": SIRS.intervene(at=-3.3, every=7, move="S -> R : 0.3 * S"),
    "when, past a time": SIRS.intervene(when="t > 5 and I > 1", move="S -> R : 0.3 * S"),
    "when, once": SIRS.intervene(when="I > 50", set={"I": 5}),
    "when, repeating": SIRS.intervene(when="I > 50", repeat=True, move="I -> R : 30"),
    "when, until": SIRS.intervene(when="I > 50", until="I < 30", repeat=True, set={"beta": 0.05}),
    "when, for a while": SIRS.intervene(when="sin(t) > 0.5", duration=8, repeat=True, set=HALVE),
    "when, counted": SIRS.intervene(when="total(infection) > 200", set=HALVE),
    "overlapping": SIRS.intervene(at=8.5, until=20.5, set=HALVE)
    .intervene(at=3.5, until=12.5, set={"beta": 0.3})
    .intervene(at=10.5, every=9, set={"beta": "beta + 0.1"}),
    "at one moment": SIRS.intervene(at=5.5, set={"beta": "beta + 1"}).intervene(at=5.5, set=HALVE),
    "moves in turn": SIRS.intervene(
        at=5.5, set={"R": 100}, move=["S -> R : 1e9", "R -> S : R / 2", "-> I : 4"]
    ),
    "a move after a setting": SIRS.declare(share=0.1, twice="2 * share").intervene(
        at=5.5, set={"share": 0.3}, move="S -> R : twice * S"
    ),
    "a move from stages": STAGED.intervene(at=9.5, move="I -> R : 40").intervene(at=20.5, set={"I": 50}),
    "aimed at strata": AGES.intervene(at=5.5, duration=9, set={"β[0-19]": 0, "C": "C / 2"}).intervene(
        when="I[north] > 20", set={"γ[south]": 0.5}, move="S[20+] -> R : S / 2"
    ),
}


def exported(model, tmp_path):
    km.convert(model, tmp_path / "model.xml")
    text = (tmp_path / "model.xml").read_text("utf-8")
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    problems = map(document.getError, range(document.getNumErrors()))
    assert [each.getMessage() for each in problems if each.getSeverity() >= libsbml.LIBSBML_SEV_ERROR] == []
    return text


@pytest.mark.parametrize("name", [*built_in_names(), *MODELS])
def test_an_export_is_valid_and_runs_the_same_in_roadrunner_and_back_here(tmp_path, name):
    model = MODELS.get(name) or km.load(name)
    text = exported(model, tmp_path)
    labels = {*model.compartments, *(x for c in model.compartments for x in model._system.strata.labels(c))}
    ids = {
        label: "_".join(re.findall(r"\w+", label)) for label in labels if "[" not in label or "I" not in label
    }
    ours, back = km.simulate(model, until=40, every=1), km.simulate(km.loads(text), until=40, every=1)
    theirs = judged(text, [key for key in ids.values() if key != "time"], range(41))
    for label, key in ids.items():
        assert_close(back[key], ours[label], name=label)
        if key in theirs:  # libRoadRunner takes the id "time" for its clock
            assert_close(theirs[key], ours[label], name=label)
    assert back.model.time_unit == model.time_unit


@pytest.mark.parametrize("name", [name for name in built_in_names() if not km.load(name).strata])
def test_a_built_in_comes_back_as_it_was(tmp_path, name):
    model = km.load(name).set(N=1000 / 3)
    back = km.loads(exported(model, tmp_path))
    assert (back.name, back.infected, list(back.flows)) == (model.name, model.infected, list(model.flows))
    assert dict(back.parameters).items() >= dict(model.parameters).items()
    assert dict(back.set(N=50, I=2).compartments) == dict(model.set(N=50, I=2).compartments)


@pytest.mark.parametrize(
    "model", [AGES.replace(moves=None).set({"I": 0}), STAGED, km.load("seir-demography")]
)
def test_r0_survives_a_round_trip(tmp_path, model):
    assert pytest.approx(km.analyze(model).R0) == km.analyze(km.loads(exported(model, tmp_path))).R0


def test_infected_gives_r0_to_a_file_without_it(tmp_path):
    text = re.sub("<annotation>.*</annotation>", "", exported("sir", tmp_path), flags=re.DOTALL)
    assert pytest.approx(3) == km.analyze(km.loads(text), infected="I", set={"beta": 0.9, "gamma": 0.3}).R0


def test_outputs_survive_a_round_trip(tmp_path):
    model = SIRS.replace(definitions={"share": "I / N"}, outputs=["share"])
    assert km.simulate(km.loads(exported(model, tmp_path)), until=1).to_pandas()["share"][0] == 0.01


def test_names_stay_text(tmp_path):
    model = km.Model(
        name='<a> & "b"\x01',
        doc="</p>",
        compartments={"é": 1, "e": 2, "人": 3, "population": 4},
        flows={"λ": "é -> 人 : e * é"},
    )
    back = km.loads(exported(model, tmp_path))
    assert back.name == '<a> & "b" '
    assert dict(back.compartments) == {"e_2": 1, "e": 2, "x": 3, "population": 4}


def test_convert_applies_changes_and_checks_its_target(tmp_path):
    km.convert("sir", tmp_path / "a.TOML", set="beta=2")
    assert km.load(tmp_path / "a.TOML").parameters["beta"] == 2
    for out in (tmp_path / "a.csv", tmp_path / "absent" / "a.xml", None):
        with pytest.raises(km.InputError):
            km.convert("sir", out)


def test_a_huge_model_is_refused(tmp_path):
    model = km.load("sir").replace(strata={"place": 40_000})
    with pytest.raises(km.InputError, match="limit"):
        km.convert(model, tmp_path / "a.xml")
    assert not np.any(list(tmp_path.iterdir()))
