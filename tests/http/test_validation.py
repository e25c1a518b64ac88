import pytest

from edgehive.http.validation import not_modified, range_applies, strong_validator, updated

EARLY, LATE = b"Wed, 01 Jan 2020 00:00:00 GMT", b"Thu, 02 Jan 2020 00:00:00 GMT"


@pytest.mark.parametrize(
    ("stored", "given", "strong", "weak"),
    [
        (b'W/"1"', b'W/"1"', False, True),
        (b'W/"1"', b'W/"2"', False, False),
        (b'W/"1"', b'"1"', False, True),
        (b'"1"', b'"1"', True, True),
    ],
)
def test_the_comparison_table_of_rfc_9110(stored, given, strong, weak):
    assert range_applies({b"if-range": given}, {b"etag": stored}) == strong
    assert not_modified({b"if-none-match": b'"a,b", ' + given}, 200, {b"etag": stored}) == weak


def test_if_none_match_overrides_the_date_and_errors_are_never_304():
    stored = {b"etag": b'"1"', b"last-modified": EARLY}
    assert not_modified({b"if-modified-since": LATE}, 200, stored)
    assert not not_modified({b"if-modified-since": LATE, b"if-none-match": b'"2"'}, 200, stored)
    assert not not_modified({b"if-modified-since": LATE}, 404, stored)


def test_a_date_is_strong_only_if_it_lies_before_the_response():
    assert strong_validator({b"last-modified": EARLY, b"date": LATE}) == EARLY
    assert strong_validator({b"last-modified": LATE, b"date": LATE}) is None
    assert strong_validator({b"last-modified": EARLY, b"date": LATE, b"etag": b'W/"1"'}) is None


def test_a_304_replaces_all_lines_of_a_field_but_none_that_describe_the_bytes():
    stored = [(b"Link", b"a"), (b"link", b"b"), (b"Content-Encoding", b"gzip"), (b"Kept", b"1")]
    assert updated(stored, [(b"LINK", b"c"), (b"Content-Encoding", b"br")]) == [*stored[2:], (b"LINK", b"c")]
