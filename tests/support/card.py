"""Virtual My Number cards behind a private pcscd."""

import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from jitsuin_agent.sandbox.card import Behaviour, Device, Holder, PracticePki, PrivatePcscd, VirtualCard, vpcd
from support.tools import ROOT

HOLDERS = (Holder(), Holder("試験　太郎", "419900401", "1"))


@cache
def pki():
    return PracticePki()


@cache
def credentials(holder=0, device=Device.CARD):
    return pki().issue(device, HOLDERS[holder])


def new_card(holder=0, device=Device.CARD, **behaviour):
    """A card with full counters and the practice PINs. Cards of one holder and device have the same keys."""
    return VirtualCard(credentials(holder, device), Behaviour(**behaviour))


def driver():
    return vpcd.obtain(ROOT / ".tools")


@contextmanager
def private_pcscd():
    # pytest's own folders can be too long for a socket's path.
    with tempfile.TemporaryDirectory(prefix="card") as folder, PrivatePcscd(Path(folder), driver()) as pcscd:
        yield pcscd
