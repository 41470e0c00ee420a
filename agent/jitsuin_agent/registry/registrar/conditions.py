"""What the registrar's status numbers mean (notice, part 6, 4 (3), note 11; part 7, notes 6)."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from enum import Enum

from jitsuin._language import tr
from jitsuin_agent.pki.clock import JAPAN
from jitsuin_agent.pki.revocation import Reason


class State(Enum):
    GOOD = "good"
    SUSPENDED = "suspended"
    REVOKED = "revoked"
    UNKNOWN = "unknown"


class Condition(Enum):
    """The table's seven rows in order, valued by CRLReason and OcspStatusCode."""

    DISCONTINUED = (Reason.CESSATION_OF_OPERATION, 1)
    REGISTRATION_CHANGED = (Reason.AFFILIATION_CHANGED, 2)
    REGISTRY_ACCIDENT = (Reason.CA_COMPROMISE, 4)
    WITHDRAWN_BY_REGISTRAR = (Reason.CESSATION_OF_OPERATION, 2)
    CHANGE_PENDING = (Reason.CERTIFICATE_HOLD, 2)
    SUSPENDED_BY_HOLDER = (Reason.CERTIFICATE_HOLD, 1)
    SUSPENDED_AND_CHANGE_PENDING = (Reason.CERTIFICATE_HOLD, 3)


@dataclass(frozen=True)
class Meaning:
    """A state, with a stable code for its cause and the cause in plain words."""

    state: State
    reason: str
    explanation: str


_WORDS = {
    Condition.DISCONTINUED: tr(
        "The holder filed to end the certificate's use (使用廃止の届出). That is final."
    ),
    Condition.REGISTRATION_CHANGED: tr(
        "Something that the certificate states, such as the company's name, address or representative, has "
        "been changed in the register. A new certificate is needed."
    ),
    Condition.REGISTRY_ACCIDENT: tr(
        "The registrar withdrew the certificate because of an accident at the registry office. "
        "Ask the office for a new one."
    ),
    Condition.WITHDRAWN_BY_REGISTRAR: tr(
        "The registrar found it no longer right to vouch for the certificate, for a cause other than an "
        "accident at the registry office. Ask the office why."
    ),
    Condition.CHANGE_PENDING: tr(
        "The registry office is examining an application that would change what the certificate states. "
        "It is revoked if the change is registered, and good again if the application is rejected."
    ),
    Condition.SUSPENDED_BY_HOLDER: tr(
        "The holder suspended the certificate (使用休止の届出). Resuming takes a filing at the registry office."
    ),
    Condition.SUSPENDED_AND_CHANGE_PENDING: tr(
        "The holder suspended the certificate, and the registry office is also examining an application that "
        "would change what it states. It is good again only when both have ended."
    ),
}
# A list has no OcspStatusCode, so there two of the reasons stand for several rows.
_LISTED = {
    Reason.CESSATION_OF_OPERATION: Meaning(
        State.REVOKED,
        "DISCONTINUED_OR_WITHDRAWN",
        tr("The holder ended the certificate's use, or the registrar withdrew it. Only OCSP says which."),
    ),
    Reason.CERTIFICATE_HOLD: Meaning(
        State.SUSPENDED,
        "ON_HOLD",
        tr(
            "The holder suspended the certificate, or a change to the register is being examined, or both. "
            "Only OCSP says which."
        ),
    ),
}
_AUTHORITY_WORDS = {
    Reason.KEY_COMPROMISE: tr("the bridge CA's key was compromised"),
    Reason.CA_COMPROMISE: tr("the registrar's key was compromised"),
    Reason.AFFILIATION_CHANGED: tr("what it states has changed"),
    Reason.CESSATION_OF_OPERATION: tr("the cross-certification was ended"),
}


def of_pair(crl_reason: Reason | None, status_code: int | None) -> Meaning:
    """A certificate that OCSP calls revoked."""
    for condition in Condition:
        if condition.value == (crl_reason, status_code):
            return Meaning(_state(crl_reason), condition.name, _WORDS[condition])
    return Meaning(
        _state(crl_reason),
        "CAUSE_NOT_IN_NOTICE",
        tr(
            "The registrar does not vouch for the certificate, with a cause that the notice does not list. "
            "Ask the registry office."
        ),
    )


def of_listing(crl_reason: Reason | None) -> Meaning:
    """A certificate on the CRL."""
    if crl_reason in _LISTED:
        return _LISTED[crl_reason]
    return of_pair(crl_reason, next((row.value[1] for row in Condition if row.value[0] == crl_reason), None))


def of_authority_listing(crl_reason: Reason | None) -> Meaning:
    """A CA's certificate on the ARL, or a certificate issued under it."""
    cause = _AUTHORITY_WORDS.get(crl_reason or Reason.UNSPECIFIED, tr("the notice does not list the cause"))
    return Meaning(
        State.REVOKED,
        "AUTHORITY_REVOKED",
        tr("The certification authority's certificate is revoked: {cause}.", cause=cause),
    )


def _state(crl_reason: Reason | None) -> State:
    return State.SUSPENDED if crl_reason == Reason.CERTIFICATE_HOLD else State.REVOKED


def last_question(not_after: datetime) -> datetime:
    """Part 6, 2: a past time can be asked about until the seventh day after the certificate's last."""
    return datetime.combine(not_after.astimezone(JAPAN).date() + timedelta(days=7), time(23, 59, 59), JAPAN)
