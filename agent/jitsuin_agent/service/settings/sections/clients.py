"""[clients.NAME]: who may call over TCP, and with what rights."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.service.rights import LOCAL, Caller, Grant, Right
from jitsuin_agent.service.settings.base import Section
from jitsuin_agent.service.settings.table import Table


@dataclass(frozen=True)
class ClientSettings(Section):
    TABLE = "clients"
    EXAMPLE = """
[clients.billing]
certificate = "tls/clients/billing.crt"
rate_limit = 50                                    # calls and signatures a second
rights = { "soft/company" = ["inspect", "sign"] }  # also sign_digest, enrol, manage
"""

    by_certificate: Mapping[Certificate, Caller]

    @classmethod
    def read(cls, table: Table) -> Self:
        callers: dict[Certificate, Caller] = {}
        for name in table:
            if not re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", name) or name == LOCAL.name:
                raise table.error(
                    name, 'is no name for a client. Use letters, digits, - and _, but not "local".'
                )
            client = table.table(name)
            rights = client.table("rights")
            grants = tuple(_read_grant(rights, pattern) for pattern in rights)
            caller = Caller(name, grants, client.number("rate_limit", 0, 0.001, 1_000_000))
            # A file may hold a chain, and its CA is not the client.
            certificates = [found for found in client.certificates("certificate") if not found.is_ca]
            if not certificates:
                raise client.missing("certificate", "Give the file of the client's own TLS certificate.")
            for certificate in certificates:
                if callers.setdefault(certificate, caller) is not caller:
                    raise client.error(
                        "certificate", f"also names {callers[certificate].name}. Give each its own."
                    )
        return cls(callers)


def _read_grant(rights: Table, pattern: str) -> Grant:
    if not re.fullmatch(r"\*|[^/*]+/([^*]*\*|[^*]+)", pattern):
        raise rights.error(pattern, 'must be "TOKEN/LABEL", "TOKEN/PREFIX*", "TOKEN/*" or "*".')
    try:
        return Grant(pattern, frozenset(map(Right, rights.texts(pattern))))
    except ValueError:
        raise rights.error(pattern, f"may hold only: {', '.join(right.value for right in Right)}.") from None
