"""Who may sign revocation data for a certificate (RFC 5280, 6.3.3, and RFC 6960, 4.2.2.2)."""

from collections.abc import Iterator
from dataclasses import dataclass

from jitsuin_agent.pki import ocsp
from jitsuin_agent.pki.certificate import Certificate, KeyUsage
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.validation.constraints import may_issue, violation
from jitsuin_agent.pki.validation.paths import CertificatePool, Path, is_readable, issued_by
from jitsuin_agent.pki.validation.statements import Source, Statement, StatementPool

MAX_NAMESAKES = 16
"""Certificates of one name that are tried, besides anchors."""


@dataclass(frozen=True)
class SignedStatement:
    statement: Statement
    signers: tuple[Path, ...]
    """The paths of those who signed it and may speak for the certificate. There is at least one."""


class SignedStatements:
    """The statements about each certificate that someone with authority signed, newest first."""

    def __init__(self, certificates: CertificatePool, statements: StatementPool) -> None:
        self._certificates, self._statements = certificates, statements
        self._known: dict[Path, list[SignedStatement]] = {}

    def add(self, source: Source) -> None:
        if source.raw not in self._statements.sources:
            self._statements.add(source)
            if isinstance(source, ocsp.OcspResponse):
                self._certificates.add(source.certificates)
            self._known.clear()

    def about(self, path: Path) -> list[SignedStatement]:
        if path not in self._known:
            found = [
                SignedStatement(statement, signers)
                for statement in self._statements.about(path[0], path[1])
                if (signers := tuple(self._signers(statement, path)))
            ]
            self._known[path] = sorted(found, key=lambda one: one.statement.this_update, reverse=True)
        return self._known[path]

    def unauthorised_responder(self, path: Path) -> Certificate | None:
        """For messages: a responder of a CA higher up, whose answer about `path[0]` is at hand."""
        for statement in self._statements.about(path[0], path[1]):
            if isinstance(response := statement.source, ocsp.OcspResponse):
                for above in range(2, len(path)):
                    for responder, *_ in self._delegates(response, path[above:]):
                        if responder not in self._certificates.anchors:
                            return responder
        return None

    def _signers(self, statement: Statement, path: Path) -> Iterator[Path]:
        source = statement.source
        if isinstance(source, Crl):
            yield from self._crl_signers(statement.sources, path)
            return
        for authority in (path[1:], *self._other_keys(path)):
            if source.signed_by(authority[0]):
                yield authority
            else:
                yield from (found for found in self._delegates(source, authority) if found[0] != path[0])
        yield from self._chosen_responders(source, path)

    def _crl_signers(self, crls: tuple[Source, ...], path: Path) -> Iterator[Path]:
        """RFC 5280, 6.3.3, f to h: any key of the issuer's name that has a valid path to the same anchor."""

        def signed(certificate: Certificate) -> bool:
            usage = certificate.key_usage
            # An end entity that merely bears the name, and whose key is unrestricted, is no CRL signer.
            allowed = KeyUsage.CRL_SIGN in usage if usage is not None else may_issue(certificate)
            return allowed and all(crl.signed_by(certificate) for crl in crls)

        if signed(path[1]):
            yield path[1:]
        anchors = (path[-1], *self._newer_anchors(path[1]))
        for other in filter(signed, self._namesakes(path[1])):
            if other in path[1:]:
                yield path[path.index(other) :]
            else:
                paths = self._certificates.paths(other)
                yield from (found for found in paths if found[-1] in anchors and not violation(found))

    def _other_keys(self, path: Path) -> Iterator[Path]:
        """The issuer's other keys that may answer by OCSP, which is stricter than a CRL (RFC 6960, 4.2.2.2).

        They are those that certified the issuer's key, and newer ones that are anchors or that the issuer or
        its parent certified.
        """
        issuer = path[1]
        yield from ((anchor,) for anchor in self._newer_anchors(issuer) if anchor not in path)
        for other in self._namesakes(issuer):
            if other in path[1:]:
                yield path[path.index(other) :]
            elif other.is_ca and other.not_before >= issuer.not_before:
                for above in (path[1:], path[2:]):
                    if above and issued_by(other, above[0]) and not violation((other, *above)):
                        yield (other, *above)

    def _namesakes(self, issuer: Certificate) -> list[Certificate]:
        named = self._certificates.named(issuer.subject)[: len(self._certificates.anchors) + MAX_NAMESAKES]
        return [other for other in named if other != issuer]

    def _newer_anchors(self, issuer: Certificate) -> list[Certificate]:
        """A CA with no certificates between its keys, such as the registrar, has each key as an anchor."""
        return [
            other
            for other in self._namesakes(issuer)
            if other in self._certificates.anchors
            and other.not_before >= issuer.not_before
            and may_issue(other)
        ]

    def _chosen_responders(self, response: ocsp.OcspResponse, path: Path) -> Iterator[Path]:
        """The "local configuration" of RFC 6960: an anchor that is a responder's own certificate.

        One that a CA issued speaks only for what is under that CA.
        """
        for responder in self._certificates.named(response.responder):
            if (
                responder in self._certificates.anchors
                and responder not in path
                and not responder.is_ca
                and _may_answer(responder, response)
                and any(issued_by(responder, issuer) for issuer in (responder, *path[1:]))
            ):
                yield (responder,)

    def _delegates(self, response: ocsp.OcspResponse, authority: Path) -> Iterator[Path]:
        others = self._certificates.named(response.responder)[:MAX_NAMESAKES]
        for responder in dict.fromkeys((*response.certificates, *others)):
            if (
                is_readable(responder)
                and issued_by(responder, authority[0])
                and _may_answer(responder, response)
                and not violation((responder, *authority))
            ):
                yield (responder, *authority)


def _may_answer(responder: Certificate, response: ocsp.OcspResponse) -> bool:
    return (
        response.names(responder)
        and ocsp.OCSP_SIGNING in (responder.extended_key_usage or ())
        and responder.valid_at(response.produced_at)
        and response.signed_by(responder)
    )
