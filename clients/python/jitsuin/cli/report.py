"""A verification report as a tree for people."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NoReturn

from jitsuin.cli.certificates import profile_name
from jitsuin.cli.output import enum_word, print_json, say, show_time
from jitsuin.v1 import certificate_details_pb2, common_pb2
from jitsuin.v1 import report_pb2 as pb

_STATUSES = {pb.VERDICT_VALID: 0, pb.VERDICT_INVALID: 1}
_INDETERMINATE = 3
_OPTIONS = {"CONTENT_MISSING": " Use --content.", "CERTIFICATE_UNTRUSTED": " See --trust and --evidence."}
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
    root.children += (_signature(found, f"Signer {n}") for n, found in enumerate(report.signatures, 1))
    root.children += (_stamp(stamp, number) for number, stamp in enumerate(report.timestamps, 1))
    if report.HasField("renew_by") and report.timestamps:
        root.children.append(_Node(f"Can be verified until: {show_time(report.renew_by)}"))
    elif report.HasField("renew_by") and any(signature.timestamps for signature in report.signatures):
        root.children.append(_Node(f"Next archive time-stamp due by: {show_time(report.renew_by)}"))
    say(root.text, *_lines(root.children, ""))


def _lines(nodes: list[_Node], indent: str) -> Iterator[str]:
    for node in nodes:
        last = node is nodes[-1]
        yield f"{indent}{'└─' if last else '├─'} {node.text}"
        yield from _lines(node.children, indent + ("   " if last else "│  "))


def _verdict(value: int) -> str:
    return enum_word(pb.Verdict, value, "VERDICT_").upper()


def _remarks(problems: Iterable[pb.Problem], warnings: Iterable[common_pb2.Finding]) -> list[_Node]:
    return [
        *(
            _Node(f"Problem: {problem.message}{_OPTIONS.get(problem.reason, '')} [{problem.reason}]")
            for problem in problems
        ),
        *(_Node(f"Warning: {warning.message} [{warning.reason}]") for warning in warnings),
    ]


def _facts(*pairs: tuple[str, str]) -> list[_Node]:
    return [_Node(f"{label}: {value}") for label, value in pairs if value]


def _signature(signature: pb.SignatureReport, title: str) -> _Node:
    if not signature.format and not signature.algorithm:
        children = _remarks(signature.problems, signature.warnings) + _identity(signature, "Subject")
        return _Node(f"Certificate: {_verdict(signature.verdict)}", children + _path(signature))
    advanced, plain = _FORMATS.get(signature.format, ("unknown", "unknown"))
    level = enum_word(pb.SignatureLevel, signature.level, "SIGNATURE_LEVEL_").upper()
    form = f"plain {plain}" if signature.level == pb.SIGNATURE_LEVEL_PLAIN else f"{advanced}-{level}"
    children = _remarks(signature.problems, signature.warnings)
    children += _identity(
        signature, "Signed by" if signature.verdict == pb.VERDICT_VALID else "Claims to be signed by"
    )
    children += _facts(
        ("Id", signature.id),
        ("Signature", ", ".join(filter(None, (_intact(signature.intact), signature.algorithm)))),
        ("Claimed time", show_time(signature.claimed_time) if signature.HasField("claimed_time") else ""),
        ("Proven time", show_time(signature.proven_time) if signature.HasField("proven_time") else ""),
        *(("Covers", _covered(item)) for item in signature.covers),
    )
    children += [*_properties(signature.properties), *_path(signature)]
    children += (_stamp(stamp, number) for number, stamp in enumerate(signature.timestamps, 1))
    children += (
        _signature(found, f"Counter-signer {n}") for n, found in enumerate(signature.counter_signatures, 1)
    )
    return _Node(
        f"{title}: {_verdict(signature.verdict)}, {form if signature.format else 'challenge'}", children
    )


def _intact(intact: bool) -> str:
    return "intact" if intact else "not shown to be intact"


def _identity(signature: pb.SignatureReport, label: str) -> list[_Node]:
    signer = signature.signer
    person, company = signer.jpki, signer.registry
    test = signer.jpki_environment == certificate_details_pb2.JPKI_ENVIRONMENT_TEST
    root = (
        "genuine" if signature.issued_by_genuine_jpki_root else "NOT shown to be one of the six genuine ones"
    )
    details = _facts(
        ("JPKI", "a test certificate" if test else ""),
        ("Profile", profile_name(signer) if signer.jpki_environment else ""),
        ("JPKI root", root if signer.jpki_environment else ""),
        ("Name", person.name),
        ("Address", person.address),
        ("Born", person.birth_date.text),
        ("Company", company.corporate_name),
        ("Company number", company.corporate_number),
        ("Head office", company.corporate_address),
        ("Representative", f"{company.representative_title} {company.representative_name}".strip()),
    )
    return [_Node(f"{label}: {signer.subject}", details)] if signer.der else []


def _covered(item: pb.CoveredItem) -> str:
    state = "" if item.intact else "changed" if item.HasField("intact") else "not at hand"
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
        ("Policy", (found.policy_id or "implied") if found.has_policy else ""),
        ("Commitment", ", ".join(found.commitments)),
        ("Claimed name", found.signer_name),
        ("Reason", found.reason),
        ("Claimed role", ", ".join(found.claimed_roles)),
        ("Claimed place", ", ".join(filter(None, place))),
        ("Contact", found.contact),
        ("Content", ", ".join(filter(None, (found.content_description, found.media_type)))),
        ("Content identifier", found.content_identifier.hex()),
        ("Refers to content", found.referenced_content_identifier.hex()),
    )


def _stamp(stamp: pb.TimestampReport, number: int) -> _Node:
    kind = enum_word(pb.TimestampKind, stamp.kind, "TIMESTAMP_KIND_")
    time = f", {show_time(stamp.time)}" if stamp.HasField("time") else ""
    children = _remarks(stamp.problems, stamp.warnings)
    children += _facts(("Token", ", ".join(filter(None, (_intact(stamp.intact), stamp.hash)))))
    return _Node(f"Time-stamp {number} ({kind}): {_verdict(stamp.verdict)}{time}", children + _path(stamp))


def _path(owner: pb.SignatureReport | pb.TimestampReport) -> list[_Node]:
    entries = [_Node(f"{entry.subject}: {_standing(entry)}") for entry in owner.path]
    return [_Node(f"Certificates, judged at {show_time(owner.judged_at)}", entries)] if entries else []


def _standing(entry: pb.PathCertificate) -> str:
    if entry.is_anchor:
        return "trust anchor"
    source = f"{entry.revocation_source.upper()} of {show_time(entry.revocation_as_of)}"
    if entry.revocation == pb.REVOCATION_STANDING_REVOKED:
        return f"revoked or suspended at {show_time(entry.revoked_at)} ({source})"
    if entry.revocation == pb.REVOCATION_STANDING_GOOD:
        later = f"; revoked later, at {show_time(entry.revoked_at)}" if entry.HasField("revoked_at") else ""
        return f"not revoked ({source}{later})"
    unknown = entry.revocation == pb.REVOCATION_STANDING_UNKNOWN
    return "revocation unknown" if unknown else "revocation not checked"
