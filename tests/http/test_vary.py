from hypothesis import given
from hypothesis import strategies as st

from edgehive.http.vary import normalise, selector, vary_names

values = st.none() | st.text('ab:"', max_size=4).map(str.encode)


def test_names_are_a_set():
    assert vary_names({b"vary": b"Origin, ACCEPT,, origin"}) == (b"accept", b"origin")


@given(st.permutations([b"gzip", b"BR", b"zstd; q=1.0", b"identity;q=0"]), st.sampled_from([b",", b" , "]))
def test_encodings_have_one_spelling_that_keeps_their_weights(codings, separator):
    assert normalise(b"accept-encoding", separator.join(codings)) == b"br, gzip, identity;q=0, zstd"


@given(st.tuples(values, values), st.tuples(values, values))
def test_requests_share_a_selector_only_if_their_values_are_equal(first, second):
    def select(pair):
        return selector((b"a", b"b"), {k: v for k, v in zip((b"a", b"b"), pair, strict=True) if v is not None})

    assert (select(first) == select(second)) == (first == second)
