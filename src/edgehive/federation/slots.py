"""A catalogue for fleets whose operator gave none."""

from collections.abc import Callable, Sequence

#: An object keeps its slot while it ranks within this many times the catalogue's size.
_SLACK = 1.25


def refill(slots: Sequence[int], size: int, top: Callable[[int], Sequence[int]]) -> list[int]:
    """The most requested objects, each in the slot that it had, because a model's weights belong to slots.

    `top(n)` ranks the fleet's objects. A slot changes hands only when a better object needs it.
    """
    ranks = {key: rank for rank, key in enumerate(top(int(size * _SLACK)))}
    filled = list(slots[:size])
    held = set(filled)
    vacant = [slot for slot, key in reversed(list(enumerate(filled))) if key not in ranks]
    for key in (key for key, rank in ranks.items() if rank < size and key not in held):
        if len(filled) < size:
            filled.append(key)
        elif vacant:
            filled[vacant.pop()] = key
    return filled
