import numpy as np
import pytest

from edgehive.policies.forecast.index import KeyIndex
from edgehive.policies.forecast.slot_array import SlotArray


@pytest.mark.parametrize("stride", [1, 1021, 1 << 40, 0x9E3779B97F4A7C15], ids=hex)
def test_it_agrees_with_a_dictionary_while_it_grows_and_forgets(stride):
    random, column, known = np.random.default_rng(0), SlotArray(np.uint64), {}
    index = KeyIndex(column)
    names = np.arange(3000 if stride == 1021 else 12_000, dtype=np.uint64) * np.uint64(stride)
    for count in [1, 5, 47, 48, 300, 1500] * 4:
        keys = random.choice(names, count, replace=False)
        slots = index.slots(keys)
        for key, slot in zip(keys.tolist(), slots.tolist(), strict=True):
            assert column.items[slot] == (key if key in known else 0)
            assert known.setdefault(key, slot) == slot != 0
        column.array[slots] = keys
        gone = keys[: count // 3].tolist()
        index.release(np.array([known.pop(key) for key in gone], np.intp))
        assert len(index) == len(set(known.values())) == len(known)
    expected = [known.get(key, 0) for key in names.tolist()]
    assert index.find_all(names).tolist() == [index.find(key) for key in names.tolist()] == expected
