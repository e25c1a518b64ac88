import pytest

from edgehive.site.links import Link, SourceChoice


def link(delay, rate=None, size=0):
    made = Link()
    made.answered(delay)
    made.offered(size)
    if rate:
        made.carried(rate, 1.0)
    return made


def test_one_late_answer_does_not_move_the_delay():
    measured = Link()
    for seconds in (0.01, 0.01, 3.0):
        measured.answered(seconds)
    assert measured.delay == 0.01


def test_a_far_sibling_is_passed_over_unless_the_origin_is_narrow_or_down():
    far, down = link(0.3), link(0.02)
    down.failed()
    origins = link(0.02, 50e6, 10**6), link(0.02, 10**5, 10**6), down
    assert [SourceChoice(origin, 0.5).worth_fetching_from(far, 0.0) for origin in origins] == [False, True, True]


def test_a_home_must_be_nearer_than_a_source():
    choice, sibling = SourceChoice(link(0.3), 0.5), link(0.2)
    assert (choice.worth_fetching_from(sibling, 0.0), choice.worth_claiming_at(sibling)) == (True, False)


def test_a_sibling_is_left_only_if_the_rest_would_come_clearly_sooner_from_the_origin():
    choice = SourceChoice(link(0.1, 1e6), 0.5)
    assert choice.too_slow(0.5e6, 5_000_000, 0)
    assert not choice.too_slow(0.9e6, 5_000_000, 0)
    assert not choice.too_slow(0.5e6, 50_000, 0)
    assert not choice.too_slow(0.5e6, 5_000_000, 5_000_000)


def test_avoidance_grows_with_each_repeat_and_is_forgotten():
    slow = Link()
    for now, until in ((0, 60), (100, 220), (300, 540), (10_000, 10_060)):
        slow.avoid(now)
        assert (slow.avoided(until - 1), slow.avoided(until)) == (True, False)


def test_a_trickle_is_judged_sooner_than_a_silence_or_a_burst():
    choice, sibling = SourceChoice(link(0.15, 100e6), 0.5), link(0.001)
    windows = [choice.window(sibling, 5_000_000, first_bytes) for first_bytes in (8192, 0, 262_144)]
    assert windows == pytest.approx([0.04, 0.1, 0.1])


def test_a_reported_figure_ignores_noise_but_follows_a_change():
    measured, reported = Link(), []
    for seconds in (0.0101, 0.011, 0.009, 0.03):
        for _ in range(5):
            measured.answered(seconds)
        reported.append(measured.gauges("link_{}"))
    assert reported == [{"link_delay_seconds": each} for each in (0.01, 0.01, 0.01, 0.03)]


def test_an_untried_sibling_is_given_less_than_half_the_origins_delay():
    choice, sibling = SourceChoice(link(0.15), 0.5), link(0.002)
    assert choice.patience(sibling, 100.0) == pytest.approx(0.06)
    sibling.proven_at = 99.0
    assert choice.patience(sibling, 100.0) == pytest.approx(0.2)
    assert SourceChoice(link(0.001), 0.5).patience(link(0.002), 100.0) == pytest.approx(0.2)


def test_after_a_silence_one_late_answer_does_move_the_delay():
    sibling = link(0.002)
    sibling.doubt()
    sibling.answered(0.4)
    assert sibling.delay == 0.4
