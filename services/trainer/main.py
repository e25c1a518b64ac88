"""The trainer: follows its own site's log, and answers the aggregator's rounds."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, suppress
from functools import partial
from operator import methodcaller
from typing import TypeVar

from redis import RedisError

from edgehive.federation.participant import is_invited
from edgehive.federation.updates import is_pass
from edgehive.util.context import SiteContext
from edgehive.util.errors import EdgeHiveError
from edgehive.wire.topics import ROUND, UPDATE
from edgehive.wire.v1.training_pb2 import Round, Update

from ..process.faults import FaultSwitch, Misbehaviour
from ..process.learning import ChildDied, ModelProcess
from ..process.service import Service
from ..process.site_log import SiteLog
from ..process.site_redis import connect_redis
from ..settings.site_context import live_policy, site_context
from .local_trainer import LocalTrainer

log = logging.getLogger(__name__)

T = TypeVar("T")

#: Seconds between reads of a log that had nothing new.
_POLL = 0.5
#: Entries in one read, and the most seconds of reading before a round gets its turn.
_BATCH, _CATCH_UP = 256, 2.0
#: The same limit for a new child, which reads the whole log.
_REPLAY = 60.0
#: If traffic goes on and the next round is this many seconds overdue, our update may have been lost.
_REPEAT_AFTER = 10.0
#: The first updates are trained at normal priority, since they give the fleet its first models.
_EAGER_UPDATES = 3


class Trainer:
    """The learner lives in a child process, which ends when no round has needed it for a while.

    The next round for which the log has something new starts another child, and that reads the log from its start.
    """

    def __init__(self, service: Service, site_log: SiteLog, task: str, context: SiteContext) -> None:
        self._service, self._log = service, site_log
        build = partial(LocalTrainer, task, dict(service.settings.options), context)
        self._learner = ModelProcess(build, service.name, service.settings.log_level)
        #: What the child was last told to do wrong.
        self._misbehaviour: Misbehaviour | None = None
        #: Whether entries have been read since the learner last trained.
        self._is_behind = False
        self._faults = FaultSwitch(service)
        self._news = asyncio.Event()
        self._call: Round | None = None
        #: Whether the aggregator has asked since we last answered.
        self._asked = False
        self._answer: Update | None = None
        self._repeat_at = 0.0
        self._redis_is_down = False
        service.bus.subscribe(ROUND, self._on_round)

    @property
    def _idly(self) -> bool:
        """A drill must show its effect at once, also on a machine that is never idle."""
        service = self._service
        return service.meter.counters["updates"] >= _EAGER_UPDATES and not service.settings.allow_faults

    async def run(self) -> None:
        try:
            await self._wake()  # Options that the model refuses stop the service now, not at some later round.
            while True:
                self._news.clear()
                try:
                    await self._step()
                except ChildDied as error:
                    log.warning("%s", error)
                    self._is_behind = self._asked = True
                    await asyncio.sleep(_REPEAT_AFTER)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._news.wait(), _POLL)
        finally:
            await self._learner.stop()

    async def _step(self) -> None:
        has_read = False
        if self._learner.is_running:
            has_read = await self._follow(_CATCH_UP)
        elif self._call is not None and (self._is_behind or await self._from_redis(self._log.has_unread())):
            has_read = True
            if self._answer is None or is_pass(self._answer):
                await self._wake()
        if self._call is not None and (self._asked or has_read):
            await self._respond(self._call)
        await self._learner.stop_if_idle()

    async def _wake(self) -> None:
        await self._learner.start(idly=self._idly)
        self._misbehaviour = None
        self._log.rewind()
        await self._follow(_REPLAY)

    def _on_round(self, _: str, call: Round) -> None:
        known = self._call
        if known is None or (call.number, call.weights) != (known.number, known.weights):
            self._answer = None
        self._call, self._asked = call if is_invited(self._service.name, call) else None, True
        self._news.set()

    async def _follow(self, seconds: float) -> bool:
        """Feeds the learner what the edge has logged since last time, and says whether there was any."""
        if (current := self._faults.current) is not self._misbehaviour:
            self._misbehaviour = current
            await self._learner.call(methodcaller("misbehave", current), keeps_alive=False)
        has_read, until = False, time.monotonic() + seconds
        while entries := await self._from_redis(self._log.read(_BATCH)):
            has_read = self._is_behind = True
            ingest = methodcaller("ingest", entries)
            if unreadable := await self._learner.call(ingest, idly=self._idly, keeps_alive=False):
                self._service.meter.count("records_skipped", unreadable)
            if len(entries) < _BATCH or time.monotonic() > until:
                break
        return has_read

    async def _from_redis(self, reading: Awaitable[T]) -> T | None:
        try:
            result = await reading
        except (RedisError, OSError) as error:
            if not self._redis_is_down:
                log.warning("cannot read this site's log, and will keep trying: %s", error)
            self._redis_is_down = True
            return None
        self._redis_is_down = False
        return result

    async def _train(self, call: Round) -> Update:
        if not self._learner.is_running:
            return Update(round=call.number)
        self._is_behind = False
        answer: Update = await self._learner.call(methodcaller("answer", call), idly=self._idly)
        return answer

    async def _respond(self, call: Round) -> None:
        asked, self._asked = self._asked, False
        answer = self._answer
        if answer is None or is_pass(answer):
            try:
                answer = await self._train(call)
            except ChildDied:
                raise
            except EdgeHiveError as error:
                log.error("%s", error)
                self._call = None if self._call is call else self._call
                return
            if self._call is None or (call.number, call.weights) != (self._call.number, self._call.weights):
                self._service.meter.count("updates_late")
                return
            if not is_pass(answer):
                self._service.meter.count("updates")
                self._service.meter.gauges["round"] = call.number
        if asked or answer != self._answer or time.monotonic() > self._repeat_at:
            self._answer = answer
            pause = max(self._service.settings.training.interval, call.next_within)
            self._repeat_at = time.monotonic() + pause + _REPEAT_AFTER
            self._service.bus.publish(UPDATE, answer)


@asynccontextmanager
async def serve(service: Service) -> AsyncIterator[None]:
    settings = service.settings
    task = live_policy(settings).task
    if task is None:
        log.info("the policy %s has no model, so there is nothing to train", settings.policy)
        yield
        return
    context = site_context(settings, service.name)
    async with connect_redis(settings) as redis:
        service.spawn(Trainer(service, SiteLog(redis, service.name), task, context).run())
        yield
