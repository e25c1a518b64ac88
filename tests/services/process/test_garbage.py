import gc
import sys
import weakref

import pytest

from edgehive.services.process.garbage import GROWTH, MEASURE_EVERY, GarbagePacer


class Circle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def pacer():
    gc.collect()
    gc.disable()
    yield GarbagePacer()
    gc.enable()


def test_young_garbage_goes_at_once(pacer):
    young = weakref.ref(Circle())
    pacer.collect()
    assert young() is None


def test_old_garbage_goes_only_when_the_heap_has_grown(pacer):
    held = Circle()
    old = weakref.ref(held)
    pacer.collect()
    del held
    for _ in range(MEASURE_EVERY):
        pacer.collect()
    assert old() is not None
    ballast = list(range(int((GROWTH - 0.9) * sys.getallocatedblocks())))
    for _ in range(MEASURE_EVERY):
        pacer.collect()
    assert ballast and old() is None
