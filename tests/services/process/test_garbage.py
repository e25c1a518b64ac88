import gc
import sys
import weakref

import pytest

from edgehive.services.process.garbage import GROWTH, LITTLE_GARBAGE, MEASURE_EVERY, PATIENT_GROWTH, GarbagePacer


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


def old_garbage(pacer, count):
    held = [Circle() for _ in range(count)]
    pacer.collect()
    return weakref.ref(held[0])


def grow(pacer, ballast, factor):
    ballast.append(list(range(int((factor - 1) * sys.getallocatedblocks()))))
    for _ in range(MEASURE_EVERY):
        pacer.collect()


def test_old_garbage_goes_only_when_the_heap_has_grown(pacer):
    old, ballast = old_garbage(pacer, 1), []
    grow(pacer, ballast, 1)
    assert old() is not None
    grow(pacer, ballast, GROWTH + 0.1)
    assert old() is None


@pytest.mark.parametrize(("found", "soon"), [(1, False), (2 * LITTLE_GARBAGE, True)])
def test_a_walk_that_finds_little_puts_off_the_next(pacer, found, soon):
    old_garbage(pacer, found)
    ballast = []
    grow(pacer, ballast, GROWTH + 0.1)
    old = old_garbage(pacer, 1)
    grow(pacer, ballast, GROWTH + 0.1)
    assert (old() is None) == soon
    grow(pacer, ballast, PATIENT_GROWTH / GROWTH)
    assert old() is None
