"""The synthetic origin, and checked traffic to it, on threads beside a test."""

import asyncio
import random
import threading
import time
from collections import Counter
from contextlib import AsyncExitStack, contextmanager
from itertools import takewhile
from string import ascii_lowercase

from edgehive.services.cli.demo.origin import serve_origin
from edgehive.services.cli.demo.visitor import Visitor, synthetic_visits
from edgehive.services.settings.net import LOOPBACK, free_port
from edgehive.services.settings.types import Address
from edgehive.wire.metrics import Source
from tests.support.background import BackgroundLoop


class SyntheticOrigin:
    """It can be stopped and started again on the same port."""

    def __init__(self):
        self._address = Address(LOOPBACK, free_port())
        self.url = f"http://{self._address}"
        self._loop = BackgroundLoop()
        self._stack = AsyncExitStack()

    @property
    def fetches(self):
        return self._origin.fetches

    @contextmanager
    def counting(self):
        """Yields the number of fetches of each path, which grows while the block runs."""
        counts, size_of = Counter(), self._origin.size_of

        def counted(path):
            counts[path] += 1
            return size_of(path)

        self._origin.size_of = counted
        try:
            yield counts
        finally:
            self._origin.size_of = size_of

    def start(self):
        self._origin = self._loop.run(self._stack.enter_async_context(serve_origin(self._address)))

    def stop(self):
        self._loop.run(self._stack.aclose())

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.close()


def unrelated_paths(folder):
    """New paths that an edge cannot guess, and so never fetches ahead. They have no digit, even a hexadecimal one."""
    chance = random.Random(0)
    while True:
        yield f"/{folder}/{''.join(chance.choices(ascii_lowercase[6:], k=12))}"


def send(gateway, visits, concurrency=1):
    """Sends the visits, and returns their score."""
    visitor = Visitor(gateway, concurrency=concurrency)
    asyncio.run(visitor.run(visits))
    return visitor.score


class Load:
    """Steady traffic for as long as the `with` block lasts, or half an hour."""

    def __init__(self, gateway, edges=(), rate=200):
        self._visitor = Visitor(gateway, concurrency=16)
        self.score = self._visitor.score
        self._until = time.monotonic() + 1800
        visits = takewhile(lambda _: time.monotonic() < self._until, synthetic_visits(rate, list(edges)))
        self._thread = threading.Thread(target=lambda: asyncio.run(self._visitor.run(visits)), daemon=True)

    def hit_rate_of_next(self, requests):
        before = self.score.sources.copy()
        while (since := self.score.sources.copy() - before).total() < requests and self._thread.is_alive():
            time.sleep(0.05)
        return (since[Source.LOCAL] + since[Source.PEER]) / since.total()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._until = 0
        self._thread.join()
