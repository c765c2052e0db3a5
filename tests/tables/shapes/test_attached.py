"""Tables that a model takes its parameters from."""

import numpy as np
import pytest

import kermack as km

MODEL = """
{strata}
[compartments]
S = 99
I = 1
[parameters]
k = {{ file = "k.csv"{more} }}
[flows]
loss = "S -> I : k * S"
"""


@pytest.fixture
def load(tmp_path):
    def loaded(table, more="", strata=""):
        (tmp_path / "k.csv").write_text(table)
        (tmp_path / "model.toml").write_text(MODEL.format(more=more, strata=strata))
        return km.load(tmp_path / "model.toml")

    return loaded


@pytest.mark.parametrize(
    "table",
    [
        "date\n2024-03-01\n2024-03-04\n2024-03-07\n",
        "date,note\n2024-03-01,shut\n2024-03-01,masks\n2024-03-07,open\n",
    ],
)
def test_dates_alone_are_no_values(load, table):
    with pytest.raises(km.InputError, match="no values"):
        load(table)


def test_an_empty_column_is_no_values(load):
    with pytest.raises(km.InputError, match="no values"):
        load("day,a,b\n0,1,\n5,2,\n", ', column = "b"')


@pytest.mark.parametrize("labels", [("0.0", "5.0"), ("0", "5"), ("00", "05")])
def test_a_number_is_one_label_however_it_is_written(load, labels):
    young, old = labels
    table = f"age,k\n{old},0.2\n{young},0.1\n"
    model = load(table, ', by = "age"', '[strata]\nage = ["0", "5"]')
    run = km.simulate(model, until=1)
    assert np.log(run["S[0]"][0] / run["S[0]"][-1]) == pytest.approx(0.1, rel=1e-5)
    assert np.log(run["S[5]"][0] / run["S[5]"][-1]) == pytest.approx(0.2, rel=1e-5)
