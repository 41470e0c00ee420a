"""Who may sign revocation data for a certificate (RFC 5280, 6.3.3, and RFC 6960, 4.2.2.2)."""

from collections.abc import Iterator
from dataclasses import dataclass

from jitsuin_agent.pki import ocsp
from jitsuin_agent.pki.certificate import Certificate, KeyUsage
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.validation.constraints import may_issue, violation
from jitsuin_agent.pki.validation.paths import CertificatePool, Path, is_readable, issued_by
from jitsuin_agent.pki.validation.statements import Source, Statement, StatementPool

MAX_NAMESAKES = 8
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
            authorities = list(self._authorities(path))
            found = [
                SignedStatement(statement, signers)
                for statement in self._statements.about(path[0], path[1])
                if (signers := tuple(self._signers(statement.source, path, authorities)))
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

    def _authorities(self, path: Path) -> Iterator[Path]:
        """The issuer, and newer keys of the same CA that are anchors or are certified by the same parent."""
        issuer, above, anchors = path[1], path[2:], self._certificates.anchors
        yield path[1:]
        for other in self._certificates.named(issuer.subject)[: len(anchors) + MAX_NAMESAKES]:
            if other in path or other.not_before < issuer.not_before:
                continue
            if other in anchors:
                if may_issue(other):
                    yield (other,)
            elif above and other.is_ca and issued_by(other, above[0]) and not violation((other, *above)):
                yield (other, *above)

    def _signers(self, source: Source, path: Path, authorities: list[Path]) -> Iterator[Path]:
        for authority in authorities:
            usage = authority[0].key_usage
            if isinstance(source, Crl) and usage is not None and KeyUsage.CRL_SIGN not in usage:
                continue
            if source.signed_by(authority[0]):
                yield authority
            elif isinstance(source, ocsp.OcspResponse):
                yield from (found for found in self._delegates(source, authority) if found[0] != path[0])
        if isinstance(source, ocsp.OcspResponse):
            yield from self._chosen_responders(source, path)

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
