"""The demo's story. Each line is told only when the fleet's status bears it out, with the figures of that moment."""

from collections.abc import Callable, Generator, Mapping
from typing import Any

Status = Mapping[str, Any]

VILLAIN = "edge-3"
ATTACK = "sign-flip"
#: Seconds: of learning before the attack, of the attack, and the most that any chapter waits for its event.
LEARNING, ATTACK_LENGTH, PATIENCE = 15.0, 30.0, 40.0


class Story:
    def __init__(self, attack: Callable[[str, str, float], object]) -> None:
        self.lines: list[str] = []
        self._attack = attack
        self._chapters = self._tell()
        next(self._chapters)

    def follow(self, status: Status) -> None:
        self._chapters.send(status)

    def _tell(self) -> Generator[None, Status, None]:
        say = self.lines.append
        say("The caches start empty. Each site will train on its own requests, and share only weights.")
        status = yield from _wait(lambda now: now["round"] >= 2, float("inf"))
        say(f"Round {status['round']}: the sites have trained a model together.")
        status = yield from _wait(lambda now: False, LEARNING)
        before = status["recent"]
        lru = before["lru_hit_rate"] or 0.0
        verdict = "pulls ahead of" if _hits(before) > lru else "trails"
        say(
            f"The fleet {verdict} LRU: {before['local_hit_rate']:.0%} local hits and {_hits(before):.0%} with "
            f"siblings, where lone LRU caches get {lru:.0%}."
        )

        self._attack(ATTACK, VILLAIN, ATTACK_LENGTH)
        began = status
        say(f"{VILLAIN} turns hostile and sends poisoned updates ({ATTACK}). The aggregator is not told.")
        status = yield from _wait(lambda now: VILLAIN in now["suspects"], ATTACK_LENGTH)
        if VILLAIN in status["suspects"]:
            reasons = next(edge["standing"]["reasons"] for edge in status["edges"] if edge["id"] == VILLAIN)
            say(f"After {status['round'] - began['round']} rounds {VILLAIN} is named: {'; '.join(reasons)}.")
        else:
            say(f"{VILLAIN} was not named during its attack.")
        status = yield from _wait(lambda now: now["time"] >= began["time"] + ATTACK_LENGTH, ATTACK_LENGTH)
        verdict = "holds" if _hits(status["recent"]) >= _hits(before) - 0.03 else "fell"
        say(f"The hit rate {verdict}: {_hits(status['recent']):.0%} under attack, {_hits(before):.0%} before it.")
        status = yield from _wait(lambda now: VILLAIN not in now["suspects"], PATIENCE)
        outcome = "is still under suspicion" if VILLAIN in status["suspects"] else "is cleared"
        say(f"The attack is over, and {VILLAIN} {outcome}. Start another from the dashboard.")
        while True:
            yield


def _wait(happened: Callable[[Status], bool], seconds: float) -> Generator[None, Status, Status]:
    status = first = yield
    while not happened(status) and status["time"] - first["time"] < seconds:
        status = yield
    return status


def _hits(traffic: Status) -> float:
    return float(traffic["local_hit_rate"] + traffic["peer_hit_rate"])
