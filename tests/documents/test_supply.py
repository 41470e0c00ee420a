"""What happens to a job while its worker is still being forked."""

import asyncio
from dataclasses import replace

from jitsuin_agent.documents.limits import Limits
from jitsuin_agent.documents.scheduler import Scheduler, Turn
from jitsuin_agent.documents.supply import Supply
from support.agent import wait_until


def test_a_worker_that_is_forked_under_the_old_limits_gets_no_second_job():
    async def scenario():
        supply = Supply(Limits(workers=2, memory_mb=4096, processor_seconds=30))
        await supply.start()
        try:
            taking = asyncio.create_task(supply.take("billing", 0))
            await asyncio.sleep(0)
            supply.limits = replace(supply.limits, memory_mb=64)
            supply.retire_all()
            supply.give_back(old := await taking, "billing")
            new = await supply.take("billing", 0)
            assert new is not old
            supply.give_back(new, "billing")
            assert await supply.take("billing", 0) is new
        finally:
            await supply.stop()

    asyncio.run(scenario())


def test_a_job_that_lost_its_place_meanwhile_starts_paused():
    async def scenario():
        scheduler, slow, pauses = Scheduler(1), Turn("billing", large=False), []
        async with scheduler.running(slow):
            async with scheduler.running(Turn("sales", large=False)):
                slow.attach(pauses.append)
                assert pauses == [True]
            assert pauses == [True, False]

    asyncio.run(scenario())


def test_a_new_worker_is_ready_after_a_reload(new_home):
    home = new_home().start()
    (spare,) = wait_until(lambda: home.document_worker_pids)
    home.reload()
    wait_until(lambda: (now := home.document_worker_pids) and spare not in now)
