"""Many lightweight sites in one process, for run.py.

A lightweight site has an edge's real policy, neighbourhood and bus code, without HTTP, Redis or ONNX Runtime.
It has no sibling port, so nobody pings it, and its neighbours are those next to it on the ring.
Its trainer answers each round at once, with random numbers of the right size.
"""

import asyncio
import json
import logging
import sys
import time
from contextlib import asynccontextmanager
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import uvloop

from edgehive.federation.participant import is_invited
from edgehive.federation.updates import pack
from edgehive.services.edge.learning.policy_runner import PolicyRunner
from edgehive.services.edge.learning.users import Users
from edgehive.services.edge.presence import PresenceAnnouncer
from edgehive.services.edge.siblings.bus_link import BusLink
from edgehive.services.edge.siblings.neighbourhood import Neighbourhood
from edgehive.services.process.faults import FaultSwitch
from edgehive.services.process.service import Service
from edgehive.services.settings import Settings
from edgehive.services.settings.site_context import live_policy, site_context, user_hash
from edgehive.site.state import Site
from edgehive.traces.synthetic import Workload
from edgehive.wire.topics import MODEL, ROUND, UPDATE, Role
from edgehive.wire.v1.training_pb2 import Update

#: Requests that fill a site's cache before it joins.
FILL = 300


@asynccontextmanager
async def edge(rate, service):
    random = np.random.default_rng(list(service.name.encode()))
    # Each site takes a random tenth of one workload, so that sites share their tastes but not their requests.
    requests = (request for request in Workload().stream() if random.random() < 0.1)
    context = site_context(service.settings, service.name)
    site = Site(context, live_policy(service.settings)(context))
    for request in islice(requests, FILL):
        site.observe(request.key, request.size, time.time(), request.user)
        site.admit(request.key, request.size, time.time())
    neighbourhood = Neighbourhood(service)
    neighbourhood.reached = True  # An edge that no sibling has pinged would send no holdings.
    keeper = PolicyRunner(site, Users(user_hash(service.settings, service.name), {}), neighbourhood, service.meter)
    link = BusLink(service, keeper, neighbourhood, FaultSwitch(service))

    async def serve():
        due = time.monotonic()
        for request in requests:
            due += random.exponential(1 / rate)
            await asyncio.sleep(due - time.monotonic())
            keeper.observe(request.key, request.size, b"%d" % request.user)
            service.meter.count("requests.local")
            if request.key not in site.policy.residents:
                await keeper.admit(request.key, request.size)

    service.bus.subscribe(MODEL, lambda *_: None)
    service.before_report.append(keeper.measure)
    service.spawn(keeper.run(link.send))
    service.spawn(serve())
    PresenceAnnouncer(service).arrive()
    yield


@asynccontextmanager
async def trainer(service):
    random = np.random.default_rng(list(service.name.encode()))

    def answer(_, call):
        if is_invited(service.name, call):
            delta = random.normal(0, 0.001, len(call.weights) // 4)
            service.bus.publish(UPDATE, Update(round=call.number, delta=pack(delta), examples=1000))

    service.bus.subscribe(ROUND, answer)
    yield


async def main(plan):
    work = {Role.EDGE: partial(edge, plan["rate"]), Role.TRAINER: trainer}
    services = [Service(Role(role), Settings(**settings)) for role, settings in plan["services"]]
    await asyncio.gather(*(service.run(work[service.role]) for service in services))


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    uvloop.run(main(json.loads(Path(sys.argv[1]).read_text())))
