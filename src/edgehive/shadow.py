"""What a plain LRU cache of the same size would have scored, estimated on a sample of the objects."""

from .context import SiteContext
from .policies.lru import Lru
from .units import Capacity

#: The sample is thinned until the shadow holds no more objects than this.
MAX_OBJECTS = 8192
_KEY_SPACE = 1 << 64


class ShadowLru:
    """Spatial sampling as in SHARDS (Waldspurger et al. 2015): a share of the keys, in that share of the room.

    Keys are uniform hashes, so a threshold on them is a fair sample. It is exact until the sample is thinned.
    The caller counts misses, not hits: a few hot objects make most hits, and a sample may lack them all.
    """

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        self._thinning = 1
        self._below = _KEY_SPACE
        self._lru = Lru(SiteContext("shadow", capacity))

    def misses(self, key: int, size: int) -> int:
        """How many misses this request stands for: 0 for a hit, and for an object outside the sample."""
        if key >= self._below:
            return 0
        if key in self._lru.residents:
            self._lru.observe(key, size, 0.0, 0)
            return 0
        weight = self._thinning
        self._lru.admit(key, size, 0.0)
        if len(self._lru.residents) > MAX_OBJECTS:
            self._thin()
        return weight

    def _thin(self) -> None:
        self._thinning *= 2
        self._below //= 2
        for key in [key for key in self._lru.residents if key >= self._below]:
            self._lru.remove(key)
        self._lru.capacity = Capacity(self._capacity.amount // self._thinning, self._capacity.in_bytes)
