"""Gathering the facts that a CAdES signature is validated from (handbook III, 2). It takes no trust or clock.

report = validator.validate(gather(SignatureFile.read(data, document), validator.certificates))
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from jitsuin._language import tr
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades import evidence, oids, references
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.imprints import content_digest
from jitsuin_agent.cades.levels import level_of
from jitsuin_agent.cades.parties import Party
from jitsuin_agent.cades.properties import PropertyReader
from jitsuin_agent.cades.stamps import StampChecker
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki import cms, identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.cms_integrity import Integrity, check_signer
from jitsuin_agent.pki.validation.facts import Covered, Format, SignatureFacts, StampKind, ValidationData
from jitsuin_agent.pki.verdicts import Check, Problem, indeterminate, invalid

MAX_ARCHIVE_WORK = 2 << 30
"""Bytes to hash for a file's archive stamps of versions 1 and 2, each of which covers the whole file."""

_WHOLE_FILE = (StampKind.ARCHIVE_V1, StampKind.ARCHIVE_V2)
_T = TypeVar("_T")


def gather(file: SignatureFile, certificates: Iterable[Certificate] = ()) -> tuple[SignatureFacts, ...]:
    """The facts of each signer. A signer's certificate that is not in the file may be among `certificates`."""
    require_content(file)
    stamps = sum(len(party.stamped(*_WHOLE_FILE)) for party in file.parties.values())
    work = stamps * len(file.signed.content_info.view)
    cms.require_at_most(work, MAX_ARCHIVE_WORK, tr("bytes under its archive time-stamps, taken together"))
    others, shared = tuple(certificates), ValidationData.in_lists(file.signed)
    return tuple(_gather(file, signer, shared, others) for signer in file.signers)


def require_content(file: SignatureFile, *more: Hash, whole: bool = False) -> None:
    """Refuse unless the caller sent enough of the document to check `file`.

    The work may need digests in `more` hashes too, or the `whole` document.
    """
    hashes = list(more)
    for signer in file.signers:
        stamps = signer.stamped(StampKind.CONTENT, StampKind.ARCHIVE_V3)
        hashes += (stamp.token.hash for stamp in stamps if stamp.token and stamp.token.hash)
        hashes += _signed_hashes(signer.info)
    file.content.require(hashes, whole=whole or file.lists_closed)


def _signed_hashes(signer: cms.SignerInfo) -> list[Hash]:
    try:
        hash_ = identifiers.read_signers_hash(signer.digest_algorithm)
        algorithm = identifiers.read_signature(signer.signature_algorithm, hash_)
    except BadInput:
        return []
    return [hash_ if signer.signed_attributes_node else algorithm.hash]


def _gather(
    file: SignatureFile, party: Party, shared: ValidationData, others: tuple[Certificate, ...]
) -> SignatureFacts:
    info, problems = party.info, list[Problem]()
    data = shared + (_read(evidence.in_attributes, info, problems) or ValidationData())
    is_counter = party.countersigned is not None
    integrity = check_signer(
        info,
        (*data.certificates, *others),
        partial(content_digest, file, party),
        None if is_counter else file.content.type,
    )
    intact = integrity.intact
    if not is_counter and file.content.differs_from_supplied():
        intact = Check.FAILED
        problems.append(
            invalid("CONTENT_MISMATCH", tr("The signature holds a document, and it is not the one supplied."))
        )
    certificate_references = _read(references.read_certificates, info, problems) or ()
    revocation_references = _read(references.read_revocations, info, problems) or ()
    reader = PropertyReader(info)
    claimed_time, properties = reader.signing_time(), reader.properties()
    return SignatureFacts(
        format=Format.CADES,
        level=level_of(party, integrity.certificate, data),
        value=info.signature,
        signed_message=info.signed_bytes or b"",
        certificate=integrity.certificate,
        intact=intact,
        binding=integrity.binding,
        algorithm=integrity.algorithm,
        hashes=(integrity.digest_algorithm,) if integrity.digest_algorithm else (),
        identifier=party.label,
        claimed_time=claimed_time,
        properties=properties,
        covers=(Covered(_covered_name(file, party), _content_check(integrity, intact, problems)),),
        certificate_references=certificate_references,
        revocation_references=revocation_references,
        data=data,
        timestamps=StampChecker(file, party).check_all(),
        counter_signatures=tuple(_gather(file, other, data, others) for other in party.counter_signers),
        problems=(*integrity.problems, *problems),
        findings=(*integrity.findings, *reader.findings, *_unread(party)),
    )


def _read(read: Callable[[cms.SignerInfo], _T], signer: cms.SignerInfo, problems: list[Problem]) -> _T | None:
    try:
        return read(signer)
    except BadInput as error:
        if error.reason in ("SIGNATURE_LIMIT", "DER_LIMIT"):
            raise
        if error.reason == "ALGORITHM_UNSUPPORTED":
            problems.append(
                indeterminate(error.reason, tr("A reference cannot be checked. {error}", error=error))
            )
        else:
            problems.append(
                indeterminate(
                    "VALIDATION_DATA_MALFORMED",
                    tr("The signature's validation data cannot be read. {error}", error=error),
                )
            )
        return None


def _covered_name(file: SignatureFile, party: Party) -> str:
    if party.countersigned is not None:
        return tr("signature {label}", label=party.label.rpartition(".")[0])
    if file.content.embedded:
        return tr("the attached document")
    return (file.content.supplied and file.content.supplied.name) or tr("the detached document")


def _content_check(integrity: Integrity, intact: Check, problems: list[Problem]) -> Check:
    """Whether the document is as it was signed. A matching digest shows that only if the signature over it holds."""
    if any(problem.reason == "CONTENT_MISMATCH" for problem in (*integrity.problems, *problems)):
        return Check.FAILED
    return Check.PASSED if intact is Check.PASSED else Check.UNKNOWN


def _unread(party: Party) -> list[Finding]:
    return [
        Finding(
            "ATTRIBUTE_NOT_CHECKED",
            tr("The signature has {what}, which is neither checked nor relied on.", what=what),
        )
        for oid, what in oids.UNCHECKED.items()
        if party.attributes(oid)
    ]
