"""What this edge holds. The policy decides what may stay, and this keeps memory and the store in line with it."""

import asyncio
import time
from collections.abc import Callable, Sequence

from edgehive.http.fields import Fields
from edgehive.http.keys import ObjectKeys
from edgehive.http.purging.ledger import PurgeLedger
from edgehive.http.storable import NoCacheReason
from edgehive.http.stored import CacheMeta, Content, StoredResponse, UnreadableError
from edgehive.http.variants import HeldVariant, variants_to_drop
from edgehive.http.vary import selector
from edgehive.storage.record import MAX_META_SIZE, SLICED, Facts, names_of, packed_facts, read_names
from edgehive.storage.table import PackedIndex
from edgehive.storage.varies import VaryNames
from edgehive.wire.metrics import Meter

from ...http.server.hot import HotTable
from ...settings import Settings
from ..fill.body import CachedContent
from ..ports import PolicyPort
from ..tasks import Tasks
from .disk import Disk
from .entries import CacheEntry, OpenEntries
from .store import RecordStore

__all__ = ["CacheEntry", "CacheIndex"]

#: A response that is validated again and again gets a new record at most once in this many seconds.
_REWRITE_PAUSE = 60.0
_MAX_SUPPLIERS = 0xFFFF


class CacheIndex:
    """A key stands for a URL, and so for all of its variants together. Each variant is one row of `table`."""

    #: Gives an entry the `SlicedBody` that its record describes. Fills depend on the index, so it is set later.
    open_body: Callable[[CacheEntry, StoredResponse], None]

    def __init__(
        self,
        settings: Settings,
        keys: ObjectKeys,
        runner: PolicyPort,
        store: RecordStore,
        disk: Disk,
        hot: HotTable,
        meter: Meter,
    ) -> None:
        self.keys, self.runner, self.store, self.disk, self.hot = keys, runner, store, disk, hot
        self.ledger = PurgeLedger(keys)
        self.tasks = Tasks()
        capacity, options = settings.capacity, settings.cache
        self.table, self.varies = PackedIndex(options.object_limit(capacity)), VaryNames()
        self.entries_open = OpenEntries(options.memory - hot.budget)
        self.max_size = min(options.max_object_size, capacity.amount) if capacity.in_bytes else options.max_object_size
        #: Nothing is stored until the store has answered.
        self.accepting = False
        self._max_variants, self._meter = options.max_variants, meter
        self._suppliers: list[str | None] = [None]
        store.owner = self

    def __contains__(self, key: int) -> bool:
        return bool(self.table.slots(key))

    @property
    def count(self) -> int:
        """How many responses are held."""
        return self.table.count

    def variants(self, key: int) -> tuple[CacheEntry, ...]:
        """The entries of a URL, newest first. Their `meta.url` and `meta.tags` may be empty until `load`."""
        slots = self.table.slots(key)
        return tuple(map(self._entry, slots)) if slots else ()

    def url_of(self, key: int) -> bytes | None:
        """The URL of a stored object, if it can be had without waiting."""
        for entry in self.variants(key):
            if entry.content:
                return entry.meta.url
            front = self.store.read_now(self.table.place(entry.slot), self.table.facts(entry.slot).meta_size)
            if front and self.store.records.recognise(record := bytes(front)):
                return read_names(names_of(record))[0]
        return None

    def save_state(self, state: bytes) -> None:
        """Stores the purge positions, after every removal that was made before this call."""
        self.store.save_state(state)

    def variant(self, names: tuple[bytes, ...], request: Fields) -> int:
        return self.keys.of_variant(selector(names, request)) if names else 0

    def select(self, key: int, request: Fields) -> CacheEntry | None:
        """The stored response that matches the request, fresh or not."""
        slots = self.table.slots(key)
        if not slots:
            return None
        entry = self._entry(slots[0])
        if entry.meta.vary:  # All variants of a URL vary on the same names.
            slot = self.table.find_variant(slots, self.variant(entry.meta.vary, request))
            if not slot:
                return None
            entry = self._entry(slot)
        self.table.hit(entry.slot)
        return entry if self.vouch_for(entry) else None

    def vouch_for(self, entry: CacheEntry) -> bool:
        """False, and the response is removed, if a purge covers it. One that is not loaded is judged by `load`."""
        if entry.content is None or not self.ledger.suspects(entry.key, entry.meta.fetched):
            return True
        if meta := self.ledger.review(entry.key, entry.meta):
            entry.meta = meta
            return True
        self.remove(entry)
        return False

    def survives(self, entry: CacheEntry) -> bool:
        """Whether a response that was chosen a while ago may still be used. Eviction does not matter; a purge does."""
        return self.vouch_for(entry) if entry.resident else not self.ledger.covers(entry.key, entry.meta)

    def review(self, slot: int, names: bytes) -> bool:
        """`vouch_for`, for a row. `names` are those in its record."""
        facts = self.table.facts(slot)
        meta = facts.meta(*read_names(names))
        verdict = self.ledger.review(facts.key, meta)
        if verdict is None:
            self.discard(slot)
        elif verdict is not meta:
            self.table.expire(slot)
            if entry := self.entries_open.get(slot):
                self.vouch_for(entry)
        return verdict is not None

    async def load(self, entry: CacheEntry) -> CachedContent | None:
        """Reads a response that is not in memory. None if it cannot be had, or has been purged."""
        table = self.table
        while entry.resident and entry.content is None:
            place = table.place(entry.slot)
            try:
                record = await self.store.read(place, table.facts(entry.slot).record_size)
            except OSError:
                return None
            # Meanwhile another request may have loaded it, or the cleaner may have moved it.
            if entry.resident and entry.content is None and table.place(entry.slot) == place:
                self._unpack(entry, record)
        return entry.content if entry.content and self.survives(entry) else None

    async def add(self, entry: CacheEntry) -> NoCacheReason | None:
        """Offers a response to the policy, in place of any that it supersedes. Call `save` once it is whole."""
        # It is listed before the policy answers, so that a purge or an eviction meanwhile finds it.
        if refusal := self.insert(entry):
            return refusal
        await self._account(entry)
        if not entry.resident:
            return NoCacheReason.POLICY
        return None if await self._find_room(entry, entry.size) else NoCacheReason.DISK

    def insert(self, entry: CacheEntry) -> NoCacheReason | None:
        """Gives a response a row, without asking the policy."""
        key, meta, table = entry.key, entry.meta, self.table
        if not self.accepting:
            return NoCacheReason.DISK
        if meta.vary and not self.varies.add(b",".join(meta.vary)):
            return NoCacheReason.VARY
        if len(meta.url) + 8 * len(meta.tags) > MAX_META_SIZE // 2:
            return NoCacheReason.TOO_LARGE
        if others := self.variants(key):
            if any(meta.rivals(other.meta) and _outlasts(other.meta, meta) for other in others):
                return NoCacheReason.SUPERSEDED
            self.hot.drop(key)
            held = [HeldVariant(other.meta, table.cost(other.slot), table.used[other.slot]) for other in others]
            for number in variants_to_drop(meta, held, self._max_variants, self.max_size - entry.size):
                self.release(others[number].slot)
        if table.count >= table.most:
            self._meter.count("store_evictions")
            self.discard(table.little_used(self.hot.__contains__))
        entry.slot = table.insert(Facts.of(key, meta, entry.size), self._supplier_number(entry.supplier))
        entry.resident, self.entries_open.unsaved[entry.slot] = True, entry
        return None

    async def resize(self, entry: CacheEntry, size: int) -> bool:
        if entry.resident and size != entry.size:
            growth, entry.size = size - entry.size, size
            self.table.resize(entry.slot, size)
            await self._account(entry)
            if growth > 0 and entry.resident:
                await self._find_room(entry, growth)
        return entry.resident

    def save(self, entry: CacheEntry, content: CachedContent) -> None:
        """Gives a resident response a record, which is written behind the response."""
        if not (entry.resident and self.vouch_for(entry)):
            return
        head, body = content
        if isinstance(body, bytes):
            response = StoredResponse(entry.meta, Content(head, body), len(body))
        elif body.length is not None and body.slices:
            response = StoredResponse(entry.meta, Content(head, b""), body.length, body.slices)
        else:
            return
        self.write(entry, response)
        if not self.store.reads_at_once:
            self.entries_open.remember(entry)

    def write(self, entry: CacheEntry, response: StoredResponse) -> None:
        slot, table, store = entry.slot, self.table, self.store
        record = store.records.encode(entry.key, entry.size, response)
        if earlier := table.place(slot):
            store.delete(earlier, table.facts(slot).record_size)
        table.rewrite(slot, store.write(record), packed_facts(record))
        self.entries_open.share(entry)

    async def refresh(self, entry: CacheEntry, meta: CacheMeta, content: CachedContent) -> None:
        """A validation has given a response new headers and a new lifetime."""
        growth = len(content.head) - len(entry.content.head) if entry.content else 0
        self.hot.drop(entry.key)
        entry.meta, entry.content = meta._replace(id=entry.meta.id), content
        if not entry.resident:
            return
        # A new record repeats the body, which would wear out flash if it came with every 304. A recent record that
        # is stale can stay as it is: should the entry leave memory, that only costs another validation.
        facts, now = self.table.facts(entry.slot), time.time()
        brief = facts.expires <= now and meta.freshness.expires < facts.born + _REWRITE_PAUSE
        alike = Facts.of(entry.key, meta, 0).same_terms(facts) and facts.meta_size
        if not (brief and alike and self.entries_open.remember(entry)):
            if not self.varies.add(b",".join(meta.vary)):
                return self.remove(entry)
            for other in self.variants(entry.key):
                if other is not entry and meta.rivals(other.meta):
                    self.release(other.slot)
            self.save(entry, content)
        if growth > 0:
            await self.resize(entry, entry.size + growth)
        elif entry.resident:
            await self._account(entry)

    def touch(self, entry: CacheEntry) -> None:
        self.entries_open.touch(entry)

    def remove(self, entry: CacheEntry) -> None:
        if entry.resident:
            self.discard(entry.slot)

    def purge(self, key: int) -> None:
        if slots := self.table.slots(key):
            for slot in slots:
                self.discard(slot)
            self.store.commit()

    def evict(self, keys: Sequence[int]) -> None:
        for key in keys:
            for slot in self.table.slots(key):
                self.release(slot)
            self.hot.drop(key)

    async def remove_supplied_by(self, sibling: str) -> None:
        for stride in self.table.strides() if sibling in self._suppliers else ():
            await self.discard_many(stride.supplied_by(self._suppliers.index(sibling)))

    async def discard_many(self, slots: Sequence[int]) -> None:
        """Gives the event loop turns, and passes over a slot that another response has taken meanwhile."""
        table = self.table
        for number, (slot, identity) in enumerate(zip(slots, table.ids(slots), strict=True)):
            if table.taken(slot) and table.facts(slot).id == identity:
                self.discard(slot)
            if number % 256 == 255:
                await asyncio.sleep(0)
        await asyncio.sleep(0)

    def discard(self, slot: int) -> None:
        """Removes a response for a reason that the policy does not know of."""
        key = self.table.key(slot)
        self.release(slot)
        self.hot.drop(key)
        if not self.table.slots(key):
            self.runner.forget(key)

    def release(self, slot: int, *, keep_file: bool = False) -> None:
        """Removes a row, its record and its file. The caller sees to the policy and the hot table."""
        facts, place, entry = self.table.facts(slot), self.table.place(slot), self.entries_open.get(slot)
        if place:
            self.store.delete(place, facts.record_size)
        if (facts.flags & SLICED or (entry and entry.body)) and not keep_file:
            self.disk.delete(facts.id)
        self.entries_open.release(slot)
        self.table.remove(slot)

    def popularity(self, slot: int) -> int:
        return 255 if self.table.key(slot) in self.hot else self.table.hits(slot)

    def worth_copying(self, slot: int, record: bytes) -> bool:
        facts = self.store.records.verify(record)
        if facts is None or facts.id != self.table.facts(slot).id:
            self._meter.count("records_unreadable")
            self.discard(slot)
            return False
        return not self.ledger.suspects(facts.key, facts.fetched) or self.review(slot, names_of(record))

    async def shed(self, size: int, *, large: bool = False) -> None:
        for most_hits in (0, 255):
            for stride in self.table.strides():
                if size > 0:
                    slots, freed = stride.to_shed(size, most_hits, large=large)
                    size -= freed
                    self._meter.count("store_evictions", len(slots))
                    await self.discard_many(slots)

    def _entry(self, slot: int) -> CacheEntry:
        entry = self.entries_open.get(slot)
        if entry is None:
            facts, supplier = self.table.facts(slot), self._suppliers[self.table.supplier(slot)]
            meta = facts.meta(b"", self.varies[facts.vary], ())
            entry = CacheEntry(facts.key, meta, facts.size, None, True, supplier, slot)
            self.entries_open.share(entry)
        return entry

    def _unpack(self, entry: CacheEntry, record: bytes | None) -> None:
        try:
            response = self.store.records.decode(record or b"")
        except UnreadableError:
            self._meter.count("records_unreadable", record is not None)
            return self.remove(entry)
        meta = response.meta
        if meta.id != entry.meta.id or (response.slices and not self.disk.has(meta.id)):
            return self.remove(entry)
        entry.meta = self.table.facts(entry.slot).meta(meta.url, meta.vary, meta.tags)
        if response.slices:
            self.open_body(entry, response)
        else:
            entry.content = CachedContent(*response.content)
        self.entries_open.remember(entry)

    async def _account(self, entry: CacheEntry) -> None:
        key, table = entry.key, self.table
        size = sum(map(table.cost, table.slots(key)))
        if not await self.runner.admit(key, size, max(0.0, entry.meta.freshness.expires - time.time())):
            self.evict((key,))
        elif not entry.resident and not table.slots(key):
            self.runner.forget(key)

    async def _find_room(self, entry: CacheEntry, size: int) -> bool:
        if not await self.store.has_room(size):
            self.remove(entry)
        return entry.resident

    def _supplier_number(self, supplier: str | None) -> int:
        if supplier not in self._suppliers:
            if len(self._suppliers) > _MAX_SUPPLIERS:
                return 0
            self._suppliers.append(supplier)
        return self._suppliers.index(supplier)


def _outlasts(held: CacheMeta, offered: CacheMeta) -> bool:
    """A slow fetch, or a sibling's copy, must not bring back what a later fetch has replaced."""
    return offered.fetched < held.fetched and time.time() < held.freshness.expires
