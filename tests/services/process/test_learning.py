import os
import sys
from functools import partial
from operator import methodcaller

import psutil
import pytest

from edgehive.services.process import learning
from edgehive.services.process.learning import ChildDied, ModelProcess, load_task
from edgehive.util.errors import EdgeHiveError


@pytest.fixture
async def child():
    """It holds the module `os`."""
    process = ModelProcess(partial(__import__, "os"), "test", "info")
    await process.start()
    yield process
    await process.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a whole process has one priority")
async def test_each_call_has_a_priority_of_its_own(child):
    before = os.nice(0)
    assert await child.call(methodcaller("sched_getscheduler", 0), idly=True) == os.SCHED_IDLE
    assert await child.call(methodcaller("nice", 0)) == before == os.nice(0)


async def test_the_child_ends_once_it_is_idle(child, monkeypatch):
    pid = await child.call(methodcaller("getpid"))
    await child.stop_if_idle()
    assert child.is_running
    monkeypatch.setattr(learning, "IDLE_SECONDS", 0)
    await child.stop_if_idle()
    assert not child.is_running
    assert not psutil.pid_exists(pid)


async def test_a_failure_in_the_child_is_raised_in_the_parent(child):
    with pytest.raises(RuntimeError, match="FileNotFoundError"):
        await child.call(methodcaller("stat", "/no/such/file"))
    with pytest.raises(ChildDied):
        await child.call(methodcaller("_exit", 1))
    assert not child.is_running


async def test_an_error_for_the_operator_keeps_its_words():
    process = ModelProcess(partial(load_task, "no-such", {}, 0), "test", "info")
    with pytest.raises(EdgeHiveError, match="no-such"):
        await process.start()
    assert not process.is_running
