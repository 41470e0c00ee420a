"""Object identifiers in certificates: of RFC 5280, of the registry notice (part 2) and of the JPKI profile (2.2)."""

SUBJECT_KEY_IDENTIFIER = "2.5.29.14"
KEY_USAGE = "2.5.29.15"
PRIVATE_KEY_USAGE_PERIOD = "2.5.29.16"
SUBJECT_ALT_NAME = "2.5.29.17"
ISSUER_ALT_NAME = "2.5.29.18"
BASIC_CONSTRAINTS = "2.5.29.19"
NAME_CONSTRAINTS = "2.5.29.30"
CRL_DISTRIBUTION_POINTS = "2.5.29.31"
CERTIFICATE_POLICIES = "2.5.29.32"
AUTHORITY_KEY_IDENTIFIER = "2.5.29.35"
EXTENDED_KEY_USAGE = "2.5.29.37"
AUTHORITY_INFO_ACCESS = "1.3.6.1.5.5.7.1.1"
CPS = "1.3.6.1.5.5.7.2.1"
USER_NOTICE = "1.3.6.1.5.5.7.2.2"
CLIENT_AUTH = "1.3.6.1.5.5.7.3.2"
OCSP = "1.3.6.1.5.5.7.48.1"
CA_ISSUERS = "1.3.6.1.5.5.7.48.2"

MOJ = "1.2.392.100300.1"
J_CERTIFICATE_POLICIES = f"{MOJ}.1.1"
REGISTRAR = f"{MOJ}.1.2"
REGISTERED_CORPORATION_INFO = f"{MOJ}.1.3"
REGISTRY_POLICY = f"{MOJ}.3.3"
REGISTRY_JAPANESE_POLICY = f"{MOJ}.3.4"

JPKI = "1.2.392.200149.8.5"
JPKI_POLICIES = f"{JPKI}.1"
JPKI_TEST_POLICIES = f"{JPKI_POLICIES}.0"
JPKI_PERSONAL_DATA = f"{JPKI}.5"
JPKI_NAME = f"{JPKI_PERSONAL_DATA}.1"
JPKI_NAME_SUBSTITUTES = f"{JPKI_PERSONAL_DATA}.2"
JPKI_GENDER = f"{JPKI_PERSONAL_DATA}.3"
JPKI_BIRTH_DATE = f"{JPKI_PERSONAL_DATA}.4"
JPKI_ADDRESS = f"{JPKI_PERSONAL_DATA}.5"
JPKI_ADDRESS_SUBSTITUTES = f"{JPKI_PERSONAL_DATA}.6"

EXTENSION_NAMES = {
    SUBJECT_KEY_IDENTIFIER: "subjectKeyIdentifier",
    KEY_USAGE: "keyUsage",
    PRIVATE_KEY_USAGE_PERIOD: "privateKeyUsagePeriod",
    SUBJECT_ALT_NAME: "subjectAltName",
    ISSUER_ALT_NAME: "issuerAltName",
    BASIC_CONSTRAINTS: "basicConstraints",
    NAME_CONSTRAINTS: "nameConstraints",
    CRL_DISTRIBUTION_POINTS: "cRLDistributionPoints",
    CERTIFICATE_POLICIES: "certificatePolicies",
    "2.5.29.33": "policyMappings",
    AUTHORITY_KEY_IDENTIFIER: "authorityKeyIdentifier",
    "2.5.29.36": "policyConstraints",
    EXTENDED_KEY_USAGE: "extKeyUsage",
    "2.5.29.54": "inhibitAnyPolicy",
    AUTHORITY_INFO_ACCESS: "authorityInfoAccess",
    "1.3.6.1.5.5.7.1.3": "qcStatements",
    "1.3.6.1.5.5.7.48.1.5": "ocspNoCheck",
    J_CERTIFICATE_POLICIES: "jCertificatePolicies",
    REGISTRAR: "registrar",
    REGISTERED_CORPORATION_INFO: "registeredCorporationInfo",
}

OTHER_NAME_NAMES = {
    JPKI_NAME: "commonName",
    JPKI_BIRTH_DATE: "dateOfBirth",
    JPKI_GENDER: "gender",
    JPKI_ADDRESS: "address",
    JPKI_NAME_SUBSTITUTES: "substituteCharacterOfCommonName",
    JPKI_ADDRESS_SUBSTITUTES: "substituteCharacterOfAddress",
}
