"""[clients.NAME]: who may call over TCP, and with what rights."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from jitsuin._language import tr
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.rights import LOCAL, Caller, Grant, Right
from jitsuin_agent.settings.sections.timestamp import read_daily_limit
from jitsuin_agent.settings.table import Table

NAME_ADVICE = tr('Use up to 64 letters, digits, - and _, but not "local" or "agent".')


@dataclass(frozen=True)
class ClientSettings(Section):
    TABLE = "clients"
    EXAMPLE = """
[clients.billing]
certificate = "tls/clients/billing.crt"
rate_limit = 50                                    # calls and signatures a second
daily_stamps = 100                                 # time-stamps a day; no limit by default
rights = { "soft/company" = ["inspect", "sign"] }  # also sign_digest, enrol, manage, timestamp
"""

    by_certificate: Mapping[Certificate, Caller]

    @classmethod
    def read(cls, table: Table) -> Self:
        callers: dict[Certificate, Caller] = {}
        for name in table:
            if not is_client_name(name):
                raise table.error(name, tr("is no name for a client. {name_advice}", name_advice=NAME_ADVICE))
            client = table.table(name)
            rights = client.table("rights")
            grants = tuple(_read_grant(rights, pattern) for pattern in rights)
            rate_limit = client.number("rate_limit", 0, 0.001, 1_000_000)
            caller = Caller(name, grants, rate_limit, read_daily_limit(client, "daily_stamps"))
            for certificate in _read_certificates(client):
                if callers.setdefault(certificate, caller) is not caller:
                    raise client.error(
                        "certificate",
                        tr("also names {callers}. Give each its own.", callers=callers[certificate].name),
                    )
        return cls(callers)

    def certificates_by_caller(self) -> dict[Caller, list[Certificate]]:
        grouped: dict[Caller, list[Certificate]] = {}
        for certificate, caller in self.by_certificate.items():
            grouped.setdefault(caller, []).append(certificate)
        return grouped


def is_client_name(name: str) -> bool:
    # The audit log knows the Unix socket and the agent itself by the two reserved names.
    return bool(re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name)) and name not in (LOCAL.name, "agent")


def _read_certificates(client: Table) -> list[Certificate]:
    if not (found := client.certificates("certificate")):
        raise client.missing("certificate", tr("Give the file of the client's own TLS certificate."))
    with client.reading("certificate"):
        # A file may hold a chain, and its CA is not the client.
        own = [certificate for certificate in found if not certificate.is_ca]
    if not own:
        raise client.error(
            "certificate", tr("holds only a CA's certificate (CA:TRUE). Give the client's own.")
        )
    return own


def _read_grant(rights: Table, pattern: str) -> Grant:
    alias = pattern if pattern in rights.aliases else ""
    if not alias and not re.fullmatch(r"\*|[^/*]+/([^*]*\*|[^*]+)", pattern):
        raise rights.error(
            pattern, tr('must be "TOKEN/LABEL", "TOKEN/PREFIX*", "TOKEN/*", "*" or a name under [aliases].')
        )
    try:
        return Grant(rights.aliases.get(alias, pattern), frozenset(map(Right, rights.texts(pattern))), alias)
    except ValueError:
        raise rights.error(
            pattern, tr("may hold only: {rights}.", rights=", ".join(right.value for right in Right))
        ) from None
