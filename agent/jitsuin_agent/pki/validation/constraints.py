"""The parts of path validation (RFC 5280, 6.1) that do not depend on the time, by pyhanko-certvalidator.

They are basic constraints, key usage, name constraints, policies and critical extensions. Validity periods
and revocation are validated apart, so one result serves every time at which a path is validated.
"""

from datetime import timedelta
from functools import lru_cache

from jitsuin._language import tr
from jitsuin_agent.pki import oids
from jitsuin_agent.pki.certificate import Certificate, KeyUsage
from jitsuin_agent.pki.validation.paths import Path
from jitsuin_agent.pki.verdicts import Problem, indeterminate, invalid

_REASON = "CERTIFICATE_PATH_INVALID"
# The package has one class of error for a broken constraint and for the limits of what it can check.
# not for translation
_BEYOND_THE_PACKAGE = (
    "unsupported critical extension",
    "exceeds the size limit",
    "name could not be matched",
)


def may_issue(anchor: Certificate) -> bool:
    """Trusting one signer's own certificate must not make that signer a CA."""
    usage = anchor.key_usage
    if usage is not None and KeyUsage.KEY_CERT_SIGN not in usage:
        return False
    if anchor.is_ca:
        return True
    unmarked = all(found.oid != oids.BASIC_CONSTRAINTS for found in anchor.extensions)
    return unmarked and anchor.subject.matches(anchor.issuer)


@lru_cache(maxsize=512)
def violation(path: Path) -> Problem | None:
    """Why `path` is not allowed or cannot be checked, or None. Its signatures must have been checked."""
    if len(path) == 1:
        return None
    if not may_issue(path[-1]):
        return invalid(_REASON, tr("Its trust anchor is not a CA that may issue certificates"))
    if any(len({found.oid for found in member.extensions}) < len(member.extensions) for member in path[:-1]):
        return invalid(_REASON, tr("A certificate of its path repeats an extension"))

    from pyhanko_certvalidator.errors import ValidationError

    try:
        _validate(path)
    except ValidationError as error:
        cause = "".join(letter for letter in str(error) if letter.isprintable())[:400].rstrip(".")
        return (indeterminate if any(words in cause for words in _BEYOND_THE_PACKAGE) else invalid)(
            _REASON, cause
        )
    except MemoryError:
        raise
    except Exception:  # asn1crypto fails in many ways on an extension that is not well formed.
        return indeterminate(
            _REASON, tr("A certificate of its path has an extension that cannot be read or applied")
        )
    return None


def _validate(path: Path) -> None:
    # The package takes a third of a second to import.
    from asn1crypto import x509
    from pyhanko_certvalidator import ValidationContext, authority, name_trees, policy_decl, sig_validate
    from pyhanko_certvalidator.path import ValidationPath
    from pyhanko_certvalidator.validate import async_validate_path

    class AlreadyChecked(sig_validate.SignatureValidator):
        """The signatures were checked over the bytes as received, which asn1crypto may re-encode."""

        def validate_signature(self, *args: object, **kwargs: object) -> None:
            return

    leaf, *issuers, root = (x509.Certificate.load(member.raw) for member in path)
    # An anchor's limits on names and length bind (RFC 5937). Its policies and dates are no limit here.
    derived = authority.derive_quals_from_cert(root)
    named = derived.standard_parameters or policy_decl.PKIXValidationParams()
    # The package takes a kind of name that is left out as forbidden, where RFC 5280 leaves it free.
    parameters = policy_decl.PKIXValidationParams(
        initial_permitted_subtrees=name_trees.default_permitted_subtrees()
        | (named.initial_permitted_subtrees or {}),
        initial_excluded_subtrees=name_trees.default_excluded_subtrees()
        | (named.initial_excluded_subtrees or {}),
    )
    # Given one length, the package counts down the other too, which is for attribute authorities.
    limits = authority.TrustQualifiers(
        parameters, max_path_length=derived.max_path_length, max_aa_path_length=len(path)
    )
    anchor = authority.CertTrustAnchor(root, limits)
    start = max(member.not_before for member in path[:-1])
    context = ValidationContext(
        trust_roots=[anchor],
        moment=start,
        time_tolerance=max(timedelta(), start - min(member.not_after for member in path[:-1])),
        allow_fetching=False,
        revinfo_policy=policy_decl.CertRevTrustPolicy(policy_decl.NO_REVOCATION),
        algorithm_usage_policy=policy_decl.AcceptAllAlgorithms(),
        signature_validator=AlreadyChecked(),
    )
    # With nothing to fetch it never waits, so it needs no event loop, and works inside another's.
    work = async_validate_path(context, ValidationPath(anchor, issuers[::-1], leaf))
    try:
        work.send(None)
    except StopIteration:
        return
    work.close()
    raise RuntimeError("path validation tried to wait")
