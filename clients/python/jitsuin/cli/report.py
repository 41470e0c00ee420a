"""A verification report as a tree for people."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NoReturn

from jitsuin._language import tr
from jitsuin.cli.certificates import birth_date, profile_name
from jitsuin.cli.output import enum_word, print_json, say, show_enum, show_time
from jitsuin.v1 import certificate_details_pb2, common_pb2
from jitsuin.v1 import report_pb2 as pb

_STATUSES = {pb.VERDICT_VALID: 0, pb.VERDICT_INVALID: 1}
_INDETERMINATE = 3
_OPTIONS = {
    "CONTENT_MISSING": tr(" Use --content."),
    "CERTIFICATE_UNTRUSTED": tr(" See --trust and --evidence."),
}
_FORMATS = {
    pb.SIGNATURE_FORMAT_CADES: ("CAdES", "CMS"),
    pb.SIGNATURE_FORMAT_XADES: ("XAdES", "XML-DSig"),
    pb.SIGNATURE_FORMAT_PDF: ("PDF", "PDF"),
}


@dataclass
class _Node:
    text: str
    children: list["_Node"] = field(default_factory=list)


def exit_status(report: pb.VerificationReport) -> int:
    """0 valid, 1 invalid, and 3 for anything else."""
    return _STATUSES.get(report.verdict, _INDETERMINATE)


def finish_with(report: pb.VerificationReport, title: str, as_json: bool) -> NoReturn:
    """Print it, and exit with its status."""
    if as_json:
        print_json(report)
    else:
        print_report(report, title)
    raise SystemExit(exit_status(report))


def print_report(report: pb.VerificationReport, title: str) -> None:
    """Lines are never wrapped, and no text from the file can start one."""
    root = _Node(f"{title}: {_verdict(report.verdict)}", _remarks(report.problems, report.warnings))
    root.children += (
        _signature(found, tr("Signer {number}", number=n)) for n, found in enumerate(report.signatures, 1)
    )
    root.children += (_stamp(stamp, number) for number, stamp in enumerate(report.timestamps, 1))
    if report.HasField("renew_by") and report.timestamps:
        root.children.append(_Node(tr("Can be verified until: {time}", time=show_time(report.renew_by))))
    elif report.HasField("renew_by") and any(signature.timestamps for signature in report.signatures):
        root.children.append(
            _Node(tr("Next archive time-stamp due by: {time}", time=show_time(report.renew_by)))
        )
    say(root.text, *_lines(root.children, ""))


def _lines(nodes: list[_Node], indent: str) -> Iterator[str]:
    for node in nodes:
        last = node is nodes[-1]
        yield f"{indent}{'└─' if last else '├─'} {node.text}"
        yield from _lines(node.children, indent + ("   " if last else "│  "))


def _verdict(value: int) -> str:
    return show_enum(pb.Verdict, value, "VERDICT_").upper()


def _remarks(problems: Iterable[pb.Problem], warnings: Iterable[common_pb2.Finding]) -> list[_Node]:
    return [
        *(
            _Node(
                tr(
                    "Problem: {cause}{options} [{reason}]",
                    cause=problem.message,
                    options=_OPTIONS.get(problem.reason, ""),
                    reason=problem.reason,
                )
            )
            for problem in problems
        ),
        *(
            _Node(tr("Warning: {cause} [{reason}]", cause=warning.message, reason=warning.reason))
            for warning in warnings
        ),
    ]


def _facts(*pairs: tuple[str, str]) -> list[_Node]:
    return [_Node(f"{label}: {value}") for label, value in pairs if value]


def _signature(signature: pb.SignatureReport, title: str) -> _Node:
    if not signature.format and not signature.algorithm:
        children = _remarks(signature.problems, signature.warnings) + _identity(signature, tr("Subject"))
        return _Node(
            tr("Certificate: {verdict}", verdict=_verdict(signature.verdict)), children + _path(signature)
        )
    advanced, plain = _FORMATS.get(signature.format, (tr("unknown"), tr("unknown")))
    level = enum_word(pb.SignatureLevel, signature.level, "SIGNATURE_LEVEL_").upper()
    form = (
        tr("plain {plain}", plain=plain)
        if signature.level == pb.SIGNATURE_LEVEL_PLAIN
        else f"{advanced}-{level}"
    )
    children = _remarks(signature.problems, signature.warnings)
    children += _identity(
        signature, tr("Signed by") if signature.verdict == pb.VERDICT_VALID else tr("Claims to be signed by")
    )
    children += _facts(
        (tr("Id"), signature.id),
        (tr("Signature"), ", ".join(filter(None, (_intact(signature.intact), signature.algorithm)))),
        (tr("Claimed time"), show_time(signature.claimed_time) if signature.HasField("claimed_time") else ""),
        (tr("Proven time"), show_time(signature.proven_time) if signature.HasField("proven_time") else ""),
        *((tr("Covers"), _covered(item)) for item in signature.covers),
    )
    children += [*_properties(signature.properties), *_path(signature)]
    children += (_stamp(stamp, number) for number, stamp in enumerate(signature.timestamps, 1))
    children += (
        _signature(found, tr("Counter-signer {number}", number=n))
        for n, found in enumerate(signature.counter_signatures, 1)
    )
    verdict = _verdict(signature.verdict)
    if not signature.format:
        return _Node(tr("Answer to the challenge: {verdict}", verdict=verdict), children)
    return _Node(tr("{title}: {verdict}, {form}", title=title, verdict=verdict, form=form), children)


def _intact(intact: bool) -> str:
    return tr("intact") if intact else tr("not shown to be intact")


def _identity(signature: pb.SignatureReport, label: str) -> list[_Node]:
    signer = signature.signer
    person, company = signer.jpki, signer.registry
    test = signer.jpki_environment == certificate_details_pb2.JPKI_ENVIRONMENT_TEST
    root = (
        tr("genuine")
        if signature.issued_by_genuine_jpki_root
        else tr("NOT shown to be one of the six genuine ones")
    )
    details = _facts(
        ("JPKI", tr("a test certificate") if test else ""),
        (tr("Profile"), profile_name(signer) if signer.jpki_environment else ""),
        (tr("JPKI root"), root if signer.jpki_environment else ""),
        (tr("Name"), person.name),
        (tr("Address"), person.address),
        (tr("Born"), birth_date(person.birth_date)),
        (tr("Company"), company.corporate_name),
        (tr("Company number"), company.corporate_number),
        (tr("Head office"), company.corporate_address),
        (tr("Representative"), f"{company.representative_title} {company.representative_name}".strip()),
    )
    return [_Node(f"{label}: {signer.subject}", details)] if signer.der else []


def _covered(item: pb.CoveredItem) -> str:
    state = "" if item.intact else tr("changed") if item.HasField("intact") else tr("not at hand")
    notes = "; ".join(filter(None, (state, item.detail)))
    return f"{item.name} ({notes})" if notes else item.name


def _properties(found: pb.ReportedProperties) -> list[_Node]:
    place = (
        found.postal_code,
        *found.postal_address,
        found.locality,
        found.state,
        found.country,
        found.location,
    )
    return _facts(
        (tr("Policy"), (found.policy_id or tr("implied")) if found.has_policy else ""),
        (tr("Commitment"), ", ".join(found.commitments)),
        (tr("Claimed name"), found.signer_name),
        (tr("Reason"), found.reason),
        (tr("Claimed role"), ", ".join(found.claimed_roles)),
        (tr("Claimed place"), ", ".join(filter(None, place))),
        (tr("Contact"), found.contact),
        (tr("Content"), ", ".join(filter(None, (found.content_description, found.media_type)))),
        (tr("Content identifier"), found.content_identifier.hex()),
        (tr("Refers to content"), found.referenced_content_identifier.hex()),
    )


def _stamp(stamp: pb.TimestampReport, number: int) -> _Node:
    kind = show_enum(pb.TimestampKind, stamp.kind, "TIMESTAMP_KIND_")
    time = f", {show_time(stamp.time)}" if stamp.HasField("time") else ""
    children = _remarks(stamp.problems, stamp.warnings)
    children += _facts((tr("Token"), ", ".join(filter(None, (_intact(stamp.intact), stamp.hash)))))
    return _Node(
        tr(
            "Time-stamp {number} ({kind}): {verdict}{time}",
            number=number,
            kind=kind,
            verdict=_verdict(stamp.verdict),
            time=time,
        ),
        children + _path(stamp),
    )


def _path(owner: pb.SignatureReport | pb.TimestampReport) -> list[_Node]:
    entries = [_Node(f"{entry.subject}: {_revocation_status(entry)}") for entry in owner.path]
    return (
        [_Node(tr("Certificates, judged at {time}", time=show_time(owner.judged_at)), entries)]
        if entries
        else []
    )


def _revocation_status(entry: pb.PathCertificate) -> str:
    if entry.is_anchor:
        return tr("trust anchor")
    source = tr(
        "{revocation_source} of {time}",
        revocation_source=entry.revocation_source.upper(),
        time=show_time(entry.revocation_as_of),
    )
    if entry.revocation == pb.REVOCATION_STANDING_REVOKED:
        return tr(
            "revoked or suspended at {time} ({source})", time=show_time(entry.revoked_at), source=source
        )
    if entry.revocation == pb.REVOCATION_STANDING_GOOD:
        later = (
            tr("; revoked later, at {time}", time=show_time(entry.revoked_at))
            if entry.HasField("revoked_at")
            else ""
        )
        return tr("not revoked ({source}{later})", source=source, later=later)
    unknown = entry.revocation == pb.REVOCATION_STANDING_UNKNOWN
    return tr("revocation unknown") if unknown else tr("revocation not checked")
