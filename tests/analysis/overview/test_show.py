"""Equations say what the engines compute."""

import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from hypothesis import given, strategies as st

import kermack as km
from kermack.model.language.expression import parse
from kermack.model.notation.typesetting import plain, typeset
from kermack.model.origin import Place


def tree(text):
    return parse(text, Place("the test")).tree


def test_the_textbook_equations():
    shown = km.show("sir")
    assert [each["text"] for each in shown.equations.values()] == [
        "dS/dt = -beta * S * I / N",
        "dI/dt = beta * S * I / N - gamma * I",
        "dR/dt = gamma * I",
    ]
    assert r"\frac{d I}{d t} &= \frac{\beta \, S \, I}{N}" in shown._repr_latex_()
    assert "<mfrac>" in shown._repr_html_()


@pytest.mark.parametrize("name", ["mseirs", "seir-mortality", "hospital.toml", "reactions.toml"])
def test_the_printed_equations_give_the_same_run(folder, name):
    """Each equation is read back as a model with one signed flow into each state."""
    model = km.load(name).replace(interventions=None)
    document, shown = model.to_dict(), km.show(model)
    right = {
        re.sub(r"\((\d)\)", r"_\1", key): re.sub(r"(?<=I)\((\d)\)", r"_\1", each["text"].partition(" = ")[2])
        for key, each in shown.equations.items()
    }
    staged = {name: " + ".join(k for k in right if k.startswith(name + "_")) for name in model.compartments}
    rebuilt = km.Model(
        compartments={key: model.compartments.get(key, 0) for key in right},
        parameters=document["parameters"],
        definitions=document.get("definitions", {}) | {key: text for key, text in staged.items() if text},
        flows={f"d{key}": f"-> {key} : {text}" for key, text in right.items()},
        signed=[f"d{key}" for key in right],
    )
    ours, theirs = (km.simulate(each, until=40, every=10, rtol=1e-10) for each in (model, rebuilt))
    for compartment in model.compartments:
        np.testing.assert_allclose(theirs[compartment], ours[compartment], rtol=1e-6, atol=1e-9)


def test_terms_that_apply_in_some_strata_say_so():
    model = km.Model(
        strata={"age": ["young", "old"]},
        compartments={"S": 1, "V": 0},
        flows={"dose": "S[old] -> V : 2 * S", "growing": "S[young] -> S[old] : 3 * S"},
    )
    assert [each["text"] for each in km.show(model).equations.values()] == [
        "dS/dt = 3 * S {in old, from young} - 2 * S {in old} - 3 * S {in young}",
        "dV/dt = 2 * S {in old}",
    ]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a / b * c / d", r"\frac{a \, c}{b \, d}"),
        ("a / (b / c)", r"\frac{a}{\frac{b}{c}}"),
        ("a - (b - c)", r"a - \left( b - c \right)"),
        ("a * -b", r"a \, \left( - b \right)"),
        ("(-a)^2", r"{\left( - a \right)}^{2}"),
        ("2 * 3", r"2 \cdot 3"),
        ("1e-7^x", r"{\left( 1 \times {10}^{-7} \right)}^{x}"),
        ("R0 * beta_h * λ", r"{R}_{0} \, {\beta}_{h} \, \lambda"),
        ("in_bed * I", r"\text{in}\_\text{bed} \cdot I"),
        ("sqrt(abs(x))", r"\sqrt{\left| x \right|}"),
        ("I[<5$]", r"{I}_{<\text{5}\$}"),
    ],
)
def test_typesetting(text, latex):
    assert typeset(tree(text)).latex == latex


EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "β", "2", "1e-9", "I[<5&]"]),
    lambda inner: st.one_of(
        st.builds("({}){}({})".format, inner, st.sampled_from([*"+-*/%^@<", " and ", " or "]), inner),
        st.builds("{}({})".format, st.sampled_from(["-", "not ", "exp", "floor"]), inner),
        st.builds("({}) if ({}) else ({})".format, inner, inner, inner),
    ),
    max_leaves=8,
)


@given(EXPRESSIONS)
def test_printed_text_reads_back_the_same_and_mathml_is_well_formed(text):
    assert tree(plain(tree(text))) == tree(text)
    assert ET.fromstring(typeset(tree(text)).element()).tag == "math"


def test_values_follow_changes_and_keep_their_ranges():
    shown = km.show("sir-demography", set={"N": 500, "rho": 0.25})
    assert shown.parameters["rho"] == {
        "value": 0.25,
        "expression": None,
        "min": 0,
        "max": 1,
        "doc": "share of cases who die of the infection",
        "by": [],
    }
    assert (shown.compartments["I"]["value"], shown.compartments["I"]["expression"]) == (5, "0.01 * N")


def test_strata_get_a_row_each(folder):
    values = km.show("ages.toml").to_pandas().set_index("name")["value"]
    assert (values["S[20-64]"], values["C[0-19, 20-64]"]) == (5990, 3)


def test_models_lists_what_can_be_loaded(kermack):
    listed = kermack("models --json").json
    assert [each["name"] for each in listed["models"]] == list(km.models())
    assert len(km.models()) == 19
    assert km.models()["seir"] == km.load("seir")
    assert listed["data"] == ["boarding-school", "boarding-school-14"]
