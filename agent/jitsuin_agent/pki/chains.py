"""Putting a key's certificates in order. This links names and signatures; it does not decide trust."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from jitsuin._language import tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.caches import certificate_cache
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import show_minute
from jitsuin_agent.pki.keys import PublicKey

MAX_CHAIN = 10
WARNING_PERIOD = timedelta(days=30)


def chain_for(key: PublicKey, certificates: Iterable[Certificate], now: datetime) -> tuple[Certificate, ...]:
    """The key's best certificate and then its issuers, or nothing if none is the key's."""
    pool = tuple(certificates)
    own = _certificates_of(key, pool)
    if not own:
        return ()
    return _with_issuers(max(own, key=lambda found: (found.valid_at(now), found.not_after)), pool)


@certificate_cache(1024)
def _certificates_of(key: PublicKey, pool: tuple[Certificate, ...]) -> tuple[Certificate, ...]:
    return tuple(certificate for certificate in pool if key.same_as(certificate.public_key))


@certificate_cache(1024)
def _with_issuers(leaf: Certificate, pool: tuple[Certificate, ...]) -> tuple[Certificate, ...]:
    chain = [leaf]
    while len(chain) < MAX_CHAIN and not chain[-1].issued_by(chain[-1]):
        issuers = [found for found in pool if found not in chain and chain[-1].issued_by(found)]
        if not issuers:
            break
        chain.append(max(issuers, key=lambda found: found.not_after))
    return tuple(chain)


def left_out(certificate: Certificate) -> Finding:
    message = tr("{subject} is not in the key's chain, and was left out.", subject=certificate.subject)
    return Finding("CERTIFICATE_UNRELATED", message)


def expiry_warning(key_name: str, certificate: Certificate, now: datetime) -> Finding | None:
    if (left := certificate.not_after - now) > WARNING_PERIOD:
        return None
    day = show_minute(certificate.not_after)
    if left < timedelta():
        return Finding(
            "CERTIFICATE_EXPIRED",
            tr("The certificate of {key_name} expired on {day}.", key_name=key_name, day=day),
            key_name,
        )
    days = {0: tr("less than a day"), 1: tr("1 day")}.get(left.days, tr("{days} days", days=left.days))
    message = tr(
        "The certificate of {key_name} expires in {days}, on {day}. Apply for a new one, if you have not yet.",
        key_name=key_name,
        days=days,
        day=day,
    )
    return Finding("CERTIFICATE_EXPIRING", message, key_name)


def fitness_warnings(key_name: str, certificate: Certificate, now: datetime) -> list[Finding]:
    """Why, expiry apart, signing with this certificate would be refused."""
    found = []
    if now < certificate.not_before:
        message = tr(
            "The certificate of {key_name} cannot sign until {time}.",
            key_name=key_name,
            time=show_minute(certificate.not_before),
        )
        found.append(Finding("CERTIFICATE_NOT_YET_VALID", message, key_name))
    if not certificate.may_sign:
        message = tr("The certificate of {key_name} has a key usage that forbids signing.", key_name=key_name)
        found.append(Finding("CERTIFICATE_KEY_USAGE", message, key_name))
    return found
