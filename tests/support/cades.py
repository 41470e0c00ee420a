"""Making, opening and judging CAdES files in tests, without an agent."""

from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades import signing
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.editing import Editor
from jitsuin_agent.cades.extending import extend
from jitsuin_agent.cades.facts import gather
from jitsuin_agent.cades.options import Job
from jitsuin_agent.content import Content
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.properties import (
    ContentHints,
    ContentReference,
    Properties,
    SignaturePolicy,
    SignerLocation,
)
from jitsuin_agent.pki.timestamp import Token
from support.tools import openssl

DOCUMENT = "売買契約書\r\n代金は百万円とする。\n".encode()
AA = "1.2.840.113549.1.9.16.2"
PROPERTIES = Properties(
    policy=SignaturePolicy("2.999.1", Hash.SHA256.of(b"policy"), "https://policy.example/1", "社内規程"),
    commitments=("approval",),
    location=SignerLocation("JP", "千代田区", ("霞が関一丁目", "１番１号")),
    claimed_roles=("代表取締役", "<director>"),
    content_hints=ContentHints("契約書", "1.2.840.113549.1.7.1", "application/pdf"),
    content_identifier=b"contract-7",
    content_reference=ContentReference("1.2.840.113549.1.7.1", b"contract-6", b"\1\2\3"),
    content_timestamp=True,
)


def job(pki, level="bes", signer=None, properties=None, **options):
    signer = signer or pki.signer()
    algorithm = signer.public_key.signing_algorithm()
    return Job(
        signer, algorithm, pki.extender(**options), pki.clock(), Level(level), properties or Properties()
    )


def sign(pki, level="bes", *, attached=False, **options):
    file = signing.create(job(pki, level, **options), Content(DOCUMENT), attached=attached).file
    envelope = file.envelope()
    return envelope.head + DOCUMENT + envelope.tail if attached else b"".join(file.write())


def opened(data, document=DOCUMENT):
    return SignatureFile.read(data, None if document is None else Content(document))


def extended(pki, data, level, /, document=DOCUMENT, **options):
    return b"".join(extend(opened(data, document), Level(level), pki.extender(**options)).file.write())


def cosigned(pki, data, level="bes", **options):
    return b"".join(signing.add_signer(job(pki, level, **options), opened(data)).file.write())


def countersigned(pki, data, level="bes", target="", **options):
    return b"".join(signing.add_counter_signer(job(pki, level, **options), opened(data), target).file.write())


def judged(pki, signature, document=DOCUMENT, **options):
    return pki.validator(**options).validate(gather(opened(signature, document)))


def reasons(report):
    """Every reason why anything in the report is not valid."""
    parts = [*getattr(report, "signatures", ()), *getattr(report, "timestamps", ())]
    parts += getattr(report, "counter_signatures", ())
    return {problem.reason for problem in report.problems}.union(*map(reasons, parts))


def signed_data(data):
    return der.read(data, max_size=len(data)).children[1].inner()


def unsigned_attributes(data, signer=0):
    return signed_data(data).children[-1].children[signer].children[-1].children


def last_arc(attribute):
    return int(attribute.children[0].oid().rpartition(".")[2])


def token_of(attribute):
    return Token(attribute.children[1].inner().raw)


def in_order_added(data):
    """The first signer's unsigned attributes as the standards list them, with the archive stamps last, by age."""

    def rank(found):
        is_archive = last_arc(found) in (4, 27, 48)
        return is_archive, token_of(found).time if is_archive else last_arc(found)

    return sorted(unsigned_attributes(data), key=rank)


def keeps_every_byte(before, after):
    """Whether `after` only adds to `before`. Unsigned attributes may change places, as they are a sorted set."""

    def keeps(old, new):
        if (
            (old.tag, old.indefinite) != (new.tag, new.indefinite)
            or not old.constructed
            or old.raw == new.raw
        ):
            return old.raw == new.raw
        remaining = iter(new.children)
        candidates = new.children if old.tag == der.context(1) else remaining
        return all(any(keeps(child, other) for other in candidates) for child in old.children)

    return keeps(der.read(before), der.read(after))


def openssl_signed(signer, folder, *options):
    """`DOCUMENT` signed by OpenSSL with the key of `signer`."""
    (folder / "signer.pem").write_text(pem.wrap(signer.certificate.raw, "CERTIFICATE"))
    (folder / "signer.key").write_bytes(signer.pem())
    (folder / "chain.pem").write_text(
        "".join(pem.wrap(found.raw, "CERTIFICATE") for found in signer.chain[1:])
    )
    files = ("-signer", "signer.pem", "-inkey", "signer.key", "-certfile", "chain.pem")
    return openssl("cms", "-sign", "-binary", "-outform", "DER", *files, *options, stdin=DOCUMENT, cwd=folder)


def openssl_verified(pki, data, folder, *options, attached=False):
    """The document, if OpenSSL accepts the signature."""
    (folder / "document").write_bytes(DOCUMENT)
    content = () if attached else ("-content", folder / "document")
    trust = ("-CAfile", pki.write_anchor(folder), "-purpose", "any")
    return openssl("cms", "-verify", "-binary", "-inform", "DER", *trust, *content, *options, stdin=data)


def with_stamp(pki, data, oid, stamped):
    """`data` with a time-stamp over `stamped` as its first signer's last attribute, and no questions asked."""
    token = pki.extender().stamp(Hash.SHA256.of(stamped))
    root = der.read(data)
    editor = Editor(root)
    unsigned = root.children[1].inner().children[-1].children[0].children[-1]
    editor.append(unsigned, der.sequence(der.oid(oid), der.set_of(token.raw)))
    return editor.write()


def with_v2_stamp(pki, data):
    """For a detached signature, by the handbook's rule."""
    encapsulated, *lists, signers = signed_data(data).children[2:]
    rest = b"".join(node.raw for node in (*lists, *signers.children[0].children))
    return with_stamp(pki, data, f"{AA}.48", encapsulated.raw + DOCUMENT + rest)


def enrol(home, pki, name):
    """Make the key `name` on the token of a running agent, with a certificate from `pki.ca`."""
    public_key = PublicKey(home.client.create_key(name, "p256").public_key)
    certificate = pki.ca.issue(Name.parse(f"CN={name},O=Sample,C=JP"), public_key)
    home.client.import_certificate(name, certificate.raw, pki.ca.certificate.raw, pki.root.certificate.raw)
