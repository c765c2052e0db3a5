"""Titles, help, several starts, overlaid spectra and drawn observations."""

import inspect
import pydoc

import matplotlib.pyplot as plt
import numpy as np
import pytest

import kermack as km
from kermack.base.result import Result
from kermack.views.canvas import style


def words(axes):
    from matplotlib.text import Text

    whole = np.ravel(axes)[0].figure.figure
    return [each.get_text() for each in whole.findobj(Text) if each.get_visible()]


def test_a_title_takes_the_place_of_the_plots_own_and_leaves_those_of_panels(school):
    run, grid = km.simulate(school, until=20), km.sweep(school, {"beta": [1, 2]}, until=20)
    for result in (run, grid, km.show(school), km.phase(school, starts=1), km.data("boarding-school")):
        texts = words(result.plot(title="From $1 to $2"))
        assert texts.count(r"From \$1 to \$2") == 1 and "SIR" not in texts
    assert grid.plot(title="")[0, 0].get_title().startswith("beta = 1")
    assert grid.plot(plt.subplots(1, 2)[1], title="Mine")[0, 0].get_title().startswith("Mine\nbeta = 1")
    with pytest.raises(km.InputError, match="title is 3"):
        run.plot(title=3)


def test_the_title_flag(kermack, folder):
    assert kermack("show sir --plot a.svg --report a.html --title '<b>Flu'").status == 0
    assert "&lt;b&gt;Flu" in (folder / "a.svg").read_text("utf-8")
    page = (folder / "a.html").read_text("utf-8")
    assert "&lt;b&gt;Flu" in page and "<b>Flu" not in page
    assert "nothing is drawn" in kermack("simulate sir --title Flu").err


def test_help_lists_the_options_of_every_plot(school):
    plot = km.simulate(school).plot
    assert list(inspect.signature(plot).parameters) == ["ax", "of", "log", "stack", "by", "title", "options"]
    assert "stack: whether" in pydoc.render_doc(plot, renderer=pydoc.plaintext)
    for name in km.__all__:
        getattr(km, name)
    kinds = [Result]
    for kind in kinds:
        kinds += kind.__subclasses__()
        assert not hasattr(kind, "_view") or "title: " in kind.plot.__doc__


def test_a_fast_outbreak_is_smooth_in_a_sweeps_phase_plot():
    panel = km.sweep("sir", {"beta": [1, 40]}, until=300, set="gamma=1").plot(kind="phase")[0, 1]
    x, y = panel.lines[0].get_data()
    middle = np.sqrt(x[1:] * x[:-1])[x[1:] > 1e-3]
    assert (
        np.abs(np.interp(middle, x[::-1], y[::-1]) - (1 - middle + np.log(middle / 0.99) / 40)).max() < 0.003
    )


def test_panels_of_several_starts(kermack):
    def starts(panel):
        return [y for line in panel.lines if line.get_marker() == "o" for y in line.get_ydata()]

    grid = km.sweep("sir", {"beta": [0.1, 1]}, until=100)
    assert [len(starts(panel)) for panel in grid.plot(starts=4).flat] == [4, 4]
    assert starts(grid.plot(starts=["I=0.1", {"I": 0.2}])[0, 1]) == pytest.approx([0.1, 0.2])
    varied = km.sweep("sir", {"beta": [0.1, 1], "I": [0.1, 0.2, 0.3]}, until=50).plot(starts="varied")
    assert [starts(panel) for panel in varied.flat] == [pytest.approx([0.1, 0.2, 0.3])] * 2
    assert len(starts(km.sweep("sir", {"I": [0.1, 0.2]}).plot(starts="varied"))) == 2
    for options, problem in (
        ({"starts": "varied"}, "no initial"),
        ({"starts": 2, "kind": "heat"}, "takes no"),
    ):
        with pytest.raises(km.InputError, match=problem):
            grid.plot(**options)
    assert kermack("sweep sir --vary beta=0.1,1 --starts 3 --plot a.png").status == 0


def test_without_an_outbreak_the_phase_plane_shows_the_whole_population(school):
    assert km.phase(school, set="beta=0.1").limits == ((0, pytest.approx(763)),) * 2
    assert km.phase(school, set="beta=0.1", starts=1).limits[1][1] < 2
    assert km.phase(school).limits[1][1] < 500


def test_overlaid_spectra_are_told_apart_and_all_in_view():
    town = km.load("sir-demography").set(gamma=1, mu=0.02)
    spectra = [km.spectrum(town.set(beta=beta), skip=200, until=600) for beta in (1.5, 2, 4)]
    ax = plt.subplots()[1]
    for each, label in zip(spectra, (None, "_mine", None), strict=True):
        each.plot(ax, label=label)
    names = [text.get_text().partition(" (")[0] for text in ax.get_legend().get_texts()]
    assert names == ["beta = 1.5", style.text("_mine"), "beta = 4", "natural period"]
    assert len({line.get_color() for line in ax.lines}) == 3
    assert (
        ax.get_ylim()[1] > spectra[0].peaks[0].amplitude and ax.get_xlim()[1] > spectra[2].peaks[0].frequency
    )


def test_drawn_observations_have_their_own_panels(school):
    options = {"observe": "cases ~ poisson(new(infection))", "until": 20, "seed": 1}
    run = km.simulate(school, **options)
    _, reports = run.plot()
    assert reports.get_ylabel() == "cases" and list(reports.lines[0].get_ydata()[1:]) == list(
        run["cases"][1:]
    )
    assert np.size(run.plot(of="I")) == np.size(run.plot(stack=True)) == 1
    assert km.simulate(school, method="binomial", runs=5, **options).plot()[1].get_ylabel() == "cases"
