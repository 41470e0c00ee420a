"""Finding the paths from a certificate to the user's anchors, among the certificates at hand.

Missing issuers are never fetched: an address in a certificate with no path is not one to contact.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable

from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.caches import certificate_cache
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.names import Name

MAX_LENGTH = 10
MAX_PATHS = 8
MAX_STEPS = 200
"""Issuers tried for one certificate."""
MAX_STEPS_IN_ALL = 20_000

Path = tuple[Certificate, ...]
"""From a certificate to its anchor, which may be that same certificate."""


@certificate_cache(1024)
def issued_by(certificate: Certificate, issuer: Certificate) -> bool:
    return certificate.issued_by(issuer)


def is_readable(certificate: Certificate) -> bool:
    """Whether the parts that are read on first use can be read."""
    try:
        _ = certificate.subject.comparable, certificate.issuer.comparable, certificate.public_key.bits
        _ = certificate.is_ca, certificate.key_usage, certificate.extended_key_usage
        _ = certificate.subject_key_identifier, certificate.authority_key_identifier
    except BadInput:
        return False
    return True


class CertificatePool:
    def __init__(self, anchors: Iterable[Certificate], others: Iterable[Certificate]) -> None:
        self.anchors = dict.fromkeys(anchors)
        self.certificates: dict[Certificate, None] = {}
        self._by_subject: dict[Hashable, list[Certificate]] = defaultdict(list)
        self._by_key: dict[bytes, list[Certificate]] = defaultdict(list)
        self._paths: dict[Certificate, list[Path]] = {}
        self._steps_left = MAX_STEPS_IN_ALL
        self.add(self.anchors)
        self.add(others)

    def add(self, certificates: Iterable[Certificate]) -> None:
        for certificate in certificates:
            if certificate not in self.certificates and is_readable(certificate):
                self.certificates[certificate] = None
                self._by_subject[certificate.subject.comparable].append(certificate)
                self._by_key[certificate.public_key.identifier].append(certificate)
                self._paths.clear()

    def named(self, name: Name | bytes) -> list[Certificate]:
        """The certificates with this subject, or this hash of their key. Anchors come first."""
        return (
            self._by_subject.get(name.comparable, [])
            if isinstance(name, Name)
            else self._by_key.get(name, [])
        )

    def paths(self, certificate: Certificate) -> list[Path]:
        """Shortest first. Only names and signatures have been checked."""
        if certificate in self.anchors:
            return [(certificate,)]
        if certificate not in self._paths:
            self._paths[certificate] = self._search(certificate)
        return self._paths[certificate]

    def obstacle(self, certificate: Certificate) -> BadInput | None:
        """Why a signature on the way up from `certificate` cannot be checked, if that is what ends it."""
        for _ in range(MAX_LENGTH):
            issuers = [found for found in self.named(certificate.issuer) if found != certificate][:MAX_PATHS]
            if issuer := next((found for found in issuers if issued_by(certificate, found)), None):
                certificate = issuer
                continue
            try:
                for found in issuers:
                    _ = identifiers.read_signature(certificate.signature_algorithm), found.public_key.loaded
            except BadInput as error:
                return None if error.reason.startswith("DER_") else error
            break
        return None

    def _search(self, certificate: Certificate) -> list[Path]:
        found: list[Path] = []
        unfinished: deque[Path] = deque([(certificate,)])
        stop_at = max(self._steps_left - MAX_STEPS, 0)
        while unfinished and len(found) < MAX_PATHS and self._steps_left > stop_at:
            path = unfinished.popleft()
            for issuer in self._candidates(path):
                if self._steps_left == stop_at:
                    return found
                self._steps_left -= 1
                if not issued_by(path[-1], issuer):
                    continue
                if issuer in self.anchors:
                    found.append((*path, issuer))
                elif len(path) + 1 < MAX_LENGTH:
                    unfinished.append((*path, issuer))
        return found

    def _candidates(self, path: Path) -> list[Certificate]:
        # A key identifier is only a hint, as CAs compute it in more than one way.
        wanted = path[-1].authority_key_identifier
        fitting = (issuer for issuer in self.named(path[-1].issuer) if issuer not in path)
        return sorted(fitting, key=lambda issuer: issuer.subject_key_identifier != wanted)
