"""A certificate's status: whom to ask, and the rules for expired certificates (notice, part 6, 2)."""

from contextlib import suppress
from datetime import datetime

from jitsuin._language import spelled, tr
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import AgentError, BadInput, Refused, Unavailable, Unsuitable
from jitsuin_agent.pki import ocsp
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import JAPAN
from jitsuin_agent.registry.registrar import inquiry, lists
from jitsuin_agent.registry.registrar.channel import Registrar
from jitsuin_agent.registry.registrar.conditions import Meaning, State, last_question
from jitsuin_agent.registry.registrar.report import Report, Source
from jitsuin_agent.registry.registrar.transaction import offered_certificate
from jitsuin_agent.registry.registrar.trust import untrusted


async def of_certificate(
    registrar: Registrar,
    certificate: Certificate,
    now: datetime,
    *,
    at: datetime | None = None,
    source: Source | None = None,
) -> Report:
    """The status now, or `at` a past time. The default source is OCSP, or the ARL for a CA's certificate."""
    # Design rule 8: the addresses in a certificate are used only once a trusted registrar is its issuer.
    issuer = registrar.trust.issuer_of(certificate)
    if issuer is None:
        raise await _not_trusted(
            registrar,
            tr(
                "The certificate was not issued by a registrar in `trust` under [registry], so nothing was asked."
            ),
        )
    source = source or (Source.LIST if certificate.is_ca else Source.OCSP)
    at = _past_time(at, source, now)
    if at and not certificate.valid_at(at):
        raise BadInput(
            "STATUS_TIME_OUT_OF_RANGE",
            tr(
                "The registrar answers only for times in the certificate's period, {start} to {end}. "
                "Give a time between those.",
                start=_when(certificate.not_before),
                end=_when(certificate.not_after),
            ),
            field="at",
        )
    if meaning := _by_dates(certificate, at, now):
        return Report(certificate.serial, meaning)
    trust = registrar.trust.named_like(issuer)
    if source is not Source.OCSP:
        return await lists.look_up(registrar.network, trust, certificate, issuer, source, now)
    url = next(iter(ocsp.responder_urls(certificate)), None) or registrar.address()
    return await inquiry.ask(registrar.network, url, trust, ocsp.CertId.of(certificate, issuer), at, now)


async def of_serial(
    registrar: Registrar,
    serial: int,
    now: datetime,
    *,
    at: datetime | None = None,
    source: Source | None = None,
) -> Report:
    """For whoever lacks the certificate. OCSP wants the issuer's key, so each trusted one is tried."""
    if source not in (None, Source.OCSP):
        raise BadInput(
            "STATUS_NEEDS_CERTIFICATE",
            tr(
                "A list does not say whether a serial number was ever issued. Give the certificate, or use OCSP."
            ),
            field="source",
        )
    at, url = _past_time(at, Source.OCSP, now), registrar.address()
    reports = []
    for issuer in sorted(registrar.trust.anchors, key=lambda anchor: anchor.not_before, reverse=True):
        cert_id = ocsp.CertId(
            Hash.SHA1, Hash.SHA1.of(issuer.subject.raw).value, issuer.public_key.identifier, serial
        )
        # Whoever answers must be trusted, but is believed only about the keys under its own name.
        report = await inquiry.ask(registrar.network, url, registrar.trust, cert_id, at, now)
        if report.signer in registrar.trust.named_like(issuer).anchors:
            if report.meaning.state is not State.UNKNOWN:
                return report
            reports.append(report)
    if not reports:
        raise await _not_trusted(
            registrar, tr("There is no registrar in `trust` under [registry], so nothing was asked.")
        )
    return reports[0]


def _past_time(at: datetime | None, source: Source, now: datetime) -> datetime | None:
    if at is None:
        return None
    if source is not Source.OCSP:
        raise BadInput(
            "STATUS_TIME_NEEDS_OCSP",
            tr(
                "A list shows only the present: a suspension that has ended is gone from it. "
                "Ask about a past time by OCSP, which covers subscribers' certificates."
            ),
            field="at",
        )
    if at > now:
        raise BadInput(
            "STATUS_TIME_OUT_OF_RANGE",
            tr("The time is in the future. Give a past one, or none for now."),
            field="at",
        )
    return at.replace(microsecond=0)


def _by_dates(certificate: Certificate, at: datetime | None, now: datetime) -> Meaning | None:
    """The status, if the dates alone decide it. The registrar would only say "unknown", with no cause."""
    if now < certificate.not_before:
        words = tr(
            "The certificate's period starts on {when}. Check the agent's clock.",
            when=_when(certificate.not_before),
        )
        return Meaning(State.UNKNOWN, "NOT_YET_VALID", words)
    if now <= certificate.not_after:
        return None
    expired, limit = _when(certificate.not_after), last_question(certificate.not_after)
    if now > limit or certificate.is_ca:
        words = tr(
            "The certificate expired on {expired}, and the registrar no longer answers for it, not even "
            "about a past time.",
            expired=expired,
        )
        return Meaning(State.UNKNOWN, "EXPIRED_TOO_LONG_AGO", words)
    if at is None:
        words = tr(
            "The certificate expired on {expired}. "
            "Until {when} the registrar still answers about a time in its period ({option}).",
            option=spelled("--at", python="`at`", node="`at`"),
            expired=expired,
            when=_when(limit),
        )
        return Meaning(State.UNKNOWN, "EXPIRED", words)
    return None


async def _not_trusted(registrar: Registrar, cause: str) -> AgentError:
    if registrar.url and not registrar.trust.anchors:
        with suppress(Unavailable, Refused):
            return untrusted(
                tr(
                    "No registrar is trusted. The one at `url` offers a registrar key that is not in `trust` "
                    "under [registry]."
                ),
                await offered_certificate(registrar),
            )
    return Unsuitable(
        "REGISTRAR_ISSUER_UNTRUSTED",
        tr(
            "{cause} Add the registrar's certificate there, older ones included, after comparing its "
            "fingerprint with the published one.",
            cause=cause,
        ),
    )


def _when(moment: datetime) -> str:
    return f"{moment.astimezone(JAPAN):%Y-%m-%d %H:%M:%S} JST"
