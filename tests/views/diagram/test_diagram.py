"""A flow diagram is tidy: nothing overlaps, and every arrow joins the boxes that it should."""

import itertools
import random

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Bbox

import kermack as km
from kermack.views.canvas import style
from kermack.views.diagram.drawing import _measure
from kermack.views.diagram.network import network
from kermack.views.diagram.routing import arrange


def joined(count, pairs):
    flows = {f"f{i}": f"{a} -> {b} : 0.1 * {a or 1}" for i, (a, b) in enumerate(pairs)}
    return km.Model(compartments={f"X{i}": 1 for i in range(count)}, flows=flows)


def ring(count):
    return joined(count, [(f"X{i}", f"X{(i + 1) % count}") for i in range(count)])


def tangle(seed):
    chance = random.Random(seed)
    count = chance.randint(2, 10)
    names = [f"X{i}" for i in range(count)] + [""]
    return joined(count, [chance.sample(names, 2) for _ in range(chance.randint(1, 2 * count))])


NAMED = ["sis", "sirs", "mseirs", "dengue.toml", "hospital.toml", "reactions.toml", "ages.toml"]


def layout(model):
    parts = arrange(network(km.load(model)._system.declared), _measure)
    boxes = {
        box.box.name: Bbox.from_bounds(box.x - box.width / 2, box.y - box.height / 2, box.width, box.height)
        for part in parts
        for box in part.boxes
    }
    return boxes, [arrow for part in parts for arrow in part.arrows]


@pytest.mark.parametrize("model", [*NAMED, ring(30), *map(tangle, range(12))])
def test_arrows_run_from_source_to_target_and_through_no_box(folder, model):
    boxes, arrows = layout(model)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes.values(), 2))
    for arrow, points, _ in arrows:
        assert boxes[arrow.source].padded(0.01).contains(*points[0])
        assert boxes[arrow.target].padded(0.01).contains(*points[-1])
        assert not any(Path(points).intersects_bbox(box.padded(-1), filled=False) for box in boxes.values())


@pytest.mark.parametrize("model", [*NAMED[:5], ring(30)])
def test_arrows_do_not_cross_where_they_need_not(folder, model):
    paths = [Path(arrow.points) for arrow in layout(model)[1]]
    assert not any(a.intersects_path(b, filled=False) for a, b in itertools.combinations(paths, 2))


@pytest.mark.parametrize("model", [*NAMED[2:], tangle(3)])
def test_labels_are_apart_and_inside_the_picture(folder, model):
    with style.headless():
        ax = km.show(model).plot()
    extents = [text.get_window_extent().padded(-1.5) for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(extents, 2))
    assert all(ax.figure.bbox.contains(*corner) for each in extents for corner in each.corners())
    assert set(km.load(model).compartments) <= {text.get_text() for text in ax.texts}


def test_the_main_chain_is_straight_and_waning_loops_over_it():
    boxes, arrows = layout("seirs")
    assert len({boxes[name].y0 for name in "SEIR"}) == 1
    assert np.all(np.diff([boxes[name].x0 for name in "SEIR"]) > 0)
    assert next(each for each in arrows if each.arrow.source == "R").label[1] > boxes["I"].y1


def test_a_long_chain_is_folded_into_rows():
    whole = Bbox.union(list(layout(ring(30))[0].values()))
    assert whole.width < 3 * whole.height


def test_flows_are_drawn_by_their_net_effect():
    model = km.Model(
        compartments=dict.fromkeys("SIABC", 1), flows={"a": "S + I -> 2 I : 1", "b": "2 A -> B + C : 1"}
    )
    arrows = network(model._system.declared).arrows
    assert [(each.source, each.target) for each in arrows] == [("S", "I"), ("A", "b"), ("b", "B"), ("b", "C")]
    assert arrows[1].rates == ["2"]


def test_on_given_axes_the_text_shrinks_with_the_boxes():
    small, large = (km.show("seirs").plot(Figure((inches, inches)).add_subplot()) for inches in (2, 4))
    assert small.texts[0].get_size() == pytest.approx(large.texts[0].get_size() / 2)


def test_a_diagram_past_the_limit_is_refused():
    with pytest.raises(km.InputError, match="limit of 120"):
        km.show(ring(121)).plot()
