import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgehive.http.directives import request_directives, response_directives

WORDS = [
    b"max-age",
    b"s-maxage",
    b"private",
    b"no-store",
    b"=",
    b'"',
    b"\\",
    b",",
    b";",
    b" ",
    b"+",
    b"9",
    b"(",
    b"\xff",
]
noise = st.lists(st.sampled_from(WORDS) | st.binary(max_size=2)).map(b"".join)


@pytest.mark.parametrize(
    ("fields", "lifetime"),
    [
        ({b"cache-control": b"MaX-aGe=007"}, 7),
        ({b"cache-control": b'max-age="7"'}, 7),
        ({b"cache-control": b"max-age=7, max-age=9"}, 7),
        ({b"cache-control": b"max-age=9, s-maxage=7"}, 7),
        ({b"cache-control": b'x="max-age=9, y", max-age=7'}, 7),
        ({b"cache-control": b"max-age=-7"}, 0),
        ({b"cache-control": b"max-age =7"}, 0),
        ({b"cache-control": b"public"}, None),
        ({b"cache-control": b"max-age=9", b"cdn-cache-control": b"foo, max-age=7"}, 7),
        ({b"cache-control": b"max-age=9", b"cdn-cache-control": b"public"}, None),
        ({b"cache-control": b"max-age=9", b"cdn-cache-control": b"max-age=7, &&"}, 9),
        ({b"cache-control": b"max-age=9", b"cdn-cache-control": b'max-age="7"'}, 9),
        ({b"cache-control": b"max-age=9", b"surrogate-control": b"max-age=7+60"}, 7),
        ({b"cache-control": b"max-age=9", b"surrogate-control": b"max-age=7;other"}, 9),
        ({b"cache-control": b"max-age=9", b"surrogate-control": b'content="ESI/1.0"'}, 9),
        ({b"surrogate-control": b"max-age=9, max-age=7;edgehive"}, 7),
        ({b"surrogate-control": b"max-age=9", b"cdn-cache-control": b"max-age=7"}, 7),
    ],
)
def test_lifetimes(fields, lifetime):
    assert response_directives(fields).lifetime == lifetime


def test_pragma_counts_only_without_cache_control():
    assert request_directives({b"pragma": b"no-cache"}).no_cache
    assert not request_directives({b"pragma": b"no-cache", b"cache-control": b"max-age=5"}).no_cache


@given(noise, st.booleans())
def test_no_neighbour_hides_private(other, first):
    value = b"private, " + other if first else other.replace(b'"', b"") + b", private"
    assert response_directives({b"cache-control": value, b"surrogate-control": b"max-age=60"}).private


@given(st.sampled_from([b"cache-control", b"cdn-cache-control", b"surrogate-control"]), noise)
def test_any_value_gives_a_lifetime_in_range(name, value):
    assert 0 <= (response_directives({name: value}).lifetime or 0) <= 1 << 31
    assert 0 <= (request_directives({name: value}).max_age or 0) <= 1 << 31
