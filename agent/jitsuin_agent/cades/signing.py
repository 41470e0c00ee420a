"""Making a signature with all its options: signed properties, a level, and joining a file's other signers.

signed = create(Job(signer, algorithm, extender, now, Level.T), document)

All that can be refused is refused before the key is used. `template.Template` alone is the short way to BES.
"""

from collections.abc import Callable

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.cades import attributes, oids, properties
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.draft import Draft, Place, would_break
from jitsuin_agent.cades.extending import extend, require_not_archive, require_signed
from jitsuin_agent.cades.facts import require_content
from jitsuin_agent.cades.options import Extended, Job
from jitsuin_agent.cades.parties import MAX_DEPTH
from jitsuin_agent.cades.template import Template
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, InvalidSignature
from jitsuin_agent.pki import cms, identifiers
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import ContentReference, Properties
from jitsuin_agent.pki.signer import SignedAttributes, signing_certificate
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.verdicts import Check
from jitsuin_agent.pki.writing import attribute

_WITH_OTHER_REVOCATION_FORMAT = 5


def create(job: Job, document: Content, *, attached: bool = False) -> Extended:
    """A new file. An attached one is written from its `envelope`, with the document in between."""
    _require_ready(job)
    template = Template(job.signer.chain, job.algorithm)
    open_ = SignatureFile.enclosing if attached else SignatureFile.read
    require_content(open_(template.detached(b""), document), *_hashes(job), whole=job.level is Level.A)
    signed = template.detached(_signer_info(job, cms.DATA, document.digest))
    extended = _raise(job, open_(signed, document), (1,))
    if not extended.file.signed.ocsp_responses:
        return extended
    # RFC 5652, 5.1. Nothing signs or stamps the version.
    editor = extended.file.edit()
    editor.replace(extended.file.signed.node.children[0], der.integer(_WITH_OTHER_REVOCATION_FORMAT))
    return Extended(extended.file.after(editor), extended.level, extended.findings)


def add_signer(job: Job, file: SignatureFile) -> Extended:
    """Sign the same document beside the file's signers (handbook, appendix 2.2)."""
    _require_ready(job)
    require_signed(file)
    require_content(file, *_hashes(job), whole=job.level is Level.A)
    draft = _open_for(job, file)
    signer_info = _signer_info(job, file.content.type, lambda hash_: _present(file.content.digest(hash_)))
    editor, signed = draft.file.edit(), draft.file.signed
    editor.append(signed.signers_node, signer_info)
    named = [
        node.children[0].raw
        for node in signed.digest_algorithms_node.children
        if node.constructed and node.children
    ]
    if der.oid(job.algorithm.hash.oid) not in named:
        editor.append(signed.digest_algorithms_node, identifiers.write_hash(job.algorithm.hash))
    draft.apply(editor)
    return _raise(job, draft.finish(), (len(draft.file.signers),))


def add_counter_signer(job: Job, file: SignatureFile, target: str = "") -> Extended:
    """Sign the signature value of `target`, a label such as "1" or "2.1" (RFC 5652, 11.4)."""
    require_not_archive(job.level)
    _require_ready(job)
    require_signed(file)
    require_content(file)
    place = file.find(target)
    cms.require_at_most(len(place), MAX_DEPTH, tr("levels of counter-signatures with this one"))
    draft = _open_for(job, file)
    if not draft.is_open(place):
        raise would_break(
            tr("a counter-signature"),
            tr("Counter-sign before archiving, or sign the whole file as a document."),
        )
    party = draft.party(place)
    signer_info = _signer_info(job, None, lambda hash_: hash_.of(party.info.signature))
    # A value added to an existing attribute would disturb a hash index that lists attributes whole.
    draft.add_attributes(
        place, attribute(cms.COUNTER_SIGNATURE, signer_info), at_end=bool(party.counter_signers)
    )
    return _raise(job, draft.finish(), (*place, len(party.counter_signers) + 1))


def reference_to(signature: bytes) -> ContentReference:
    """The link to another signature, by the first of its signers that gave a content identifier."""
    file = SignatureFile.read(signature)
    for signer in file.signers:
        for identifier in signer.info.signed(oids.CONTENT_IDENTIFIER):
            return ContentReference(file.content.type, identifier.octets(), signer.info.signature)
    raise BadInput(
        "PROPERTY_INVALID", tr("The signature to refer to has no content identifier, so nothing can name it.")
    )


def check(level: Level, wanted: Properties, extender: Extender) -> None:
    """Refuse what would fail with any key and any document."""
    if level is Level.PLAIN:
        raise BadInput(
            "LEVEL_UNSUPPORTED", tr("A CMS signature is made at level bes or above."), field="level"
        )
    properties.write(wanted, cms.DATA)
    extender.require_ready(level, ())
    if wanted.content_timestamp:
        extender.require_ready(Level.T, ())


def _require_ready(job: Job) -> None:
    check(job.level, job.properties, job.extender)
    signing_certificate(job.signer.chain, job.now)
    job.extender.require_ready(job.level, job.signer.chain)


def _hashes(job: Job) -> list[Hash]:
    """The digests of the document that the job needs."""
    stamped = job.level is Level.LTA or job.properties.content_timestamp
    return [job.algorithm.hash, *([job.extender.hash] if stamped else [])]


def _open_for(job: Job, file: SignatureFile) -> Draft:
    """`file`, seen to be intact, with the new signer's certificates in it."""
    cms.require_at_most(len(file.parties) + 1, cms.MAX_SIGNERS, tr("signers with this one"))
    draft = Draft(file, job.extender.certificates)
    for facts in draft.facts.values():
        checks = (facts.intact, *(stamp.imprint for stamp in facts.timestamps))
        if Check.all(checks) is not Check.PASSED or facts.binding is Check.FAILED:
            cause = (
                facts.problems[0].message
                if facts.problems
                else tr("A time-stamp or its certificate does not fit.")
            )
            raise InvalidSignature(
                "SIGNATURE_NOT_INTACT",
                tr(
                    "Signature {identifier} does not verify. {cause}",
                    identifier=facts.identifier,
                    cause=cause,
                ),
            )
    if not file.lists_closed:
        draft.add_to_lists(ValidationData(job.signer.chain))
    elif job.signer.chain[0] not in file.signed.certificates or job.level.is_baseline:
        raise would_break(
            tr("a signer's certificates"), tr("Sign before archiving, or sign the whole file as a document.")
        )
    return draft


def _signer_info(job: Job, content_type: str | None, digest_of: Callable[[Hash], Digest]) -> bytes:
    digest = digest_of(job.algorithm.hash)
    stamp = job.extender.stamp(digest_of(job.extender.hash)).raw if job.properties.content_timestamp else b""
    signed = SignedAttributes(digest, content_type, job.now, job.properties, job.level.is_baseline, stamp)
    return attributes.sign(signed, job.signer, job.algorithm)


def _present(digest: Digest | None) -> Digest:
    assert digest is not None
    return digest


def _raise(job: Job, file: SignatureFile, place: Place) -> Extended:
    if job.level.has_timestamp:
        return extend(file, job.level, job.extender, only=place)
    return Extended(file, Level.EPES if job.properties.policy else Level.BES)
