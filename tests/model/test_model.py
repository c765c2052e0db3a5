"""The Model class, the built-in library, and values kept in files."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import kermack as km
from kermack.formats.loading import built_in_names
from kermack.model.equations.arrays import Arrays

B, G, SIGMA, MU, RHO, OMEGA, DELTA = 0.9, 0.3, 0.4, 0.02, 0.25, 0.05, 0.1
VALUES = {
    "beta": B,
    "gamma": G,
    "sigma": SIGMA,
    "mu": MU,
    "rho": RHO,
    "omega": OMEGA,
    "delta": DELTA,
    "period": 20,
    "phase": 1,
}


def textbook(name, t, x):
    """dx/dt of a built-in model, in fractions."""
    M, S, E, I, R = (x.get(key, 0) for key in "MSEIR")
    family, _, form = name.partition("-")
    mu = MU if form or family in ("sirs", "seirs", "mseir", "mseirs") else 0
    waning = OMEGA * R * (family in ("sirs", "seirs", "mseirs"))
    infection = B * S * I * (1 + 0.2 * np.cos(2 * np.pi * t / 20 - 1) if form == "seasonal" else 1)
    recovery, protected = G * I * (family != "si"), mu * (M + R) * ("M" in x)
    leaving = (G + mu) / (1 - RHO) * I if form == "mortality" else recovery + mu * I
    return {
        "M": protected - (DELTA + mu) * M,
        "S": mu - protected + DELTA * M - infection - mu * S + waning + recovery * (family == "sis"),
        "E": infection - (SIGMA + mu) * E,
        "I": (SIGMA * E if "E" in x else infection) - leaving,
        "R": recovery * (1 - RHO * (form == "demography")) - mu * R - waning,
    }


OTHERS = ("sir-contacts", "sir-scaled", "respiratory", "seihrd", "seir-age")


def test_the_hospital_model_splits_its_cases_by_its_shares():
    final = km.simulate("seihrd", until=1000).final
    assert final["S"] == pytest.approx(km.simulate("seir", until=1000).final["S"], rel=1e-5)
    assert final["D"] == pytest.approx(0.05 * 0.2 * (1 - final["S"]), rel=1e-5)


def test_the_model_by_age_has_reciprocal_contacts_and_n_people():
    model = km.load("seir-age").set(N=1e5)
    meetings = model.parameters["size"][:, None] * model.parameters["C"]
    np.testing.assert_allclose(meetings, meetings.T)
    assert model.population == pytest.approx(1e5)
    assert (
        pytest.approx(0.035 / 0.2 * np.linalg.eigvals(model.parameters["C"]).real.max())
        == km.analyze(model).R0
    )


@pytest.mark.parametrize("name", [name for name in built_in_names() if name not in OTHERS])
def test_built_in_models_are_the_textbook_ones(name):
    model = km.load(name)
    model = model.set({key: value for key, value in VALUES.items() if key in model.parameters})
    assert model.compartments["I"] == 0.01 and sum(model.compartments.values()) == 1
    state = np.linspace(0.1, 0.37, len(model.compartments))
    truth = textbook(name, 3.0, dict(zip(model.compartments, state, strict=True)))
    rows, columns, changes = model._system.stoichiometry()
    rates = Arrays(model._system, model._inputs, 3.0, state[:, None]).rates()[:, 0]
    np.testing.assert_allclose(
        np.bincount(rows, changes * rates[columns]), [truth[key] for key in model.compartments]
    )
    assert km.loads(model.to_toml()) == model == km.Model(**model.to_dict())


def test_everyone_may_die_of_it_in_one_form_only():
    assert km.simulate("sir-demography", set="rho=1").totals["recovery"] == 0
    with pytest.raises(km.InputError, match="rho = 1"):
        km.load("sir-mortality").set(rho=1)


def test_a_model_is_immutable_and_can_be_pickled():
    parameters = {"k": {"value": 1}}
    model = km.Model(compartments={"X": "2 * k"}, parameters=parameters, flows={"f": "X -> : k * X"})
    parameters["k"]["value"] = 9
    model.to_dict()["parameters"].clear()
    changed = model.set(k=np.float32(4))
    assert (model.compartments["X"], changed.compartments["X"]) == (2, 8)
    assert pickle.loads(pickle.dumps(changed)) == changed != model
    assert len({model, changed, model.set(k=1)}) == 2
    with pytest.raises(AttributeError):
        model.name = "other"
    with pytest.raises(TypeError):
        model.parameters["k"] = 3


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"bta": 1}, 'Did you mean "beta"'),
        ({"infection": 1}, "is a flow"),
        ({"I": 5}, "Set N"),
        ({"beta": None}, "number"),
        ({"beta": float("inf")}, "finite"),
        ({"beta": "2 * beta"}, "circular"),
        ({"I[old]": 0}, "no \\[strata\\]"),
    ],
)
def test_bad_values_are_refused(values, words):
    with pytest.raises(km.InputError, match=words):
        km.load("sir").set(values)


def test_rounding_is_not_a_negative_initial_value():
    assert km.simulate(km.load("sir").set(I=0.8, R=0.2), until=1)["S"].tolist()[0] == 0


def write(folder, parameter, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "m.toml").write_text(
        '[strata]\nage = ["0-9", "10-19", "20+"]\n[compartments]\nX = 1\n'
        f'[parameters]\np = {parameter}\n[flows]\nf = "X -> : X"\n'
    )
    return folder / "m.toml"


def test_a_matrix_is_matched_by_label_and_then_belongs_to_the_model(tmp_path):
    path = write(
        tmp_path,
        '{ by = ["age", "age"], file = "c.csv" }',
        c=",20+,0-9,10-19\n10-19,6,4,5\n0-9,3,1,2\n20+,9,7,8\n",
    )
    model = km.load(path)
    np.testing.assert_array_equal(model.parameters["p"], np.arange(1, 10).reshape(3, 3))
    assert km.loads(model.to_toml()) == model
    frame = pd.read_csv(tmp_path / "c.csv", index_col=0)
    assert model.set(p=frame).parameters["p"].tolist() == model.parameters["p"].tolist()


def test_a_population_is_summed_into_bands_only_when_asked(tmp_path):
    bands = "age0,age5,age10,age15,age20,age25,age30\n1,2,3,4,5,6,7\n"
    with pytest.raises(km.InputError, match='combine = "sum"'):
        km.load(write(tmp_path, '{ by = "age", file = "n.csv" }', n=bands))
    model = km.load(write(tmp_path, '{ by = "age", file = "n.csv", combine = "sum", scale = 1000 }'))
    assert model.parameters["p"].tolist() == [3000, 7000, 18000]


def test_a_table_of_dates_from_a_file(tmp_path):
    (tmp_path / "b.csv").write_text("date,beta,other\n2020-03-03,0.5,1\n2020-03-13,0.1,1\n2020-03-23,,1\n")
    table = {"file": tmp_path / "b.csv", "column": "beta", "start": "2020-03-01", "interpolation": "linear"}
    run = km.simulate(km.load("sir").set(beta=table), until=20, every=1)
    np.testing.assert_allclose(run["beta"], np.interp(run.time, [2, 12], [0.5, 0.1]))

    def slope(t, y):
        infection = np.interp(t, [2, 12], [0.5, 0.1]) * y[0] * y[1]
        return [-infection, infection - 0.2 * y[1]]

    assert run.final["I"] == pytest.approx(
        solve_ivp(slope, (0, 20), [0.99, 0.01], rtol=1e-11, atol=0).y[1, -1], rel=1e-7
    )


def test_contacts_far_from_reciprocal_are_noted():
    def warnings(contacts):
        model = km.Model(
            strata={"age": ["young", "old"]},
            compartments={"S": {"by": "age", "value": [100, 900]}, "I": 1},
            parameters={"C": {"by": ["age", "age"], "value": contacts}},
            flows={"infection": "S -> I : S * (C @ (I / N))"},
        )
        return km.simulate(model, until=1).warnings

    assert warnings([[2, 9], [1, 2]]) == []
    assert "far from reciprocal" in warnings([[2, 1], [9, 2]])[0]


def test_saving_is_atomic(tmp_path):
    km.load("sir").save(tmp_path / "m.toml")
    assert km.load(tmp_path / "m.toml") == km.load("sir")
    with pytest.raises(km.InputError, match="cannot be written"):
        km.load("sir").save(tmp_path / "absent" / "m.toml")
    assert [path.name for path in tmp_path.iterdir()] == ["m.toml"]


def test_outputs_follow_the_counts():
    model = km.load("sir").replace(definitions={"ever": "N - S"}, outputs=["ever"])
    run = km.simulate(model, until=10)
    assert list(run.to_pandas())[-2:] == ["recovery", "ever"]
    assert run.final["ever"] == pytest.approx(1 - run.final["S"])
    assert "ever" in repr(run)
