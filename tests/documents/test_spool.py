"""Each caller's share of the disk, with the disk's size staged."""

import asyncio
import os
from types import SimpleNamespace

import pytest

from jitsuin_agent.documents.spool import DiskSpace, Spool
from jitsuin_agent.errors import Overloaded, Unavailable

MIB = 1 << 20


@pytest.fixture
def new_spool(tmp_path, monkeypatch):
    """On a disk of 100 MiB, of which a tenth is kept for the log."""
    space, spools = DiskSpace(tmp_path), []

    def statvfs(_):
        used = sum(spool._writer.tell() for spool in spools if spool._writer and not spool.closed)
        return SimpleNamespace(f_frsize=1, f_blocks=100 * MIB, f_bavail=100 * MIB - used)

    def new_spool(caller):
        spools.append(Spool(space, caller, 0))
        return spools[-1]

    monkeypatch.setattr(os, "statvfs", statvfs)
    yield new_spool
    for spool in spools:
        spool.close()


def fill(spool):
    """How many MiB it took before it was refused, and the refusal."""
    for count in range(101):
        try:
            asyncio.run(spool.write(bytes(MIB)))
        except (Overloaded, Unavailable) as error:
            return count, error.reason
    return None


def test_each_caller_gets_half_of_what_is_left_and_the_log_keeps_its_room(new_spool, tmp_path):
    taken = [fill(new_spool(f"client {number}")) for number in range(8)]
    assert [count for count, _ in taken] == [45, 22, 11, 6, 3, 1, 1, 0]
    assert {reason for _, reason in taken} == {"SPOOL_UNWRITABLE"}
    assert list(tmp_path.iterdir()) == []


def test_a_share_that_other_documents_fill_is_worth_waiting_for(new_spool):
    first = new_spool("billing")
    asyncio.run(first.write(bytes(40 * MIB)))
    with pytest.raises(Overloaded, match="other documents"):
        new_spool("billing").require_room(10 * MIB)
    with pytest.raises(Unavailable, match="Free space"):
        new_spool("billing").require_room(50 * MIB)
    first.close()
    assert fill(new_spool("billing"))[0] == 45
