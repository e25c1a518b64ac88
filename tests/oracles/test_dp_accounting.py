import pytest
from dp_accounting.pld import common
from dp_accounting.pld import privacy_loss_distribution as pld

from edgehive.federation.privacy.accounting import compose
from edgehive.federation.privacy.demand import Privacy, PrivateDemand
from edgehive.federation.privacy.noise import flip_chance


@pytest.mark.parametrize("count", [1, 2, 30, 1000])
@pytest.mark.parametrize("epsilon", [0.01, 0.25, 2])
@pytest.mark.parametrize("delta", [1e-3, 1e-7])
def test_discrete_laplace_composes_as_dp_accounting_says(epsilon, count, delta):
    if epsilon * count > 700:
        count //= 10  # dp-accounting overflows past a loss of about 700.
    theirs = pld.from_discrete_laplace_mechanism(epsilon, value_discretization_interval=epsilon / 8)
    expected = theirs.self_compose(count).get_epsilon_for_delta(delta)
    assert compose(epsilon, count, delta) == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_randomised_response_has_the_epsilon_that_it_claims():
    theirs = pld.from_randomized_response(2 * flip_chance(4), num_buckets=2)
    assert theirs.self_compose(2).get_epsilon_for_delta(1e-9) == pytest.approx(8, abs=1e-3)


@pytest.mark.parametrize("reports", [1, 144])
def test_the_budget_shown_covers_noise_and_threshold_together(reports):
    privacy = Privacy(0.5)
    reporter = PrivateDemand(privacy)
    reporter.charged = reports
    each = common.DifferentialPrivacyParameters(0.25, privacy.delta / 2)
    theirs = pld.from_privacy_parameters(each, value_discretization_interval=0.25 / 8).self_compose(2 * reports)
    spent = reporter.spent()
    assert spent.epsilon == pytest.approx(theirs.get_epsilon_for_delta(spent.delta), rel=1e-4)
