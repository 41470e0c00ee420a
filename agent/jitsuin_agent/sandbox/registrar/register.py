"""Everything that the practice registrar remembers, in one JSON file. Its keys are there unprotected."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput, NotFound
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import JAPAN
from jitsuin_agent.sandbox.folder import Folder, damaged, write_private
from jitsuin_agent.sandbox.registrar.certificates import new_authority
from jitsuin_agent.sandbox.registrar.faults import Fault, FaultyKey
from jitsuin_agent.sandbox.registrar.history import Event, EventKind
from jitsuin_agent.sandbox.software_key import SoftwareKey

TRUST_FILE = "registrar.pem"
MAX_DAYS_AGO = 1000
"""How old the first key is made to look, so that a certificate can be issued in the past and be expired."""
_FILE = "register.json"
_FORMAT = 1


@dataclass
class Entry:
    certificate: Certificate
    secret_code_hash: bytes
    events: list[Event] = field(default_factory=list)


@dataclass
class Register:
    base_url: str
    authorities: list[SoftwareKey]
    """Oldest first."""
    compromised: dict[int, datetime] = field(default_factory=dict)
    """The serial numbers of the registrar's own certificates that are on the ARL."""
    entries: dict[int, Entry] = field(default_factory=dict)
    list_number: int = 0
    fault: Fault | None = None
    fault_times: int = 0

    @property
    def newest(self) -> SoftwareKey:
        return self.authorities[-1]

    def signer(self, fault: Fault | None) -> SoftwareKey:
        """The key that answers are signed with: always the newest."""
        return (
            FaultyKey(self.newest.private, self.newest.chain) if fault is Fault.BAD_SIGNATURE else self.newest
        )

    def issuer_of(self, entry: Entry) -> SoftwareKey:
        wanted = entry.certificate.authority_key_identifier
        return next(each for each in self.authorities if each.certificate.public_key.identifier == wanted)

    def entry(self, serial: int) -> Entry:
        if serial not in self.entries:
            raise NotFound(
                "SANDBOX_SERIAL_UNKNOWN",
                tr(
                    "This practice registrar has issued no certificate {serial}. "
                    "`jitsuin-agent sandbox list` shows those that it has.",
                    serial=serial,
                ),
                field="serial",
            )
        return self.entries[serial]

    def take_fault(self, possible: frozenset[Fault]) -> Fault | None:
        """Use up the fault that was ordered, if this request can meet it."""
        if self.fault not in possible or self.fault_times <= 0:
            return None
        self.fault_times -= 1
        return self.fault


@contextmanager
def opened(folder: Folder, now: datetime) -> Iterator[Register]:
    """The register, locked, and saved afterwards unless the work fails. The first use makes a key."""
    with folder.locked():
        file = folder.path / _FILE
        before = file.read_bytes() if file.exists() else None
        if before is None:
            first_day = now.astimezone(JAPAN).date() - timedelta(days=MAX_DAYS_AGO)
            register = Register(folder.url, [new_authority(first_day, folder.url)])
        else:
            try:
                register = _load(json.loads(before), folder.url)
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError, BadInput):
                raise damaged(file) from None
        yield register
        if (after := json.dumps(_dump(register), indent=1).encode()) != before:
            write_private(file, after)
        if after != before or not (folder.path / TRUST_FILE).exists():
            trusted = pem.wrap_certificates(each.certificate.raw for each in register.authorities)
            write_private(folder.path / TRUST_FILE, trusted)


def _dump(register: Register) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "authorities": [each.pem().decode() for each in register.authorities],
        "compromised": {serial: time.isoformat() for serial, time in register.compromised.items()},
        "entries": [
            {
                "certificate": entry.certificate.raw.hex(),
                "secret_code_hash": entry.secret_code_hash.hex(),
                "events": [[event.what.value, event.time.isoformat()] for event in entry.events],
            }
            for entry in register.entries.values()
        ],
        "list_number": register.list_number,
        "fault": register.fault.value if register.fault else None,
        "fault_times": register.fault_times,
    }


def _load(stored: Any, base_url: str) -> Register:
    if stored["format"] != _FORMAT or not stored["authorities"]:
        raise ValueError("not a register of this version")
    entries = (
        Entry(
            Certificate(bytes.fromhex(entry["certificate"])),
            bytes.fromhex(entry["secret_code_hash"]),
            [Event(EventKind(what), datetime.fromisoformat(time)) for what, time in entry["events"]],
        )
        for entry in stored["entries"]
    )
    return Register(
        base_url,
        [_load_authority(each) for each in stored["authorities"]],
        {int(serial): datetime.fromisoformat(time) for serial, time in stored["compromised"].items()},
        {entry.certificate.serial: entry for entry in entries},
        int(stored["list_number"]),
        Fault(stored["fault"]) if stored["fault"] else None,
        int(stored["fault_times"]),
    )


@lru_cache(maxsize=64)
def _load_authority(text: str) -> SoftwareKey:
    # Loading tests the key's primes, which costs more than the rest of a request.
    return SoftwareKey.from_pem(text.encode())
