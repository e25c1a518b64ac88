"""Waiting on conditions. The limits are generous, because they only matter when a test is about to fail."""

import asyncio
import inspect
import time


def wait_for(condition, what="the condition", timeout=90):
    """Polls until `condition()` is true, and returns its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return value


async def eventually(condition, what="the condition", timeout=60):
    """`wait_for` inside an event loop. The condition may be a coroutine function."""
    deadline = time.monotonic() + timeout
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        await asyncio.sleep(0.02)
