"""A verification report as the API's messages."""

from collections.abc import Iterable
from enum import Enum
from functools import cache, lru_cache
from typing import Any

from jitsuin._language import localise, reader_language
from jitsuin.v1 import report_pb2 as pb
from jitsuin.v1.certificate_details_pb2 import CertificateDetails
from jitsuin_agent.documents.messages.certificate_details import certificate_details
from jitsuin_agent.documents.messages.common import findings, timestamp
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.profiles.jpki import issued_by_genuine_root
from jitsuin_agent.pki.properties import ContentHints, PdfClaims, Properties, SignaturePolicy, SignerLocation
from jitsuin_agent.pki.validation.facts import Covered, Format
from jitsuin_agent.pki.validation.report import PathEntry, Report, SignatureReport, StampReport
from jitsuin_agent.pki.verdicts import Check, Problem


def report_message(report: Report) -> pb.VerificationReport:
    return pb.VerificationReport(
        verdict=_member("VERDICT", report.verdict),
        signatures=map(_signature, report.signatures),
        problems=map(_problem, report.problems),
        warnings=findings(report.findings),
        verified_at=timestamp(report.verified_at),
        renew_by=timestamp(report.renew_by),
        timestamps=map(_stamp, report.timestamps),
    )


def anchor_messages(anchors: Iterable[Certificate]) -> list[pb.PathCertificate]:
    return [_path_entry(PathEntry(anchor, is_anchor=True)) for anchor in anchors]


def _signature(report: SignatureReport) -> pb.SignatureReport:
    facts, stamps = report.facts, report.timestamps
    is_bare = facts.format is Format.NONE
    issuers = (*(entry.certificate for entry in report.path), *facts.data.certificates)
    return pb.SignatureReport(
        verdict=_member("VERDICT", report.verdict),
        intact=report.intact,
        timestamps_intact=all(stamp.intact for stamp in stamps) if stamps else None,
        problems=map(_problem, report.problems),
        warnings=findings(report.findings),
        format=pb.SIGNATURE_FORMAT_UNSPECIFIED if is_bare else _member("SIGNATURE_FORMAT", facts.format),
        level=pb.SIGNATURE_LEVEL_UNSPECIFIED if is_bare else _member("SIGNATURE_LEVEL", facts.level),
        id=facts.identifier,
        signer=_details(facts.certificate, reader_language()) if facts.certificate else None,
        algorithm=str(facts.algorithm or ""),
        claimed_time=timestamp(facts.claimed_time),
        proven_time=timestamp(report.proven_time),
        judged_at=timestamp(report.judged_at),
        renew_by=timestamp(report.renew_by),
        path=map(_path_entry, report.path),
        covers=map(_covered, facts.covers),
        properties=_properties(facts.properties, facts.pdf_claims),
        timestamps=map(_stamp, stamps),
        counter_signatures=map(_signature, report.counter_signatures),
        issued_by_genuine_jpki_root=bool(
            facts.certificate and issued_by_genuine_root(facts.certificate, issuers)
        ),
    )


def _stamp(report: StampReport) -> pb.TimestampReport:
    token = report.facts.token
    return pb.TimestampReport(
        verdict=_member("VERDICT", report.verdict),
        intact=report.intact,
        problems=map(_problem, report.problems),
        warnings=findings(report.findings),
        kind=_member("TIMESTAMP_KIND", report.facts.kind),
        time=timestamp(token.time) if token else None,
        authority=_subject(report.certificate) if report.certificate else "",
        policy=token.policy if token else "",
        serial_number=str(token.serial) if token else "",
        hash=token.hash.value if token and token.hash else "",
        judged_at=timestamp(report.judged_at),
        path=map(_path_entry, report.path),
    )


@lru_cache(maxsize=64)
def _details(certificate: Certificate, language: str) -> CertificateDetails:
    """The result can be cached and shared, since protobuf copies a message into each report that it is put in."""
    return certificate_details(certificate)


@lru_cache(maxsize=64)
def _path_entry(entry: PathEntry) -> pb.PathCertificate:
    certificate = entry.certificate
    return pb.PathCertificate(
        subject=_subject(certificate),
        serial_number=str(certificate.serial),
        fingerprint=certificate.fingerprint,
        not_before=timestamp(certificate.not_before),
        not_after=timestamp(certificate.not_after),
        is_anchor=entry.is_anchor,
        revocation=_member("REVOCATION_STANDING", entry.status),
        revocation_source=entry.source,
        revocation_as_of=timestamp(entry.as_of),
        revoked_at=timestamp(entry.revoked_at),
    )


def _covered(covered: Covered) -> pb.CoveredItem:
    intact = None if covered.matches is Check.UNKNOWN else covered.matches is Check.PASSED
    return pb.CoveredItem(name=localise(covered.name), intact=intact, detail=localise(covered.detail))


def _properties(properties: Properties, claims: PdfClaims) -> pb.ReportedProperties:
    policy, place = properties.policy or SignaturePolicy(), properties.location or SignerLocation()
    hints, reference = properties.content_hints or ContentHints(), properties.content_reference
    return pb.ReportedProperties(
        has_policy=properties.policy is not None,
        policy_id=policy.identifier,
        policy_digest=str(policy.digest or ""),
        policy_uri=policy.uri,
        policy_notice=policy.notice,
        commitments=properties.commitments,
        country=place.country,
        state=place.state,
        locality=place.locality,
        postal_code=place.postal_code,
        postal_address=place.postal_address,
        claimed_roles=properties.claimed_roles,
        content_description=hints.description,
        content_type=hints.content_type,
        media_type=hints.media_type,
        content_identifier=properties.content_identifier or b"",
        referenced_content_type=reference.content_type if reference else "",
        referenced_content_identifier=reference.content_identifier if reference else b"",
        referenced_signature_value=reference.signature_value if reference else b"",
        signer_name=claims.name,
        reason=claims.reason,
        location=claims.location,
        contact=claims.contact,
    )


def _problem(problem: Problem) -> pb.Problem:
    return pb.Problem(
        verdict=_member("VERDICT", problem.verdict),
        reason=problem.reason,
        message=localise(problem.message),
        retry_at=timestamp(problem.retry_at),
    )


@lru_cache(maxsize=256)
def _subject(certificate: Certificate) -> str:
    try:
        return str(certificate.subject)
    except BadInput:
        return ""


@cache
def _member(prefix: str, member: Enum) -> Any:
    return getattr(pb, f"{prefix}_{member.name}")
