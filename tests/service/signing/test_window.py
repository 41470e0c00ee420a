import asyncio

from jitsuin_agent.service.signing.window import Window


def test_a_short_leftover_run_does_not_wait_for_a_long_one_and_the_room_is_still_bounded():
    async def starts_at_once(room, count):
        taking = asyncio.create_task(room.take(count, 63))
        await asyncio.sleep(0)
        return not taking.cancel()

    async def fill():
        room = Window(workers=2)
        return [await starts_at_once(room, count) for count in (63, 1, 63, 63, 63, 63, 63, 1)]

    assert asyncio.run(fill()) == [True] * 7 + [False]
