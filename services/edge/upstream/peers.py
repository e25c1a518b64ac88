"""What the cache asks of the rest of the fleet before it goes to the origin."""

from collections.abc import Awaitable, Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol

from edgehive.http.fields import Fields, Headers

from ..cache_request import CacheRequest
from ..fill.body import CachedContent
from ..storage.index import CacheEntry
from .response import UpstreamResponse


class Purpose(Enum):
    #: Nothing is held that could be validated. The answer is a 200 or a 206.
    MISS = auto()
    #: A stale response is held. A 304 confirms it, and anything else replaces it.
    VALIDATE = auto()
    #: Slices of a body are missing. The answer must be of the same version.
    SLICES = auto()


class Need(NamedTuple):
    purpose: Purpose
    #: The value for a Range field, in whole slices.
    range: bytes | None = None
    #: The fields of the response that is held, for `VALIDATE` and `SLICES`.
    stored: Fields | None = None
    #: Called if the origin has just given a sibling a response that may not be shared.
    on_unshared: Callable[[], None] | None = None


#: Asks the origin for what is needed. Conditions that it is given stand in for those of the response that is held.
AskOrigin = Callable[[Headers | None], Awaitable[UpstreamResponse]]


class Peers(Protocol):
    @property
    def alone(self) -> bool:
        """Whether there is no edge to ask, and none that could wait for this one. `fetch` is then of no use."""

    async def fetch(
        self, req: CacheRequest, need: Need, accept: Callable[[UpstreamResponse], bool], ask_origin: AskOrigin
    ) -> UpstreamResponse:
        """Another edge's response that `accept` has taken, or else the origin's.

        It raises what `ask_origin` does, and UpstreamError for a guess that another site has just made in vain.
        It is called only for a GET whose response is expected to be shareable. Unless the need is for slices, siblings
        may be waiting for the outcome, and `settled` must follow.
        """

    def settled(self, req: CacheRequest, shared: tuple[CacheEntry, CachedContent] | None, *, answered: bool) -> None:
        """The fetch has failed, or its response has been offered to the store. Others may have what is `shared`.

        `answered` means that the origin gave a response, and not a 500, 502, 503 or 504.
        """
