"""Puts an edge together: the cache, the policy beside it, and their link to the fleet."""

import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

from edgehive.site import Site, Tick

from ..runtime.faults import FaultSwitch
from ..runtime.service import Service
from ..runtime.site_context import fleet_key, live_policy, site_context, user_hash
from ..runtime.site_log import SiteLog
from ..runtime.site_redis import connect_redis
from .cache.run import run_cache
from .keeper import SiteKeeper
from .link import Link
from .log_writer import LogWriter
from .prefetcher import Prefetcher
from .presence import Announcer
from .privacy import BudgetLedger
from .queries import query_routes
from .siblings import Neighbourhood
from .users import Users


@asynccontextmanager
async def serve(service: Service) -> AsyncIterator[None]:
    settings, meter = service.settings, service.meter
    sys.setswitchinterval(0.001)  # The longest that the policy's thread can keep a hit waiting.
    context = site_context(settings, service.name)
    users = Users(user_hash(settings, service.name), context.profiles)
    context = replace(context, profiles=users.profiles)
    privacy = settings.privacy.reporter()
    ledger = BudgetLedger(service, privacy) if privacy else None
    site = Site(context, live_policy(settings)(context), privacy)
    faults = FaultSwitch(service)
    neighbourhood = Neighbourhood(service)
    keeper = SiteKeeper(site, users, neighbourhood, meter)
    link = Link(service, keeper, neighbourhood, faults)
    announcer = Announcer(service)
    meter.labels |= {"policy": settings.policy, "capacity_unit": "bytes" if settings.capacity.in_bytes else "objects"}
    meter.gauges["model_version"] = 0
    service.before_report.append(keeper.measure)

    async with connect_redis(settings) as redis, run_cache(service, keeper, redis, faults.sibling_body) as cache:
        prefetcher = Prefetcher(cache)
        writer = LogWriter(SiteLog(redis, service.name), meter)

        def on_tick(tick: Tick) -> None:
            if ledger and tick.demand is not None:
                ledger.save()
            link.send(tick)
            prefetcher.want(tick.prefetch)
            writer.add(tick.records)

        for work in (keeper.run(on_tick), prefetcher.run(), writer.run()):
            service.spawn(work)
        if site.policy.task:
            from .models import ModelSwapper  # ONNX Runtime is a quarter of an edge's memory.

            ModelSwapper(service, keeper, redis)
        service.admin.include_router(query_routes(fleet_key(settings), keeper, cache.explain, cache.url_of))
        service.ready = lambda: True
        announcer.arrive()
        yield
        await announcer.leave()
