import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgehive.wire.framing import CHUNK, Joiner, MalformedError, split
from edgehive.wire.v1.frame_pb2 import Frame

LIMIT = 10 * CHUNK


@given(st.sampled_from([0, 1, CHUNK, CHUNK + 1, 3 * CHUNK]), st.integers(0, 99))
def test_frames_join_in_any_order(size, seed):
    body = random.Random(seed).randbytes(size)
    frames, joiner = split(body), Joiner()
    random.Random(seed).shuffle(frames)
    assert [joiner.add("a", frame, LIMIT) for frame in frames] == [None] * (len(frames) - 1) + [body]


@given(st.integers(0, 200), st.integers(1, 255))
def test_a_damaged_frame_never_gives_another_message(position, mask):
    body = b"x" * 100
    frame = bytearray(split(body)[0])
    frame[position % len(frame)] ^= mask
    try:
        joined = Joiner().add("a", bytes(frame), LIMIT)
    except MalformedError:
        return
    assert joined in (body, None)


def test_a_message_over_the_limit_is_refused_at_its_first_frame():
    with pytest.raises(MalformedError, match="larger"):
        Joiner().add("a", split(bytes(3 * CHUNK))[0], 2 * CHUNK)


def test_an_unknown_version_is_refused():
    with pytest.raises(MalformedError, match="version 2"):
        Joiner().add("a", Frame(version=2, count=1).SerializeToString(), LIMIT)


def test_unfinished_messages_are_forgotten_past_the_budget():
    first, last = split(bytes(CHUNK + 1))
    joiner = Joiner(budget=2 * CHUNK)
    for sender in "abc":
        joiner.add(sender, first, LIMIT)
    assert joiner.add("c", last, LIMIT) is not None
    assert joiner.add("a", last, LIMIT) is None
