"""What to tell a caller whose signature lacks revocation data."""

from collections.abc import Iterator
from contextlib import suppress

from jitsuin._language import join, tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import crl
from jitsuin_agent.pki.profiles import describe
from jitsuin_agent.pki.validation import weak
from jitsuin_agent.pki.validation.paths import Path
from jitsuin_agent.pki.validation.revocation_status import ValidationContext

_JPKI = tr(
    "J-LIS gives revocation data for My Number cards only to verifiers that it has approved (署名検証者). "
    "Supply a CRL from such a verifier, or have one make the check."
)


def for_missing_data(path: Path, context: ValidationContext) -> str:
    """What was met for `path[0]` and could not be used, and how to get data that can be."""
    return join(" ", (*list(dict.fromkeys(_obstacles(path, context)))[:3], _way_out(path, context)))


def _obstacles(path: Path, context: ValidationContext) -> Iterator[str]:
    certificate = path[0]
    if any(point.crl_issuers for point in crl.points(certificate)):
        yield tr("It names an indirect CRL, which is not supported.")
    for found in context.statements.crls_for(certificate):
        with suppress(BadInput):
            if obstacle := _crl_obstacle(found, path, context):
                yield obstacle
    if responder := context.signed_statements.unauthorised_responder(path):
        yield (
            tr(
                "The OCSP responder {subject} answered, but that CA did not certify it. "
                "It counts only if its own certificate is a trust anchor.",
                subject=responder.subject,
            )
        )


def _crl_obstacle(found: crl.Crl, path: Path, context: ValidationContext) -> str:
    if found.scope.indirect:
        return tr("A CRL at hand is indirect, which is not supported.")
    if oid := found.unknown_extension or found.unknown_entry_extension:
        return tr("A CRL at hand has the critical extension {oid}, which is not supported.", oid=oid)
    if not (reasons := found.reasons_covered(path[0])):
        return tr("A CRL at hand is for other certificates.")
    try:
        names = weak.weaknesses([found.algorithm.hash], [])
    except BadInput as error:
        return tr("A CRL at hand cannot be checked. {error}", error=error)
    if not weak.tolerated(names, context.horizon, context.policy):
        return tr("A CRL at hand is signed with {names}, which is weak.", names=names[0])
    if any(found in signed.statement.sources for signed in context.signed_statements.about(path)):
        return (
            "" if reasons == crl.ALL_REASONS else tr("A CRL at hand covers only some reasons for revocation.")
        )
    if found.base_number is not None:
        return tr("A CRL at hand is a delta CRL, and needs the complete CRL that it updates.")
    if found.this_update > path[0].not_after:
        return tr("A CRL at hand was issued after the certificate expired, and may have dropped it.")
    return tr(
        "A CRL at hand is not signed by a key that may sign this CA's CRLs. "
        "If the CA has another key, supply its certificate."
    )


def _way_out(path: Path, context: ValidationContext) -> str:
    fetcher, issuer = context.fetcher, path[0].issuer
    if describe(path[0]).jpki_environment:
        return (
            join(" ", (fetcher.failure(*path[:2]), _JPKI))
            if fetcher and fetcher.met_outage(*path[:2])
            else _JPKI
        )
    if fetcher:
        return fetcher.failure(*path[:2])
    if context.policy.why_offline:
        return tr(
            "{why_offline} Supply a CRL of {issuer}.", why_offline=context.policy.why_offline, issuer=issuer
        )
    if context.policy.is_extending:
        return tr("Let the agent go online, or supply a CRL of {issuer}.", issuer=issuer)
    return tr("Verify online, or supply a CRL of {issuer}.", issuer=issuer)
