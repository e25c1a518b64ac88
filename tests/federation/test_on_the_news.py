"""Suspicion on real traffic: the start of the news trace, whose ten regions differ ninefold in size."""

import pytest

from edgehive import Scenario, read_trace, simulate
from edgehive.lab.training import Federation

pytestmark = pytest.mark.long

ATTACKED_ROUNDS = 12


@pytest.fixture(scope="module")
def news(data):
    return read_trace(data / "news-clicks.csv.gz", {"edge": "click_region"}).select(slice(60_000))


@pytest.mark.parametrize("attack", ["sign-flip", "gaussian", "spike"])
def test_blunt_attackers_are_named_within_three_rounds_and_cleared_after_they_stop(news, attack, monkeypatch):
    play = Federation.round

    def repent_in_time(federation, catalogue):
        if len(federation.losses) == ATTACKED_ROUNDS:
            federation.set_attack(None)
        return play(federation, catalogue)

    monkeypatch.setattr(Federation, "round", repent_in_time)
    learning = simulate(news, Scenario(attack=attack, attackers=3)).learning
    suspects = learning.suspects_by_round
    assert suspects[2:ATTACKED_ROUNDS] == [learning.attackers] * (ATTACKED_ROUNDS - 2)
    assert {site for each in suspects[ATTACKED_ROUNDS + 4 :] for site in each} == set()
    assert len(suspects) > ATTACKED_ROUNDS + 8
