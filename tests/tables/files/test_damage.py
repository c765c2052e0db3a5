"""Whatever is done to a table, the reader gives a sound series or an InputError."""

import contextlib
import json

import numpy as np
from tables.mutations import damaged

from kermack import InputError
from kermack.tables.shapes.matrices import read_labelled
from kermack.tables.shapes.read import read_data


def is_read(raw, options):
    with contextlib.suppress(InputError):
        assert np.isfinite(read_labelled(raw).values).all()
    try:
        data = read_data(raw, **options)
    except InputError as error:
        assert error.hint
        return False
    assert len(data.time) and data.columns
    assert (data.time[1:] > data.time[:-1]).all()
    assert all(
        len(values) == len(data.time) and not np.isinf(values).any() for values in data.columns.values()
    )
    assert repr(data)
    if len(data.time) < 1000:
        json.dumps(data.to_dict(), allow_nan=False)
    return True


def test_random_damage():
    assert 300 < sum(is_read(*damaged(seed)) for seed in range(1500)) < 1200
