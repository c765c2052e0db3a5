import itertools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import pytest

import kermack as km
from kermack.views.canvas import style


@pytest.fixture(scope="module")
def run(school):
    return km.simulate(school, until=20)


def test_matplotlib_loads_late_and_pyplot_only_for_plot():
    script = (
        "import sys, kermack as km; run = km.simulate('sir'); km.colours('sir');"
        "assert 'matplotlib' not in sys.modules; km.picture(run); assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_users_settings_are_left_alone(run):
    with matplotlib.rc_context({"font.size": 31, "axes.grid": False}):
        before = dict(matplotlib.rcParams.copy())
        ax = run.plot()
        km.picture(run)
        after = dict(matplotlib.rcParams.copy())
    assert {**after, "backend": ""} == {**before, "backend": ""}
    assert plt.get_fignums() == [ax.figure.number]


@pytest.mark.parametrize(("format", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_pictures_are_the_same_from_any_thread(run, format, start):
    with ThreadPoolExecutor(2) as pool:
        pictures = set(pool.map(lambda _: km.picture(run, format, of="I"), range(2)))
    assert len(pictures) == 1
    assert pictures.pop().startswith(start)
    assert plt.get_fignums() == []


def test_saving(run, tmp_path):
    ax = run.plot()
    style.save(ax, tmp_path / "run.SVG")
    for name, words in [
        ("run.jpg", ".png, .svg or .pdf"),
        ("run", "no suffix"),
        ("no/run.png", "cannot be written"),
    ]:
        with pytest.raises(km.InputError, match=words):
            style.save(ax, tmp_path / name)
    assert [each.name for each in tmp_path.iterdir()] == ["run.SVG"]


def test_colours_are_constant_and_distinct():
    shades = [km.colours(name) for name in ("si", "sir", "mseirs")]
    assert len({(each["S"], each["I"]) for each in shades}) == 1
    names = ["Iv", "infected", "I", "Sh", "Sv", *(f"X{i}" for i in range(60))]
    many = km.colours(km.Model(compartments=dict.fromkeys(names, 1), flows={"f": "I -> Iv : I"}))
    assert len(set(many.values())) == len(names)
    assert many["I"] == shades[0]["I"]


def test_names_stay_text():
    name = r"$\nope{$ <b>&"
    model = km.Model(name=name, compartments={"_S": 9, "I": 1}, flows={"f": "_S -> I : _S"}, infected=["I"])
    model = model.intervene(name=name, at=1, move="_S -> I : 1")
    for result in (km.simulate(model), km.compare(model, {name: {}, "_hidden": {}})):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            words = [
                each.strip("\u200b") for each in ElementTree.fromstring(km.picture(result, "svg")).itertext()
            ]
        assert words.count(name) >= 2
        assert {"_S", "_hidden"} & set(words)


def test_panels_share_the_place_of_one_axes():
    figure, (left, right) = plt.subplots(1, 2)
    made = style.figure(right, 2, 1)
    assert figure.axes == [left, *made]
    with pytest.raises(km.InputError, match="3 panels"):
        style.figure(made, 3, 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"logs": True}, 'Did you mean "log"'),
        ({"log": "yes"}, "True or False"),
        ({"of": "J"}, '"J"'),
        ({"of": 3}, "Give text"),
        ({"by": "age"}, "no \\[strata\\]"),
        ({"log": True, "stack": True}, "log scale"),
        ({"of": "-I", "stack": True}, "below zero"),
        ({"ax": "I"}, "not Matplotlib axes"),
    ],
)
def test_a_bad_option_is_refused_and_leaves_no_figure(run, options, words):
    with pytest.raises(km.InputError, match=words):
        run.plot(**options)
    assert plt.get_fignums() == []


def test_a_bad_picture_is_refused(run):
    with pytest.raises(km.InputError, match="no picture format"):
        km.picture(run, "gif")
    with pytest.raises(km.InputError, match="no plot of a str"):
        km.picture("sir")


@pytest.mark.parametrize("size", [1e4, 6e7, 8e9])
def test_ticks_of_large_populations_do_not_overlap(size):
    ax = style.figure(None, size=(4.5, 4))
    style.thousands(ax.xaxis)
    ax.set_xlim(0.05 * size, 0.15 * size)
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) >= 3
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_the_label_of_an_early_peak_stays_inside_the_axes():
    ax = km.course("sir", until=400).plot()[0]
    ax.figure.canvas.draw()
    assert ax.texts[0].get_window_extent().x0 > ax.get_window_extent().x0
