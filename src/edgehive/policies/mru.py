"""Most recently used."""

from .fifo import Fifo


class Mru(Fifo):
    """Evicts what was requested last. That suits loops larger than the cache, and little else."""

    def observe(self, key: int, size: int, now: float, user: int) -> None:
        if key in self._queue:
            self._queue.move_to_end(key)

    def _take_victim(self, key: int, cost: int) -> int:
        victim = next(reversed(self._queue))
        self._drop(victim)
        return victim
