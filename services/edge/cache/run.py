"""Puts the cache together, and runs it on the edge's two ports."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from redis.asyncio import Redis

from edgehive.hashing import KeyedHash
from edgehive.http.keys import ObjectKeys, encode_target
from edgehive.metrics import Meter

from ...runtime.net import listen
from ...runtime.service import Service
from ...runtime.site_context import catalogue_paths, fleet_key
from ...runtime.web.hot import HotTable
from ...runtime.web.proxy import Origins
from ...runtime.web.server import Server
from ...runtime.web.tls import server_context
from ..ports import Keeper
from ..workers import serve_content
from .audit import Auditor
from .bypass import Bypass
from .disk import Disk
from .forward import Forwarder
from .handler import Cache
from .history import History
from .index import Index
from .intake import Intake
from .peers import Peers
from .purges import Purges
from .responder import Responder
from .shelf import Shelf
from .sibling_port import SiblingPort
from .signature import Signer
from .sources import Sources
from .store import CacheStore
from .thaw import Thaw
from .upkeep import Upkeep

#: The ports open after this many seconds, even if a large cache is still being restored.
RESTORE_WAIT = 5.0
#: The share of `cache.memory` for objects that were asked for again while in memory. The rest is for the others.
HOT_SHARE = 0.75


@asynccontextmanager
async def run_cache(
    service: Service, keeper: Keeper, redis: Redis, sibling_body: Callable[[bytes], bytes]
) -> AsyncIterator[CacheStore]:
    settings, meter, name = service.settings, service.meter, service.name
    secret, options = fleet_key(settings), settings.cache
    keys, signer, origins = ObjectKeys(secret), Signer(secret), Origins(settings)

    hot = HotTable(int(options.memory * HOT_SHARE), meter, keeper.observe_many)
    shelf, disk = Shelf(redis, name, meter), Disk(settings.state_dir / name / "bodies")
    index = Index(settings, keys, keeper, shelf, disk, hot)
    history = History(meter, {keys.of_url(url): url for url in map(encode_target, catalogue_paths(settings))})
    fingerprint = KeyedHash(secret, "origins")(json.dumps([settings.origin, sorted(settings.origins.items())]).encode())
    purges = Purges(service, index, fingerprint)
    sources, peers = Sources(service, origins, signer), Peers(settings, keys, keeper, signer, meter)
    auditor = Auditor(options.sibling_audit, index, sources, meter)
    forwarder = Forwarder(index, Intake(settings, index, history), history, sources, peers, auditor)
    responder = Responder(name, index, sources, meter)
    bypass = Bypass(settings, keys, origins, responder, purges.invalidate)
    thaw = Thaw(service.bus, hot, index.tasks, purges.repeat)
    cache = Cache(settings, index, history, forwarder, responder, bypass, thaw)
    upkeep = Upkeep(index, history, purges, options.stale_if_unreachable)
    store = CacheStore(settings, index, history, forwarder, meter)
    keeper.evict = store.evict  # Before the restore, which evicts if the capacity has shrunk.

    async with AsyncExitStack() as stack:
        for close in (origins.close, sources.close, peers.close):
            stack.callback(close)
        stack.push_async_callback(upkeep.close)
        stack.push_async_callback(index.tasks.stop)
        warm = await upkeep.load_state()
        purges.start()
        for work in (shelf.run_reads(), shelf.run_writes(), upkeep.keep_redis(warm=warm), upkeep.sweep(), thaw.run()):
            service.spawn(work)
        with suppress(TimeoutError):
            await asyncio.wait_for(upkeep.restored.wait(), RESTORE_WAIT)
        if settings.sibling_listen:
            port = SiblingPort(name, index, signer, meter, cache.handle, sibling_body)
            server = Server(port.handle, settings, name, Meter(), tls=server_context(settings.web))
            await stack.enter_async_context(server.serving(listen(settings.sibling_listen)))
        await stack.enter_async_context(serve_content(service, cache.handle, hot))
        yield store
