"""Each certificate's last known status, kept in the home so that signing can heed it without a connection."""

import json
import logging
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from jitsuin._language import tr
from jitsuin_agent.durable import write_durably
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.chains import expiry_warning
from jitsuin_agent.pki.clock import show_minute
from jitsuin_agent.registry.registrar.conditions import State

log = logging.getLogger(__name__)

_FORMAT = 1


@dataclass(frozen=True)
class KnownStatus:
    state: State
    reason: str
    checked_at: datetime

    def supersedes(self, other: "KnownStatus") -> bool:
        """Revocation is final, "unknown" lifts no suspension, and a list can be older than what is known."""
        if State.REVOKED in (self.state, other.state):
            return self.state is State.REVOKED
        if (self.state, other.state) == (State.UNKNOWN, State.SUSPENDED):
            return False
        return self.checked_at > other.checked_at


class KnownStatuses:
    """Statuses by serial number and issuer's name.

    A suspension gives no more, and a registrar's keys share one name.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._known = _read(path)

    def of(self, certificate: Certificate) -> KnownStatus | None:
        by_issuer = self._known.get(certificate.serial) if self._known else None
        return by_issuer.get(str(certificate.issuer)) if by_issuer else None

    def has(self, issuer: str, serial: int) -> bool:
        return issuer in self._known.get(serial, ())

    def learn(self, issuer: str, serial: int, status: KnownStatus) -> None:
        by_issuer = self._known.setdefault(serial, {})
        if issuer in by_issuer and not status.supersedes(by_issuer[issuer]):
            return
        by_issuer[issuer] = status
        try:
            write_durably(self._path, self._encoded())
        except OSError as error:
            # The caller must still hear what the registrar said, and until a restart the agent heeds it.
            log.error("certificate status not saved", extra={"cause": error.strerror})

    def status_warning(self, key_name: str, certificate: Certificate) -> Finding | None:
        """Why a signature with this certificate may not be accepted, if its status is known and not good."""
        status = self.of(certificate)
        if status is None or status.state is State.GOOD:
            return None
        when = show_minute(status.checked_at)
        if status.state is State.REVOKED:
            message = tr(
                "The certificate of {key_name} is revoked, as of {when}. Apply for a new one.",
                key_name=key_name,
                when=when,
            )
            return Finding("CERTIFICATE_REVOKED", message, key_name)
        if status.state is State.SUSPENDED:
            message = tr(
                "The certificate of {key_name} is suspended, as of {when}. "
                "Once it is resumed, run `jitsuin registry status --key {key_name}`.",
                key_name=key_name,
                when=when,
            )
            return Finding("CERTIFICATE_ON_HOLD", message, key_name)
        message = tr(
            "The certificate of {key_name} is not known to be good, as of {when}. "
            "Run `jitsuin registry status --key {key_name}`.",
            key_name=key_name,
            when=when,
        )
        return Finding("CERTIFICATE_STATUS_UNKNOWN", message, key_name)

    def warnings(self, key_name: str, certificate: Certificate, now: datetime) -> list[Finding]:
        """What the owner of a key must hear of its certificate: its status, and an expiry that is near or past."""
        found = (self.status_warning(key_name, certificate), expiry_warning(key_name, certificate, now))
        return [finding for finding in found if finding]

    def _encoded(self) -> bytes:
        entries = [
            {
                "issuer": issuer,
                "serial_number": str(serial),
                "state": status.state.value,
                "reason": status.reason,
                "checked_at": status.checked_at.isoformat(),
            }
            for serial, by_issuer in self._known.items()
            for issuer, status in by_issuer.items()
        ]
        return json.dumps({"format": _FORMAT, "certificates": entries}, indent=1).encode()


def _read(path: Path) -> dict[int, dict[str, KnownStatus]]:
    known: dict[int, dict[str, KnownStatus]] = {}
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != _FORMAT:
            raise ValueError
        for entry in stored["certificates"]:
            checked_at = datetime.fromisoformat(entry["checked_at"]).astimezone()
            status = KnownStatus(State(entry["state"]), str(entry["reason"]), checked_at)
            known.setdefault(int(entry["serial_number"]), {})[entry["issuer"]] = status
    except FileNotFoundError:
        pass
    except (OSError, ValueError, LookupError, TypeError):
        # Starting without this file would silently forget any revocation in it.
        raise BadInput(
            "STATUSES_UNREADABLE",
            tr(
                "{path} cannot be read. Delete it, start the agent, and run `jitsuin registry status` for each key.",
                path=path,
            ),
        ) from None
    return known
