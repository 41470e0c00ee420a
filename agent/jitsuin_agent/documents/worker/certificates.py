"""The tasks that read a caller's certificates, alone, in an answer to a challenge, or in a `.p12` file."""

from datetime import datetime

from jitsuin._language import tr
from jitsuin.v1 import inspection_pb2, verification_pb2
from jitsuin_agent.content import Content
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.certificate_details import certificate_details
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.documents.messages.report import report_message
from jitsuin_agent.documents.messages.values import read_chain
from jitsuin_agent.documents.worker import trust
from jitsuin_agent.documents.worker.daemon import Daemon
from jitsuin_agent.errors import BadInput, Unsuitable, blame
from jitsuin_agent.pki import challenges, identifiers
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.chains import chain_for, left_out
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.pkcs12.reading import read_pkcs12
from jitsuin_agent.pki.validation.facts import SignatureFacts, ValidationData
from jitsuin_agent.pki.validation.validator import Validator

MAX_DESCRIBED = 500
MAX_OFFERED = 200
"""Certificates that a key's chain is built from."""


def describe(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    certificates = read_certificates(bytes(documents[0].data))
    if len(certificates) > MAX_DESCRIBED:
        raise BadInput(
            "TOO_LARGE", tr("The file has more than {limit} certificates. Split it.", limit=MAX_DESCRIBED)
        )
    details = map(certificate_details, certificates)
    return pb.Result(described=inspection_pb2.DescribeCertificatesResponse(certificates=details))


def verify(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    with blame("file"):
        found = read_certificates(bytes(documents[0].data))
        facts = SignatureFacts.of_certificate(_subject(found), ValidationData(tuple(found)))
    return _verified(trust.validator(daemon, job, job.verify_certificate), facts)


def verify_challenge(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    task, sent = job.verify_challenge, job.verify_challenge.answer
    answer = challenges.Answer(
        sent.signature, sent.algorithm_identifier, tuple(sent.chain), sent.public_key, sent.audience
    )
    facts = challenges.gather(answer, task.nonce, task.audience if task.HasField("audience") else None)
    return _verified(trust.validator(daemon, job, task.trust), facts)


def find_subject(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    return pb.Result(subject=_subject(read_certificates(bytes(documents[0].data))).raw)


def build_chain(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    key, stored = PublicKey(job.build_chain.public_key), read_chain(job.build_chain.stored)
    offered = _read_files(documents)
    # A renewed certificate keeps those of the stored issuers that are still its own.
    chain = _chain(key, offered + stored[1:], daemon.now())
    if not chain and stored:
        # Issuers may follow the certificate that they belong to.
        completed = _chain(key, offered + stored, daemon.now())
        chain = completed if set(offered) <= set(completed) else ()
    # A chain that the key has already stays whole.
    kept = stored if stored[: len(chain)] == chain else chain
    return pb.Result(chain=_chain_message(chain, [found for found in offered if found not in kept]))


def open_pkcs12(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    bundle = read_pkcs12(bytes(documents[0].data), job.open_pkcs12.password)
    bundle.public_key.signing_algorithm()
    chain = _chain(bundle.public_key, bundle.certificates, daemon.now())
    message = _chain_message(chain, [found for found in bundle.certificates if found not in chain])
    return pb.Result(
        pkcs12=pb.Pkcs12Contents(
            pkcs8=bundle.pkcs8, public_key=bundle.public_key.spki, chain=message, has_more=bundle.has_more
        )
    )


def _verified(validator: Validator, facts: SignatureFacts) -> pb.Result:
    return pb.Result(
        verified=verification_pb2.VerifyResponse(report=report_message(validator.validate([facts])))
    )


def _subject(certificates: list[Certificate]) -> Certificate:
    """The one that is no CA's, or else the lowest CA's."""
    found = set(certificates)
    subjects = {certificate for certificate in found if not certificate.is_ca} or found
    if len(subjects) > 1:
        issuers = {member.issuer for member in subjects if member.issuer != member.subject}
        subjects = {certificate for certificate in subjects if certificate.subject not in issuers} or subjects
    if len(subjects) > 1:
        raise BadInput(
            "STATUS_CERTIFICATE_AMBIGUOUS",
            tr(
                "The file holds {count} certificates that could be meant. Give one at a time.",
                count=len(subjects),
            ),
        )
    return subjects.pop()


def _read_files(files: list[Content]) -> tuple[Certificate, ...]:
    found: dict[Certificate, None] = {}
    if not files:
        raise BadInput("FIELD_INVALID", tr("Give at least one certificate file."))
    for number, file in enumerate(files, 1):
        try:
            found |= dict.fromkeys(read_certificates(bytes(file.data)))
        except BadInput as error:
            which = (
                tr("File {number} of {count}: ", number=number, count=len(files)) if len(files) > 1 else ""
            )
            raise BadInput(error.reason, which + error.message) from None
        if len(found) > MAX_OFFERED:
            break
    return tuple(found)


def _chain(key: PublicKey, offered: tuple[Certificate, ...], now: datetime) -> tuple[Certificate, ...]:
    if len(offered) > MAX_OFFERED:
        raise BadInput(
            "TOO_LARGE", tr("At most {limit} certificates are read. Give only the chain.", limit=MAX_OFFERED)
        )
    for certificate in offered:
        certificate.require_readable()
    chain = chain_for(key, offered, now)
    # RFC 4055, 1.2. Verifiers would reject the PKCS#1 v1.5 signatures that an RSA key makes by default.
    if chain and chain[0].public_key.algorithm_oid == identifiers.RSA_PSS:
        raise Unsuitable(
            "KEY_TYPE_UNSUPPORTED",
            tr(
                "The certificate restricts its key to RSA-PSS. Have it issued for a plain RSA key (rsaEncryption)."
            ),
        )
    return chain


def _chain_message(chain: tuple[Certificate, ...], others: list[Certificate]) -> pb.Chain:
    return pb.Chain(certificates=[member.raw for member in chain], warnings=findings(map(left_out, others)))
