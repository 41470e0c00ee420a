"""The CRL and the ARL (notice, part 7), made afresh for each request and signed with the newest key."""

from datetime import datetime, timedelta

from jitsuin_agent import der
from jitsuin_agent.pki import crl
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.revocation import Reason, Revocation
from jitsuin_agent.sandbox.registrar.certificates import ARL_PATH, CRL_PATH, key_identifier, list_names
from jitsuin_agent.sandbox.registrar.faults import Fault
from jitsuin_agent.sandbox.registrar.history import status_at
from jitsuin_agent.sandbox.registrar.register import Register
from jitsuin_agent.sandbox.revocation import full_name, write_crl

LIFETIME = timedelta(days=1)
_ONLY_USERS, _ONLY_AUTHORITIES = 1, 2


def certificate_list(register: Register, fault: Fault | None, now: datetime) -> bytes:
    revoked = {
        serial: Revocation(found.since, found.condition.value[0])
        for serial, entry in register.entries.items()
        if now <= entry.certificate.not_after and (found := status_at(entry.events, now))
    }
    return _write(register, revoked, CRL_PATH, _ONLY_USERS, fault, now)


def authority_list(register: Register, fault: Fault | None, now: datetime) -> bytes:
    revoked = {n: Revocation(since, Reason.CA_COMPROMISE) for n, since in register.compromised.items()}
    return _write(register, revoked, ARL_PATH, _ONLY_AUTHORITIES, fault, now)


def _write(
    register: Register,
    revoked: dict[int, Revocation],
    path: str,
    scope: int,
    fault: Fault | None,
    now: datetime,
) -> bytes:
    signer = register.signer(fault)
    register.list_number += 1
    point = der.sequence(
        full_name(*list_names(register.base_url + path)),
        der.implicit(scope, der.boolean(True)),
    )
    extensions = (
        key_identifier(signer),
        Extension(crl.CRL_NUMBER, der.integer(register.list_number)),
        Extension(crl.ISSUING_DISTRIBUTION_POINT, point, critical=True),
    )
    return write_crl(signer, now, now + LIFETIME, revoked, extensions)
