"""The CRL and the ARL (notice, part 7), made afresh for each request and signed with the newest key."""

from datetime import datetime, timedelta

from jitsuin_agent import der
from jitsuin_agent.pki import crl
from jitsuin_agent.pki.certificate import Extension
from jitsuin_agent.pki.revocation import REASON_CODE, Reason, write_extensions
from jitsuin_agent.sandbox.registrar.certificates import (
    ARL_PATH,
    CRL_PATH,
    NAME,
    full_name,
    key_identifier,
    uri,
)
from jitsuin_agent.sandbox.registrar.faults import Fault
from jitsuin_agent.sandbox.registrar.history import standing
from jitsuin_agent.sandbox.registrar.register import Register

LIFETIME = timedelta(days=1)
_ONLY_USERS, _ONLY_AUTHORITIES = 1, 2


def certificate_list(register: Register, fault: Fault | None, now: datetime) -> bytes:
    entries = [
        _entry(serial, found.since, found.condition.value[0])
        for serial, entry in register.entries.items()
        if now <= entry.certificate.not_after and (found := standing(entry.events, now))
    ]
    return _write(register, entries, CRL_PATH, _ONLY_USERS, fault, now)


def authority_list(register: Register, fault: Fault | None, now: datetime) -> bytes:
    entries = [_entry(serial, since, Reason.CA_COMPROMISE) for serial, since in register.compromised.items()]
    return _write(register, entries, ARL_PATH, _ONLY_AUTHORITIES, fault, now)


def _entry(serial: int, since: datetime, reason: int) -> bytes:
    extension = Extension(REASON_CODE, der.integer(reason, der.ENUMERATED))
    return der.sequence(der.integer(serial), der.time(since), der.sequence(extension.write()))


def _write(
    register: Register, entries: list[bytes], path: str, scope: int, fault: Fault | None, now: datetime
) -> bytes:
    signer = register.signer(fault)
    register.list_number += 1
    point = der.sequence(
        full_name(der.explicit(4, NAME.raw), uri(register.base_url + path)),
        der.implicit(scope, der.boolean(True)),
    )
    extensions = (
        key_identifier(signer),
        Extension(crl.CRL_NUMBER, der.integer(register.list_number)),
        Extension(crl.ISSUING_DISTRIBUTION_POINT, point, critical=True),
    )
    return signer.seal(
        der.sequence(
            der.integer(1),
            signer.algorithm,
            NAME.raw,
            der.time(now),
            der.time(now + LIFETIME),
            der.sequence(*entries) if entries else b"",
            write_extensions(0, extensions),
        )
    )
