"""Every parser gives a result or a clear error for a fixed series of damaged inputs."""

from contextlib import suppress
from random import Random

import pytest

from fuzz.mutation import mutate
from fuzz.targets import TARGETS
from jitsuin_agent.errors import AgentError

INPUTS = 40


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_reads_its_seeds_and_survives_their_damage(name, tmp_path):
    target, random = TARGETS[name], Random(name)
    seeds, accepted = target.own_seeds(), 0
    for seed in seeds:
        with suppress(AgentError):
            target.parse(seed)
            accepted += 1
    assert accepted, "Every seed is refused, so the target reaches nothing."
    for _ in range(INPUTS):
        data = mutate(random.choice(seeds), random)
        # The seeds' keys are new in each run, so the input of a failure is kept.
        (tmp_path / "input").write_bytes(data)
        target.attempt(data)
