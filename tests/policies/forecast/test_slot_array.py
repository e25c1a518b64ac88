import resource
import sys

import numpy as np
import pytest

from edgehive.policies.forecast.slot_array import SlotArray


@pytest.mark.parametrize("watched", [False, True])
def test_it_keeps_its_rows_and_blanks_the_new_ones(watched):
    column, views, old = SlotArray(np.float32, -1, width=3), [], 1
    column.array[0] = 0
    for rows in (2, 1000, 30_000, 30_001, 400_000):
        if watched:
            views.append(column.array[:1])
        column.grow(rows)
        assert (column.array[old:] == -1).all()
        column.array[old:] = np.arange(old, rows)[:, None]
        assert (column.array == np.arange(rows)[:, None]).all() and column.items[3 * rows - 1] == rows - 1
        old = rows
    assert all((view == 0).all() for view in views)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux remaps pages")
def test_growing_touches_only_the_new_pages():
    column = SlotArray(np.int64)
    column.grow(2_000_000)
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    for rows in range(2_001_000, 2_020_000, 1000):
        column.grow(rows)
    assert resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before < 100
