"""The measured delay and throughput of each source, and the choices between a sibling and the origin.

A sibling is preferred unless it is clearly slower, since every byte that it sends spares the link to the origin.
"""

import math
from collections import deque
from dataclasses import dataclass

#: A transfer shorter than this many bytes says nothing about throughput.
MEASURABLE = 64 << 10
#: A sibling may take this many times as long as the origin.
TOLERANCE = 1.25
#: A sibling that sends this many bytes a second is never left, however fast the origin is.
FAST_ENOUGH = 16e6
#: For how many seconds a sibling is avoided after the origin has overtaken it. Each repeat doubles it, to the limit.
FIRST_AVOIDANCE, LONGEST_AVOIDANCE = 60.0, 3600.0
#: A silent sibling is given this share of the origin's delay, and more if it has answered within so many seconds.
ORIGIN_SHARE, PROVEN_FOR = 0.4, 60.0
#: The weight that earlier transfers keep when a new one is measured.
_MEMORY = 0.7
#: A reported figure stays as it is while the measurement is within this share of it.
_REPORTED_STEP = 0.25


class Link:
    """The way to one source. `delay` and `rate` are None until they have been measured."""

    def __init__(self) -> None:
        #: Seconds from a request to the head of its response: the median of the last five.
        self.delay: float | None = None
        #: Bytes a second within a body.
        self.rate: float | None = None
        #: The mean size of recent bodies.
        self.usual_size = 0.0
        #: When it last answered a request other than a ping.
        self.proven_at = -math.inf
        self._delays: deque[float] = deque(maxlen=5)
        self._bytes = self._seconds = 0.0
        self._bodies = 0
        self._reported: dict[str, float] = {}
        self._avoided_until = -math.inf
        self._avoidance = FIRST_AVOIDANCE

    def answered(self, seconds: float) -> None:
        self._delays.append(seconds)
        self.delay = sorted(self._delays)[(len(self._delays) - 1) // 2]

    def failed(self) -> None:
        """Until it answers again, anything else is faster."""
        self._delays.clear()
        self.delay = math.inf

    def doubt(self) -> None:
        """A request has gone unanswered, so the next measurement of the delay stands alone."""
        self._delays.clear()
        self.proven_at = -math.inf

    def offered(self, size: int) -> None:
        self._bodies = min(self._bodies + 1, 32)
        self.usual_size += (size - self.usual_size) / self._bodies

    def carried(self, size: int, seconds: float) -> None:
        if seconds > 0 and (size >= MEASURABLE or (size and seconds >= 0.1)):
            self._bytes, self._seconds = self._bytes * _MEMORY + size, self._seconds * _MEMORY + seconds
            self.rate = self._bytes / self._seconds

    def time_for(self, size: float) -> float:
        """The expected seconds for a fetch. What has not been measured counts as free."""
        return (self.delay or 0.0) + (size / self.rate if self.rate else 0.0)

    def gauges(self, pattern: str) -> dict[str, float]:
        """What has been measured, by name. A figure moves only in steps, which keeps noise off the bus."""
        for name, value in {"delay_seconds": self.delay, "bytes_per_second": self.rate}.items():
            if value is None or value == math.inf:
                self._reported.pop(name, None)
            elif not math.isclose(value, self._reported.get(name, math.inf), rel_tol=_REPORTED_STEP):
                self._reported[name] = float(f"{value:.2g}")
        return {pattern.format(name): value for name, value in self._reported.items()}

    def avoid(self, now: float) -> None:
        if self.avoided(now):
            return
        if now > self._avoided_until + LONGEST_AVOIDANCE:
            self._avoidance = FIRST_AVOIDANCE
        self._avoided_until = now + self._avoidance
        self._avoidance = min(self._avoidance * 2, LONGEST_AVOIDANCE)

    def avoided(self, now: float) -> bool:
        return now < self._avoided_until


@dataclass(frozen=True, slots=True)
class SourceChoice:
    """Compares siblings with one origin. Every allowance is a share of `timeout`, the longest wait for a sibling."""

    origin: Link
    timeout: float

    @property
    def slack(self) -> float:
        """Differences below this many seconds are noise, as when a process is kept from the processor."""
        return self.timeout / 5

    def worth_fetching_from(self, link: Link, now: float) -> bool:
        limit = TOLERANCE * self.origin.time_for(self.origin.usual_size)
        return not link.avoided(now) and (link.delay or 0.0) <= min(max(limit, self.slack), self.timeout)

    def worth_claiming_at(self, link: Link) -> bool:
        """A claim adds its delay to every miss, so a home must be much nearer than the origin."""
        limit = self.origin.time_for(self.origin.usual_size) / 2
        return (link.delay or 0.0) <= min(max(limit, self.slack), self.timeout)

    def patience(self, link: Link, now: float) -> float:
        """How long to wait for a sibling's head. A new connection with TLS takes three round trips.

        A sibling that has lately answered in time is more likely busy for a moment than slow, so it gets longer.
        """
        origin = self.origin.delay or 0.0
        least = 0.0 if origin >= self.slack and now > link.proven_at + PROVEN_FOR else 2 * self.slack
        return min(max(4 * (link.delay or 0.0), ORIGIN_SHARE * origin, least), self.timeout)

    def window(self, link: Link, remaining: int, first_bytes: int = 0) -> float:
        """For how long to watch a body before judging its pace. TCP needs some round trips to gather speed.

        `first_bytes` is what has come so far, if this is the first judgement. A busy sibling sends nothing or whole
        slices, so a mere trickle shows a narrow link, and is judged sooner.
        """
        shortest = 0.4 * self.slack if 0 < first_bytes < 2 * MEASURABLE else self.slack
        return max(shortest, 6 * (link.delay or 0.0), min(0.2 * self.origin.time_for(remaining), 1.0))

    def too_slow(self, rate: float, remaining: int, repeated: int, tolerance: float = TOLERANCE) -> bool:
        """Whether the origin promises the rest of a body sooner, though it must send `repeated` bytes again."""
        allowed = tolerance * self.origin.time_for(remaining + repeated) + self.slack
        return rate < FAST_ENOUGH and (rate == 0 or remaining > rate * allowed)
