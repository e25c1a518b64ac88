import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgehive.http.ranges import SLICE, RangeSpec, Span, gap, parse_content_range, parse_range, resolve, widened

offsets = st.integers(0, 5 * SLICE) | st.sampled_from([0, 1, SLICE - 1, SLICE, SLICE + 1])
specs = st.one_of(
    st.builds(RangeSpec, offsets, st.none()),
    st.builds(RangeSpec, st.none(), offsets),
    st.builds(lambda first, more: RangeSpec(first, first + more), offsets, offsets),
)


@pytest.mark.parametrize(
    ("value", "spans"),
    [
        (b"bytes=0-499", [(0, 500)]),
        (b"bytes=-500", [(9500, 10000)]),
        (b"bytes=9500-", [(9500, 10000)]),
        (b"bytes=0-0,-1", [(0, 1), (9999, 10000)]),
        (b"bytes= 0-999, 4500-5499, -1000", [(0, 1000), (4500, 5500), (9000, 10000)]),
        (b"BYTES=9999-99999999999999999999", [(9999, 10000)]),
        (b"bytes=10000-,-0", []),
        (b"bytes=0-,0-", None),
    ],
)
def test_ranges_of_ten_thousand_bytes(value, spans):
    assert resolve(parse_range(value), 10000) == spans


@pytest.mark.parametrize(
    "value", [b"bytes=", b"bytes=-", b"bytes=5-4", b"items=0-1", b"bytes=a-", b"bytes=" + b"0-0," * 17]
)
def test_ranges_that_are_ignored(value):
    assert parse_range(value) is None


@given(specs, offsets.filter(bool))
def test_a_range_selects_what_a_python_slice_does(spec, length):
    (parsed,) = parse_range(b"bytes=" + b"-".join(b"" if part is None else b"%d" % part for part in spec))
    first, last = spec
    whole = range(length)
    expected = whole[::-1][:last][::-1] if first is None else whole[first : None if last is None else last + 1]
    assert [range(*span) for span in resolve([parsed], length)] == ([expected] if expected else [])


@given(specs, offsets.filter(bool))
def test_a_widened_range_has_every_slice_of_the_original_whole(spec, length):
    for span in resolve([spec], length):
        (wide,) = resolve(parse_range(widened(spec)), length)
        assert wide.start <= span.start // SLICE * SLICE and span.start - wide.start < SLICE
        assert wide.stop == min(length, -(-span.stop // SLICE) * SLICE)
        assert parse_content_range(wide.as_content_range(length)) == (wide, length)


@given(st.sets(st.integers(0, 9)), offsets, offsets.filter(bool))
def test_a_gap_is_the_longest_run_of_wanted_and_missing_slices(held, start, size):
    wanted, length = Span(start, start + size), start + size + 7
    held -= {start // SLICE}
    run = [start // SLICE]
    while run[-1] + 1 not in held and (run[-1] + 1) * SLICE < wanted.stop:
        run.append(run[-1] + 1)
    found = gap(sum(1 << index for index in held), wanted, length)
    assert found == (run[0] * SLICE, min(length, (run[-1] + 1) * SLICE))
    assert found.slices() == sum(1 << index for index in run)


@given(st.text("0123456789-,/* ", max_size=60).map(str.encode))
def test_any_text_gives_spans_within_the_body(text):
    assert all(0 <= start < stop <= 100 for start, stop in resolve(parse_range(b"bytes=" + text) or [], 100) or [])
    span, length = parse_content_range(b"bytes " + text) or (Span(0, 1), 1)
    assert 0 <= span.start < span.stop <= length
