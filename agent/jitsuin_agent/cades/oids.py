"""The attribute types that CAdES adds to CMS (RFC 5126 and ETSI EN 319 122-1)."""

from jitsuin._language import tr

_AA = "1.2.840.113549.1.9.16.2"

CONTENT_HINTS = f"{_AA}.4"
CONTENT_IDENTIFIER = f"{_AA}.7"
CONTENT_REFERENCE = f"{_AA}.10"
SIGNATURE_POLICY = f"{_AA}.15"
COMMITMENT_TYPE = f"{_AA}.16"
SIGNER_LOCATION = f"{_AA}.17"
SIGNER_ATTRIBUTES = f"{_AA}.18"
SIGNER_ATTRIBUTES_V2 = "0.4.0.19122.1.1"
CONTENT_TIMESTAMP = f"{_AA}.20"
MIME_TYPE = "0.4.0.1733.2.1"

SIGNATURE_TIMESTAMP = f"{_AA}.14"
CERTIFICATE_REFERENCES = f"{_AA}.21"
REVOCATION_REFERENCES = f"{_AA}.22"
X1_TIMESTAMP = f"{_AA}.25"
X2_TIMESTAMP = f"{_AA}.26"
ARCHIVE_V1 = f"{_AA}.27"
ARCHIVE_V2 = f"{_AA}.48"
ARCHIVE_V3 = "0.4.0.1733.2.4"
UNCHECKED = {
    "0.4.0.1733.2.2": tr("a long-term-validation attribute"),
    f"{_AA}.49": tr("an evidence record"),
    f"{_AA}.50": tr("an evidence record"),
}

HASH_INDEX_V1 = "0.4.0.1733.2.5"
HASH_INDEX_V2 = "0.4.0.19122.1.4"
HASH_INDEX_V3 = "0.4.0.19122.1.5"
