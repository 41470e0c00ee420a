"""What happens at the registry office rather than online."""

from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput, Refused
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import JAPAN
from jitsuin_agent.pki.profiles import describe
from jitsuin_agent.registry import shinsei
from jitsuin_agent.sandbox.registrar import certificates
from jitsuin_agent.sandbox.registrar.history import Event, EventKind, status_at
from jitsuin_agent.sandbox.registrar.register import Entry, Register


def hand_in(register: Register, data: bytes, now: datetime, serial: int | None = None) -> Certificate:
    """Issue a certificate for an application (part 1), or change the secret code of `serial` (part 4)."""
    file = shinsei.read_strict(data)
    assert file.secret_code_digest  # Its absence is a departure.
    if file.application is None or file.public_key is None:
        if serial is None:
            raise BadInput(
                "SANDBOX_SERIAL_NEEDED",
                tr(
                    "This file changes a secret code, and does not say whose. Give the certificate's --serial."
                ),
                field="serial",
            )
        entry = register.entry(serial)
        entry.secret_code_hash = file.secret_code_digest.value
        return entry.certificate
    if serial is not None:
        raise BadInput(
            "SANDBOX_SERIAL_UNWANTED",
            tr(
                "This file applies for a new certificate, and the registrar chooses its number. Leave out --serial."
            ),
            field="serial",
        )
    in_use = [each for each in register.authorities if each.certificate.not_before <= now]
    issuer = (in_use or register.authorities[:1])[-1]
    number = _company_number(register, file.application.corporate_name)
    issued = certificates.issue(issuer, file.application, file.public_key, number, register.base_url, now)
    register.entries[issued.serial] = Entry(issued, file.secret_code_digest.value)
    return issued


def _company_number(register: Register, name: str) -> int:
    """A company keeps its number when it renews. Here it is known by its name alone."""
    for entry in register.entries.values():
        if (company := describe(entry.certificate).registry) and company.corporate_name == name:
            return int(company.corporate_number)
    return len(register.entries) + 1


def record(entry: Entry, what: EventKind, now: datetime) -> None:
    """Enter an event, unless it could not happen to this certificate now."""
    events = [*entry.events, Event(what, now.replace(microsecond=0))]
    before = status_at(entry.events, now)
    if now > entry.certificate.not_after:
        state = tr("has expired")
    elif status_at(events, now) == before:
        state = tr("stands as {condition}", condition=before.condition.name) if before else tr("is good")
    else:
        entry.events = events
        return
    raise Refused(
        "SANDBOX_EVENT_IMPOSSIBLE",
        tr(
            "Certificate {serial} {state}, so `{what}` would change nothing.",
            serial=entry.certificate.serial,
            state=state,
            what=what.value,
        ),
    )


def rotate_key(register: Register, now: datetime, *, compromised: bool = False) -> Certificate:
    """Start a new key under the same name. A `compromised` old key goes on the ARL."""
    if compromised:
        register.compromised[register.newest.certificate.serial] = now
    register.authorities.append(certificates.new_authority(now.astimezone(JAPAN).date(), register.base_url))
    return register.newest.certificate
