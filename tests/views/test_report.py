"""The report stands alone, and users' words stay text in it."""

from html.parser import HTMLParser

import pandas as pd
import pytest

import kermack as km
from kermack.views.diagram import drawing as diagram


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_page_holds_the_model_figures_tables_warnings_seed_version_and_command():
    run = km.simulate("sir", set="N=1000", method="binomial", dt=10, seed=4321)
    assert run.warnings
    page = Page(km.report(run, command="kermack simulate sir"))
    assert page.tags.count("img") == 2
    assert {"table", "math"} <= set(page.tags)
    assert all(address.startswith("data:") for address in page.addresses)
    wanted = (*run.warnings, "Seed4321", km.__version__, "kermack simulate sir", run.model.to_toml())
    assert all(text in page.text for text in wanted)


def test_names_from_models_and_data_stay_text():
    words = "<blink>$x_{{1}}$ & co"
    model = km.Model(
        name=words,
        doc=words,
        strata={"age": [words, "old"]},
        compartments={"A": {"value": 1, "doc": words}},
        flows={"loss": f"A[{words}] -> : A[{words}]"},
        interventions=[{"name": words, "at": 1, "move": "-> A : 1"}],
    )
    for result in (km.simulate(model, until=2), km.data(pd.DataFrame({"day": [0, 1], words: [1, 2]}))):
        page = Page(km.report(result, command=words))
        assert not {"blink", "script"} & set(page.tags)
        assert page.text.count(words) >= 2


def test_a_comparison_says_what_each_scenario_changes():
    comparison = km.compare("sir", {"vaccinated": {"R": 0.3}, "masks": {"beta": "2 * gamma"}})
    text = Page(km.report(comparison)).text
    assert "vaccinatedR = 0.3\n" in text
    assert "masksbeta = 2 * gamma\n" in text


def test_a_figure_that_cannot_be_drawn_costs_only_itself(monkeypatch, tmp_path):
    monkeypatch.setattr(diagram, "MAX_BOXES", 2)
    assert km.report(km.show("sir"), tmp_path / "a.html") is None
    text = Page((tmp_path / "a.html").read_text("utf-8")).text
    assert "A figure is left out" in text
    assert "transmission rate" in text


@pytest.mark.parametrize("arguments", [("sir",), (km.models(), 3)])
def test_wrong_arguments_are_explained(arguments):
    with pytest.raises(km.InputError):
        km.report(*arguments)
