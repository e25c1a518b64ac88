import numpy as np
import pytest

from edgehive.federation.updates import pack, unpack
from edgehive.http.keys import ObjectKeys
from edgehive.wire.topics import COMMAND, DEMAND, FLEET_DEMAND, METRICS, MODEL, PRESENCE, ROUND, TRAINING, UPDATE, Role
from edgehive.wire.v1.control_pb2 import Command
from edgehive.wire.v1.demand_pb2 import Demand
from edgehive.wire.v1.presence_pb2 import Presence
from edgehive.wire.v1.training_pb2 import Update
from tests.support.stage import Stage, counted, latest
from tests.support.waiting import eventually


class Sites:
    """Three sites and the collector, around a real aggregator."""

    def __init__(self, stage):
        self.stage, self.edges, self.trainers, self.commands = stage, [], [], 0

    async def join(self):
        name = f"edge-{len(self.edges) + 1}"
        self.edges.append(await self.stage.play(Role.EDGE, name, [MODEL, FLEET_DEMAND]))
        self.trainers.append(await self.stage.play(Role.TRAINER, name, [ROUND]))
        self.edges[-1].publish(PRESENCE, Presence(online=True, instance=1))

    async def start(self, deadline=0.2, training=None, **settings):
        training = {"interval": 0, "deadline": deadline, **(training or {})}
        for trainer in self.trainers:
            trainer.heard[ROUND].clear()  # Or an answer could come before the new process has opened its round.
        process = self.stage.run(Role.AGGREGATOR, training=training, **settings)
        before = {report.instance for report in self.collector.heard[METRICS[Role.AGGREGATOR]]}
        await latest(
            self.collector,
            METRICS[Role.AGGREGATOR],
            lambda report: report.instance not in before and report.gauges["edges"] == len(self.edges),
        )
        return process

    async def answer(self, number, *deltas):
        """One delta for each site in turn; None stays silent."""
        for trainer, delta in zip(self.trainers, deltas, strict=False):
            await latest(trainer, ROUND, lambda call: call.number == number)
            if delta is not None:
                trainer.publish(UPDATE, Update(round=number, delta=pack(np.full(4, delta)), examples=1))

    async def model(self, version):
        model = await latest(self.edges[0], MODEL, lambda model: model.version == version)
        return unpack(model.onnx)[0]

    async def order(self, **action):
        self.commands += 1
        self.collector.publish(COMMAND, Command(id=self.commands, **action))
        status = await self.status(lambda status: status.receipts and status.receipts[-1].command == self.commands)
        return status.receipts[-1].refusal

    async def status(self, condition):
        return await latest(self.collector, TRAINING, condition)


async def gather(stage):
    sites = Sites(stage)
    sites.collector = await stage.play(Role.COLLECTOR, hears=[TRAINING, METRICS[Role.AGGREGATOR]])
    for _ in range(3):
        await sites.join()
    return sites


@pytest.fixture
async def sites(stage):
    return await gather(stage)


async def test_rounds_survive_a_straggler_a_late_joiner_and_a_broker_that_lost_its_state(broker, tmp_path):
    async with Stage(broker, tmp_path) as stage:
        sites = await gather(stage)
        await sites.start(training={"defence": "fedavg"})
        await sites.answer(1, 1, 3, None)
        assert await sites.model(1) == 2
        sites.trainers[2].publish(UPDATE, Update(round=1, delta=pack(np.full(4, 99)), examples=1))
        await counted(sites.collector, Role.AGGREGATOR, "updates_refused.stale")

        await sites.join()
        assert unpack((await latest(sites.trainers[3], ROUND)).weights).tolist() == [2] * 4
        assert unpack((await latest(sites.edges[3], MODEL)).onnx).tolist() == [2] * 4

        broker.kill()
        await eventually(lambda: not any(trainer.connected for trainer in sites.trainers))
        for trainer in sites.trainers:
            trainer.heard[ROUND].clear()
        broker.start()
        await sites.answer(2, 5, 5, 5, 5)
        assert await sites.model(2) == 7


async def test_a_round_without_a_quorum_stays_open_and_is_announced_again(sites):
    await sites.start(training={"defence": "fedavg"})
    await sites.answer(1, 4)
    await sites.status(lambda status: "waits for a quorum" in status.notice)
    await eventually(lambda: len(sites.trainers[1].heard[ROUND]) > 1)
    assert not sites.edges[0].heard[MODEL]
    await sites.answer(1, 4, 8)
    assert await sites.model(1) == 6


async def test_the_round_model_and_quarantine_outlive_a_crash_and_damaged_checkpoints(sites, tmp_path):
    aggregator = await sites.start(deadline=60)
    for number in (1, 2):
        await sites.answer(number, number, number, number)
    assert await sites.model(2) == 3
    assert not await sites.order(quarantine="edge-3")

    aggregator.kill()
    (tmp_path / "checkpoints" / "latest.ckpt").write_bytes(b"junk")
    aggregator = await sites.start(deadline=60)
    await sites.answer(3, 4, 4)
    assert await sites.model(3) == 7
    status = await sites.status(lambda status: status.round == 3)
    assert [site.site for site in status.sites if site.quarantined] == ["edge-3"]

    aggregator.kill()
    for name in ("latest.ckpt", "toy/model-3.ckpt"):
        path = tmp_path / "checkpoints" / name
        path.write_bytes(path.read_bytes()[:-1])
    await sites.start()
    assert await sites.model(2) == 3


async def test_rollback_goes_ever_further_back_and_training_carries_on_from_there(sites):
    await sites.start(deadline=60)
    await latest(sites.trainers[0], ROUND)
    for number in (1, 2, 3):
        await sites.answer(number, number, number, number)
    assert await sites.model(3) == 6
    assert "choose from [1, 2]" in await sites.order(roll_back=9)
    assert not await sites.order(roll_back=0)
    assert await sites.model(4) == 3
    assert sites.edges[0].heard[MODEL][-1].forced
    assert not await sites.order(roll_back=0)
    assert await sites.model(5) == 1
    assert "no earlier model" in await sites.order(roll_back=0)

    call = await latest(sites.trainers[0], ROUND, lambda call: unpack(call.weights)[0] == 1 and call.number > 3)
    await sites.answer(call.number, 10, 10, 10)
    assert await sites.model(6) == 11
    assert not sites.edges[0].heard[MODEL][-1].forced


async def test_without_a_model_it_sums_demand_but_not_that_of_a_quarantined_site(sites):
    aggregator = await sites.start(policy="lru")
    assert "no model" in await sites.order(roll_back=0)
    assert not await sites.order(quarantine="edge-3")
    sites.edges[2].publish(DEMAND, Demand(keys=[666], counts=[1]))
    await counted(sites.collector, Role.AGGREGATOR, "reports_refused.quarantined")
    sites.edges[0].publish(DEMAND, Demand(keys=[7], counts=[1]))
    assert (await latest(sites.edges[1], FLEET_DEMAND)).keys == [7]
    assert not await sites.order(release="edge-3")
    sites.edges[2].publish(DEMAND, Demand(keys=[8], counts=[1]))
    await latest(sites.edges[1], FLEET_DEMAND, lambda total: total.keys == [8])
    assert not sites.trainers[0].heard[ROUND]
    aggregator.terminate()
    await eventually(lambda: aggregator.poll() == 0)


async def test_the_catalogue_is_the_most_requested_objects_or_else_the_operators(sites, tmp_path):
    aggregator = await sites.start(policy="slotted")
    sites.edges[0].publish(DEMAND, Demand(keys=[5, 6], counts=[1, 2]))
    assert (await latest(sites.trainers[0], ROUND)).catalogue == [6, 5]
    sites.edges[0].publish(DEMAND, Demand(keys=[5, 7], counts=[2, 2]))
    for trainer in sites.trainers:
        trainer.publish(UPDATE, Update(round=1))
    await latest(sites.trainers[0], ROUND, lambda call: call.number == 1 and call.catalogue == [6, 5, 7])

    aggregator.kill()
    (tmp_path / "catalogue.txt").write_text("/a\n/b\n")
    await sites.start(policy="slotted", catalogue=str(tmp_path / "catalogue.txt"))
    keys = ObjectKeys(sites.stage.broker.credentials.fleet_key)
    await latest(sites.trainers[0], ROUND, lambda call: call.catalogue == [keys.of_path("/a"), keys.of_path("/b")])
