import pytest

from edgehive import EdgeHiveError

#: 14 November 2023, 22:13:20 UTC.
MOMENT = 1_700_000_000


@pytest.fixture
def times(read):
    def times(cells, *columns, header="time"):
        return read(f"{header};key\n" + "".join(f"{cell};a\n" for cell in cells), *columns).time.tolist()

    return times


@pytest.mark.parametrize(
    "text",
    [
        "1700000000",
        "1700000000000",
        "1700000000000000",
        "1700000000000000000",
        "1700000000.0",
        "1700000000,0",
        "1,700,000,000",
        "1 700 000 000",
        "1.7e9",
        "20231114221320",
        "2023-11-14T22:13:20Z",
        "2023-11-14 22:13:20",
        "2023-11-15T03:43:20.000+05:30",
        "2023-11-14 22:13:20 UTC",
        "2023/11/14 22:13:20",
        "[14/Nov/2023:17:13:20 -0500]",
        "Tue, 14 Nov 2023 22:13:20 GMT",
        "November 14, 2023 10:13:20 PM",
        "14.11.2023 22:13:20",
        "14/11/23 22:13:20",
        "11/14/2023 10:13:20 pm",
    ],
)
def test_every_spelling_of_one_moment(times, text):
    assert times([text]) == [MOMENT]


def test_units_may_change_within_a_file(times):
    assert times([MOMENT, f"{MOMENT}500", "2023-11-14T22:13:21Z"]) == [MOMENT, MOMENT + 0.5, MOMENT + 1]


def test_one_stray_time_does_not_change_the_unit_of_the_rest(times):
    assert times([0] + [MOMENT * 1000] * 20)[-1] == MOMENT


def test_small_numbers_are_seconds_unless_the_header_or_the_user_says_otherwise(times):
    assert times([0, 1500]) == [0, 1500]
    assert times([0, 1500], header="time (ms)") == times([0, 1500], "time=time:ms") == [0, 1.5]


def test_one_unmistakable_date_settles_the_order_for_all(times):
    assert times(["01/11/2023 22:13:20", "14/11/2023 22:13:20"]) == [MOMENT - 13 * 86_400, MOMENT]


@pytest.mark.parametrize(
    ("text", "suffix", "seconds"),
    [("02/01/1970", "dmy", 86_400), ("02/01/1970", "mdy", 31 * 86_400), ("45244.5", "days", MOMENT - 36_800)],
)
def test_ambiguous_times_name_the_flag_that_settles_them(times, text, suffix, seconds):
    with pytest.raises(EdgeHiveError, match=f"--column time=time:{suffix}"):
        times([text])
    assert times([text], f"time=time:{suffix}") == [seconds]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["14/11/2023", "11/14/2023"], "ISO 8601"),
        (["1.70001E+12"], "rounded"),
        (["999", "1,000"], "thousands or decimals"),
        (["2023-02-30"], "no readable time"),
        (["14/Nov/2023 22:13:20 XYZ"], "no readable time"),
        (["inf"], "no readable time"),
    ],
)
def test_times_that_cannot_be_trusted_are_refused(times, cells, message):
    with pytest.raises(EdgeHiveError, match=message):
        times(cells)
