"""The counters that every service keeps, and the names that the collector relies on."""

from bisect import bisect_left
from collections import Counter
from enum import StrEnum

from .v1 import metrics_pb2

#: Upper bounds in seconds. One more bucket holds everything slower.
LATENCY_BOUNDS = (
    0.0001,
    0.00025,
    0.0005,
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    0.5,
    1,
    2.5,
    10,
)


class Source(StrEnum):
    """Where a client's request was answered from. Each request has exactly one."""

    LOCAL = "local"
    PEER = "peer"
    ORIGIN = "origin"
    #: EdgeHive itself answered with an error, or had to cut the body short.
    ERROR = "error"


_NAMES = {source: (f"requests.{source}", f"bytes.{source}") for source in Source}


class Meter:
    """Totals since the process started.

    A name is `family` or `family.label`, where the label comes from a fixed set, never from a request.
    """

    def __init__(self, instance: int = 0) -> None:
        self.instance = instance
        self.counters: Counter[str] = Counter()
        self.gauges: dict[str, float] = {}
        self.labels: dict[str, str] = {}
        self._latency = [0] * (len(LATENCY_BOUNDS) + 1)
        self._seconds = 0.0
        self._sequence = 0

    def count(self, name: str, amount: int = 1) -> None:
        self.counters[name] += amount

    def served(self, source: Source, size: int, seconds: float, requests: int = 1) -> None:
        """Counts client requests that together sent `size` body bytes, each after `seconds` to its head."""
        requests_name, bytes_name = _NAMES[source]
        self.counters[requests_name] += requests
        self.counters[bytes_name] += size
        self._latency[bisect_left(LATENCY_BOUNDS, seconds)] += requests
        self._seconds += seconds * requests

    def report(self) -> metrics_pb2.Metrics:
        self._sequence += 1
        return metrics_pb2.Metrics(
            instance=self.instance,
            sequence=self._sequence,
            counters=dict(self.counters),
            gauges=dict(self.gauges),
            labels=dict(self.labels),
            latency_counts=self._latency,
            latency_seconds=self._seconds,
        )
