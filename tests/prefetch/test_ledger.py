import pytest

from edgehive.prefetch.ledger import Basis, Ledger


def after_guesses(used_after):
    """A ledger of forty prefetches, each due within 20 seconds and asked for after so many."""
    ledger = Ledger(0.05)
    for key in range(40):
        ledger.open(key, Basis.SUCCESSORS, "source", 100, 0.3, 100 * key + 20)
        ledger.requested(key, 100, 100 * key + used_after)
    return ledger


@pytest.mark.parametrize(("used_after", "trusted"), [(10, True), (30, False)])
def test_only_a_use_in_time_speaks_for_a_source(used_after, trusted):
    assert after_guesses(used_after).trusts("source", 0.3, 0.15) is trusted


def test_a_late_use_still_returns_its_deposit():
    assert after_guesses(30).room(0) == pytest.approx(after_guesses(10).room(0), rel=0.05)


def test_a_source_that_wastes_is_tried_again_but_seldom():
    ledger = after_guesses(30)
    refusals = next(count for count in range(100_000) if ledger.trusts("source", 0.3, 0.15))
    assert 1000 < refusals < 10_000
