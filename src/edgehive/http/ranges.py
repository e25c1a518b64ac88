"""Byte ranges (RFC 9110, section 14), and the slices in which large bodies are kept."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .fields import members

SLICE = 256 << 10
#: A request with more ranges than this gets the whole body, as section 14.2 allows.
MAX_RANGES = 16

_SPEC = re.compile(rb"([0-9]{1,18})?-([0-9]{1,30})?")
_CONTENT_RANGE = re.compile(rb"bytes ([0-9]{1,18})-([0-9]{1,18})/([0-9]{1,18})", re.IGNORECASE)


class Span(NamedTuple):
    """The bytes from `start` up to, but without, `stop`."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    def as_range(self) -> bytes:
        return b"bytes=%d-%d" % (self.start, self.stop - 1)

    def as_content_range(self, length: int) -> bytes:
        return b"bytes %d-%d/%d" % (self.start, self.stop - 1, length)

    def slices(self) -> int:
        """A bit for each slice that it touches."""
        return (1 << -(-self.stop // SLICE)) - (1 << self.start // SLICE) if self.size > 0 else 0


class RangeSpec(NamedTuple):
    """`first-last`, `first-`, or without `first` the final `last` bytes."""

    first: int | None
    last: int | None


def parse_range(value: bytes | None) -> list[RangeSpec] | None:
    """None if the field is to be ignored."""
    if value is None or value[:6].lower() != b"bytes=":
        return None
    specs = []
    for member in members(value[6:]):
        match = _SPEC.fullmatch(member)
        if match is None or member == b"-":
            return None
        first, last = (None if digits is None else int(digits) for digits in match.groups())
        if first is not None and last is not None and last < first:
            return None
        specs.append(RangeSpec(first, last))
    return specs if 0 < len(specs) <= MAX_RANGES else None


def resolve(specs: Sequence[RangeSpec], length: int) -> list[Span] | None:
    """The spans to send: empty if none can be satisfied, None if the whole body is the better answer."""
    spans = []
    for first, last in specs:
        if first is None:
            spans.append(Span(max(0, length - (last or 0)), length))
        else:
            spans.append(Span(first, length if last is None else min(last + 1, length)))
    spans = [span for span in spans if span.size > 0]
    return None if length == 0 or sum(span.size for span in spans) > length else spans


def widened(spec: RangeSpec) -> bytes:
    """A Range field that covers `spec` with whole slices, for a body whose length is not yet known."""
    if spec.first is None:
        return b"bytes=-%d" % min((spec.last or 0) + SLICE - 1, 1 << 62)
    start = spec.first // SLICE * SLICE
    if spec.last is None or spec.last >> 62:
        return b"bytes=%d-" % start
    return Span(start, (spec.last // SLICE + 1) * SLICE).as_range()


def parse_content_range(value: bytes | None) -> tuple[Span, int] | None:
    """The span that a 206 carries, and the length of the whole."""
    match = _CONTENT_RANGE.fullmatch(value or b"")
    if match is None:
        return None
    first, last, length = map(int, match.groups())
    return (Span(first, last + 1), length) if first <= last < length else None


def gap(held: int, wanted: Span, length: int) -> Span:
    """The run of whole slices to fetch for `wanted`, whose first slice is not among the bits of `held`."""
    first = wanted.start // SLICE
    later = held >> first
    end = -(-wanted.stop // SLICE)
    if later:
        end = min(end, first + (later & -later).bit_length() - 1)
    return Span(first * SLICE, min(end * SLICE, length))


def multipart(spans: Sequence[Span], length: int, kind: bytes | None, boundary: bytes) -> list[bytes | Span]:
    """A multipart/byteranges body (section 14.6): literal bytes, and the spans that go between them."""
    type_line = b"Content-Type: %b\r\n" % kind if kind else b""
    parts: list[bytes | Span] = []
    for span in spans:
        parts += b"\r\n--%b\r\n%bContent-Range: %b\r\n\r\n" % (boundary, type_line, span.as_content_range(length)), span
    return [*parts, b"\r\n--%b--\r\n" % boundary]
