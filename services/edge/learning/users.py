"""Turns who asked into a keyed hash, which is all that a site keeps of a user."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

from edgehive.util.hashing import KeyedHash

from ...settings.site_files import parse_features

#: How many users' features from request headers are kept, besides those of the operator's table.
MAX_LEARNED = 100_000
#: Hashes are remembered only for ids up to this many bytes, which bounds the memory that they take.
_SHORT = 128


class Users:
    def __init__(self, hashed: KeyedHash, table: Mapping[int, Sequence[float]]) -> None:
        self.profiles = dict(table)
        self._learned: OrderedDict[int, None] = OrderedDict()
        self._hashed = hashed
        self._recent = lru_cache(maxsize=4096)(hashed)

    def identify(self, users: Sequence[bytes], features: Sequence[bytes | None]) -> list[int]:
        """The hash of each request's user, given each request's user and features header."""
        numbers = list(map(self._recent if max(map(len, users)) <= _SHORT else self._hashed, users))
        for number, text in zip(numbers, features, strict=True) if any(features) else ():
            if text and number not in self.profiles:
                with suppress(ValueError):
                    self._learn(number, parse_features(text.split(b",")))
        return numbers

    def identify_one(self, user: bytes, features: bytes | None) -> int:
        return self.identify([user], [features])[0] if features or len(user) > _SHORT else self._recent(user)

    def _learn(self, user: int, features: Sequence[float]) -> None:
        if len(features) != len(next(iter(self.profiles.values()), features)):
            return
        self.profiles[user] = features
        self._learned[user] = None
        if len(self._learned) > MAX_LEARNED:
            del self.profiles[self._learned.popitem(last=False)[0]]
