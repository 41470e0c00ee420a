"""A virtual My Number card behind a real pcscd of its own. Linux only.

with PrivatePcscd(folder, vpcd.obtain(cache)) as pcscd:
    pcscd.insert(VirtualCard(PracticePki().issue()))
    subprocess.run(["opensc-tool", "--name"], env=os.environ | pcscd.environment)
"""

from jitsuin_agent.sandbox.card.chip import Behaviour, VirtualCard
from jitsuin_agent.sandbox.card.pcscd import PrivatePcscd
from jitsuin_agent.sandbox.card.pki import Device, Holder, PracticePki
from jitsuin_agent.sandbox.card.slot import CardPulled

__all__ = ["Behaviour", "CardPulled", "Device", "Holder", "PracticePki", "PrivatePcscd", "VirtualCard"]
