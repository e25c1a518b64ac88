"""Suspicion on real traffic: the start of the news trace, whose ten regions differ ninefold in size."""

from collections import defaultdict

import pytest

from edgehive import Scenario, read_trace, simulate
from edgehive.lab.training import Federation

pytestmark = pytest.mark.long

ATTACKED_ROUNDS = 12


@pytest.fixture(scope="module")
def news(data):
    return read_trace(data / "news-clicks.csv.gz", {"edge": "click_region"}).select(slice(60_000))


@pytest.mark.parametrize("attack", ["sign-flip", "gaussian", "spike"])
def test_blunt_attackers_are_named_by_two_lies_and_cleared_by_three_honest_updates(news, attack, monkeypatch):
    """A small site has nothing new for some rounds, so each attacker is judged by the rounds in which it takes part."""
    play, named = Federation.round, defaultdict(list)

    def repent_in_time(federation, catalogue):
        before = len(federation.losses)
        if before == ATTACKED_ROUNDS:
            federation.set_attack(None)
        model = play(federation, catalogue)
        for site in federation.outcome.accepted if len(federation.losses) > before else ():
            named[site, before < ATTACKED_ROUNDS].append(site in federation.suspects)
        return model

    monkeypatch.setattr(Federation, "round", repent_in_time)
    learning = simulate(news, Scenario(attack=attack, attackers=3)).learning
    assert {site for each in learning.suspects_by_round for site in each} == set(learning.attackers)
    for site in learning.attackers:
        while_lying, afterwards = named[site, True], named[site, False]
        assert set(while_lying[1:]) == {True}
        assert set(afterwards[2:]) == {False}
