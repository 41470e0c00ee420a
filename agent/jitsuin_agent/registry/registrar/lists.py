"""The CRL and the ARL, from a certificate's distribution points, over HTTP or LDAP (notice, part 7)."""

import asyncio
from dataclasses import replace
from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, Unavailable, Unsuitable
from jitsuin_agent.pki import crl
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW, show_minute
from jitsuin_agent.pki.network import Network
from jitsuin_agent.registry.registrar import conditions
from jitsuin_agent.registry.registrar.channel import reading_answer
from jitsuin_agent.registry.registrar.conditions import Meaning, State
from jitsuin_agent.registry.registrar.report import Report, Source
from jitsuin_agent.registry.registrar.trust import Trust

_NOT_LISTED = Meaning(
    State.GOOD,
    "NOT_LISTED",
    tr("The registrar's lists do not name the certificate. They can lag behind OCSP."),
)


async def look_up(
    network: Network,
    trust: Trust,
    certificate: Certificate,
    issuer: Certificate,
    source: Source,
    now: datetime,
) -> Report:
    """A subscriber's certificate is good if it is not on the CRL and its issuer is not on the ARL."""
    report = await _from_any_point(network, trust, certificate, issuer, source, now)
    # A suspension can end, so it does not hide that the issuer is revoked for good.
    if report.meaning.state is State.REVOKED or certificate == issuer:
        return report
    authority = await _from_any_point(network, trust, issuer, issuer, source, now)
    return replace(authority, serial=certificate.serial) if authority.revocation else report


async def _from_any_point(
    network: Network,
    trust: Trust,
    certificate: Certificate,
    issuer: Certificate,
    source: Source,
    now: datetime,
) -> Report:
    errors: list[AgentError] = []
    network = network.for_ca(certificate.issuer)
    for location in sorted(crl.distribution_points(certificate), key=_is_ldap):
        via = Source.LDAP if _is_ldap(location) else Source.LIST
        if source is Source.LDAP and via is not Source.LDAP:
            continue
        try:
            values = await _download(network, location, certificate)
            # A list can be too large to read on the loop.
            return await asyncio.to_thread(_status_in, values, trust, certificate, issuer, via, now)
        except (Unavailable, Unsuitable) as error:
            errors.append(error)
    raise errors[0] if errors else _missing(tr("The certificate names no such place for a list. Use OCSP."))


def _is_ldap(location: crl.Location) -> bool:
    return not isinstance(location, str) or location.lower().startswith("ldap")


async def _download(network: Network, location: crl.Location, certificate: Certificate) -> list[bytes]:
    if not isinstance(location, str):
        attribute = "authorityRevocationList" if certificate.is_ca else "certificateRevocationList"
        return await network.directory(location, attribute, max_size=crl.MAX_SIZE)
    if _is_ldap(location):
        return await network.ldap(location, max_size=crl.MAX_SIZE)
    return [(await network.get(location, max_size=crl.MAX_SIZE)).body]


def _status_in(
    values: list[bytes],
    trust: Trust,
    certificate: Certificate,
    issuer: Certificate,
    via: Source,
    now: datetime,
) -> Report:
    with reading_answer():
        signers = _signers(values, trust, issuer, now)
        # One could be swapped for the other on the way: both have the registrar's signature.
        fitting = [found for found in signers if found.is_complete_for(certificate)]
        if not fitting:
            advice = (
                tr("Check `ldap_url` under [network], or use OCSP.")
                if via is Source.LDAP
                else tr("Try again later, or use OCSP.")
            )
            raise _missing(
                tr(
                    "The distribution point holds no list that covers this certificate. {advice}",
                    advice=advice,
                )
            )
        newest = max(fitting, key=lambda found: found.this_update)
        if not newest.next_update or not newest.this_update <= now + CLOCK_SKEW or newest.next_update < now:
            raise Unavailable(
                "REGISTRAR_LIST_STALE",
                tr(
                    "The list was issued on {time} and is not current. "
                    "Check the agent's clock, try again later, or use OCSP.",
                    time=show_minute(newest.this_update),
                ),
            )
        entry = newest.find(certificate.serial)
        revocation = None if entry and entry.is_removal else entry
    explain = conditions.of_authority_listing if certificate.is_ca else conditions.of_listing
    meaning = explain(revocation.reason) if revocation else _NOT_LISTED
    return Report(
        certificate.serial, meaning, via, newest.this_update, signers[newest], newest.raw, revocation
    )


def _signers(
    values: list[bytes], trust: Trust, issuer: Certificate, now: datetime
) -> dict[crl.Crl, Certificate]:
    """The lists that count, with who signed each. A directory may also hold those of keys that are not trusted."""
    signers, errors = {}, []
    for found in map(crl.Crl, values):
        try:
            signers[found] = trust.signer_of(found.signed_by, (), now, issuer=issuer)
        except (Unavailable, Unsuitable) as error:
            errors.append(error)
    if errors and not signers:
        raise errors[0]
    return signers


def _missing(message: str) -> Unavailable:
    return Unavailable("REGISTRAR_LIST_MISSING", message)
