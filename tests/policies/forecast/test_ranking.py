import numpy as np
import pytest

from edgehive.policies.forecast.ranking import MIN_POOL, EvictionQueue
from edgehive.policies.forecast.table import ObjectTable


def queue_of(worths):
    table = ObjectTable()
    slots = table.slots(np.arange(1, len(worths) + 1, dtype=np.uint64))
    table.worth.array[np.sort(slots)], table.costs.array[slots], table.residents = worths, 1, len(worths)
    return EvictionQueue(table, table.worth.items.__getitem__)


def test_victims_are_cheap_for_the_whole_cache_even_where_worth_follows_the_order_of_arrival():
    queue = queue_of(np.arange(200_000))
    assert max(queue.pop_below(np.inf)[0] for _ in range(4 * MIN_POOL)) < 10_000


@pytest.mark.parametrize("cheaper", [0, 10])
def test_equal_worths_still_give_a_full_pool(cheaper):
    queue = queue_of([0.0] * cheaper + [1.0] * 5000)
    assert [queue.pop_below(2.0)[0] for _ in range(MIN_POOL)] == [0.0] * cheaper + [1.0] * (MIN_POOL - cheaper)
