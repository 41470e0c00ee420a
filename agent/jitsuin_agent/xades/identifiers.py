"""The namespaces and algorithm URIs of XML-DSig, RFC 6931 and XAdES, and the form of signature values."""

from cryptography.hazmat.primitives.asymmetric import utils

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.xml.c14n import Canonicalization, Method
from jitsuin_agent.xades.xml.document import split_name, text_of
from jitsuin_agent.xades.xml.markup import Markup, malformed, read_base64, tag
from jitsuin_agent.xades.xml.parsing import Element, shown

DSIG = "http://www.w3.org/2000/09/xmldsig#"
DS = f"{{{DSIG}}}"
"""What lxml puts before a local name."""
XADES_111, XADES_122, XADES_132, XADES_141 = (
    f"http://uri.etsi.org/01903/v{version}#" for version in ("1.1.1", "1.2.2", "1.3.2", "1.4.1")
)
XADES_NAMESPACES = (XADES_111, XADES_122, XADES_132, XADES_141)

ENVELOPED = f"{DSIG}enveloped-signature"
BASE64 = f"{DSIG}base64"
XPATH = "http://www.w3.org/TR/1999/REC-xpath-19991116"
XPATH_FILTER_2 = "http://www.w3.org/2002/06/xmldsig-filter2"

OBJECT_TYPE = f"{DSIG}Object"
SIGNED_PROPERTIES_TYPE = "http://uri.etsi.org/01903#SignedProperties"
COUNTERSIGNED_TYPE = "http://uri.etsi.org/01903#CountersignedSignature"

_MORE = "http://www.w3.org/2001/04/xmldsig-more#"
_MORE_2007 = "http://www.w3.org/2007/05/xmldsig-more#"
_SHA2 = (Hash.SHA224, Hash.SHA256, Hash.SHA384, Hash.SHA512)
_SHA3 = {hash_: hash_.value.replace("_", "-") for hash_ in Hash if hash_.value.startswith("sha3_")}
_HASHES = {
    f"{_MORE}md5": Hash.MD5,
    f"{DSIG}sha1": Hash.SHA1,
    f"{_MORE}sha224": Hash.SHA224,
    "http://www.w3.org/2001/04/xmlenc#sha256": Hash.SHA256,
    f"{_MORE}sha384": Hash.SHA384,
    "http://www.w3.org/2001/04/xmlenc#sha384": Hash.SHA384,
    "http://www.w3.org/2001/04/xmlenc#sha512": Hash.SHA512,
    **{f"{_MORE_2007}{name}": hash_ for hash_, name in _SHA3.items()},
}
_SIGNATURES = {
    uri: SignatureAlgorithm(scheme, hash_)
    for uri, scheme, hash_ in (
        (f"{DSIG}rsa-sha1", Scheme.RSA_PKCS1, Hash.SHA1),
        (f"{DSIG}dsa-sha1", Scheme.DSA, Hash.SHA1),
        ("http://www.w3.org/2009/xmldsig11#dsa-sha256", Scheme.DSA, Hash.SHA256),
        *((f"{_MORE}rsa-{h.value}", Scheme.RSA_PKCS1, h) for h in (Hash.MD5, *_SHA2)),
        *((f"{_MORE}ecdsa-{h.value}", Scheme.ECDSA, h) for h in (Hash.SHA1, *_SHA2)),
        *((f"{_MORE_2007}{h.value}-rsa-MGF1", Scheme.RSA_PSS, h) for h in (Hash.SHA1, *_SHA2)),
        *((f"{_MORE_2007}{name}-rsa-MGF1", Scheme.RSA_PSS, h) for h, name in _SHA3.items()),
        *((f"http://www.w3.org/2021/04/xmldsig-more#ecdsa-{n}", Scheme.ECDSA, h) for h, n in _SHA3.items()),
    )
}
CANONICALIZATIONS = {
    **{kind.value: (kind, False) for kind in Canonicalization},
    **{f"{kind.value.rstrip('#')}#WithComments": (kind, True) for kind in Canonicalization},
}


def algorithm_of(element: Element) -> str:
    return element.get("Algorithm", "").strip()


def read_method(element: Element | None) -> Method:
    """A CanonicalizationMethod or Transform. A time-stamp that names none means Canonical XML 1.0."""
    if element is None or not algorithm_of(element):
        return Method()
    if algorithm_of(element) not in CANONICALIZATIONS:
        raise _unsupported(element)
    listed = element.find(f"{{{Canonicalization.EXCLUSIVE.value}}}InclusiveNamespaces")
    prefixes = [] if listed is None else listed.get("PrefixList", "").split()
    kind, comments = CANONICALIZATIONS[algorithm_of(element)]
    return Method(kind, comments, frozenset("" if prefix == "#default" else prefix for prefix in prefixes))


def read_hash(element: Element) -> Hash:
    if algorithm_of(element) not in _HASHES:
        raise _unsupported(element)
    return _HASHES[algorithm_of(element)]


def digest_spaces(parent: Element) -> tuple[str, ...]:
    """The namespaces that a digest inside `parent` may be in. XAdES 1.1.1 has elements of its own for one."""
    return (DS, f"{{{XADES_111}}}") if split_name(parent.tag)[0] == XADES_111 else (DS,)


def read_digest(parent: Element) -> Digest:
    """The DigestMethod and DigestValue inside `parent`."""
    spaces = digest_spaces(parent)
    methods, values = (
        [found for space in spaces for found in parent.findall(space + name)]
        for name in ("DigestMethod", "DigestValue")
    )
    if len(methods) != 1 or len(values) != 1:
        raise malformed(tr("a digest needs one DigestMethod and one DigestValue"))
    hash_, value = read_hash(methods[0]), read_base64(values[0])
    if len(value) != hash_.size:
        raise malformed(tr("a {hash} digest has {count} bytes", hash=hash_.name, count=len(value)))
    return Digest(hash_, value)


def write_digest(digest: Digest, prefix: str = "ds:") -> Markup:
    uri = next(uri for uri, hash_ in _HASHES.items() if hash_ is digest.algorithm)
    return Markup(tag(f"{prefix}DigestMethod", Algorithm=uri) + tag(f"{prefix}DigestValue", digest.value))


def read_signature_method(element: Element) -> SignatureAlgorithm:
    if algorithm_of(element) == f"{_MORE_2007}rsa-pss":
        return _read_pss(element)
    if algorithm_of(element) not in _SIGNATURES:
        raise _unsupported(element)
    return _SIGNATURES[algorithm_of(element)]


def signature_method(algorithm: SignatureAlgorithm) -> str:
    for uri, known in _SIGNATURES.items():
        if known == algorithm:
            return uri
    raise BadInput(
        "ALGORITHM_UNSUPPORTED",
        tr("XML signatures cannot be made with {algorithm} as given.", algorithm=algorithm),
    )


def to_der(value: bytes, algorithm: SignatureAlgorithm) -> bytes:
    """XML-DSig 1.1, 6.4: a DSA or ECDSA value is r and s side by side."""
    return der.integer_pair(value) if algorithm.scheme in (Scheme.ECDSA, Scheme.DSA) else value


def from_der(value: bytes, algorithm: SignatureAlgorithm, key_bits: int) -> bytes:
    if algorithm.scheme is not Scheme.ECDSA:
        return value
    return b"".join(part.to_bytes((key_bits + 7) // 8) for part in utils.decode_dss_signature(value))


def _read_pss(element: Element) -> SignatureAlgorithm:
    """RFC 6931, 2.3.9."""
    pss = f"{{{_MORE_2007}}}"
    digest = element.find(f"{pss}RSAPSSParams/{DS}DigestMethod")
    mask = element.find(f"{pss}RSAPSSParams/{pss}MaskGenerationFunction/{DS}DigestMethod")
    salt = text_of(element.find(f"{pss}RSAPSSParams/{pss}SaltLength")).strip()
    if salt and not (salt.isdecimal() and len(salt) <= 4):
        raise malformed(tr("its SaltLength is not a length"))
    return SignatureAlgorithm(
        Scheme.RSA_PSS,
        Hash.SHA256 if digest is None else read_hash(digest),
        None if mask is None else read_hash(mask),
        int(salt) if salt else None,
    )


def _unsupported(element: Element) -> BadInput:
    return BadInput(
        "ALGORITHM_UNSUPPORTED",
        tr("The algorithm {algorithm} is not supported.", algorithm=shown(algorithm_of(element))),
    )
