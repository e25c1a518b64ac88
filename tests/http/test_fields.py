from datetime import UTC, datetime
from email.utils import formatdate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgehive.http.fields import MAX_SECONDS, format_date, members, parse_date, parse_seconds

tokens = st.from_regex(rb"[a-z0-9=/;-]{1,8}", fullmatch=True)
quoted = st.from_regex(rb'[a-z=]{0,3}"([a-z, ]|\\"|\\\\){0,8}"', fullmatch=True)


@pytest.mark.parametrize(
    "text", [b"Sun, 06 Nov 1994 08:49:37 GMT", b"Sunday, 06-Nov-94 08:49:37 GMT", b"Sun Nov  6 08:49:37 1994"]
)
def test_the_three_examples_of_the_rfc(text):
    assert parse_date(text) == 784111777


@pytest.mark.parametrize(
    "text",
    [b"0", b"", b"Sun, 31 Nov 1994 08:49:37 GMT", b"Sun, 06 Xxx 1994 08:49:37 GMT", b"Sun, 06 Nov 1994 08:49:37 CET"],
)
def test_what_is_not_a_date(text):
    assert parse_date(text) is None


@given(st.integers(0, 1 << 36))
def test_dates_agree_with_the_standard_library(moment):
    assert format_date(moment) == formatdate(moment, usegmt=True).encode()
    assert parse_date(format_date(moment)) == moment
    assert parse_date(datetime.fromtimestamp(moment, UTC).ctime().encode()) == moment


@given(st.lists(tokens | quoted), st.sampled_from([b",", b", ", b" ,\t", b",,"]))
def test_a_list_splits_into_what_was_joined(parts, separator):
    assert members(separator.join(parts)) == parts


@given(st.integers(0, 10**30), st.integers(0, 6000))
def test_seconds_saturate(number, zeros):
    assert parse_seconds(b"0" * zeros + b"%d" % number) == min(number, MAX_SECONDS)


@pytest.mark.parametrize("text", [b"", b"-1", b"+1", b"1.0", b"1_0", b" 1", "²".encode()])
def test_only_digits_are_seconds(text):
    assert parse_seconds(text) is None
