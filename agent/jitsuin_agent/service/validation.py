"""The validator and the extender for one call, from the settings and the caller's `TrustOptions`.

Reading the caller's files can take a while, so call these in a thread.
"""

from dataclasses import replace

from jitsuin.v1.report_pb2 import TrustOptions
from jitsuin_agent.documents.messages.common import read_time
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki.certificate import read_certificates
from jitsuin_agent.pki.timestamp_client import TimestampClient
from jitsuin_agent.pki.validation.cache import RevocationCache
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.validation.fetching import RevocationSource
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.supplied import read_evidence
from jitsuin_agent.pki.validation.validator import Validator
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.rights import LOCAL, Caller
from jitsuin_agent.settings.sections.network import NetworkSettings
from jitsuin_agent.settings.sections.revocation import Fetch, RevocationSettings
from jitsuin_agent.settings.sections.timestamp import TimestampSettings
from jitsuin_agent.settings.sections.trust import TrustSettings

MAX_SUPPLIED = 1000
"""Files in each field of `TrustOptions`, and certificates, CRLs and answers in them."""
_BARRED = "The agent asks no CA under an anchor that this caller brings: see `fetch` under [revocation]."
_NEVER = "The agent is set to ask no CA: see `fetch` under [revocation]."


def validator(agent: Agent, options: TrustOptions, caller: Caller) -> Validator:
    configured = agent.derived(_validator)
    with blame("anchors"):
        _require_few(len(options.anchors))
        anchors = tuple(found for file in options.anchors for found in read_certificates(file))
        _require_few(len(anchors))
    with blame("evidence"):
        _require_few(len(options.evidence))
        data = ValidationData.join([read_evidence(file) for file in options.evidence])
        _require_few(len(list(data.encodings())))
    own = configured.policy
    policy = replace(
        own,
        anchors=anchors or own.anchors,
        # An anchor that the caller sets aside can still complete a path to one that the caller chose.
        data=ValidationData.join([data, own.data, ValidationData(own.anchors if anchors else ())]),
        at=read_time(options.at, "at") if options.HasField("at") else None,
        waive_revocation=options.waive_revocation,
    )
    if options.offline or configured.source is None:
        return Validator(policy)
    if set(anchors) <= set(own.anchors) or _may_choose_addresses(agent.settings, caller):
        return Validator(policy, configured.source)
    return Validator(replace(policy, why_offline=_BARRED))


def extender(agent: Agent, options: TrustOptions, caller: Caller) -> Extender:
    """`offline` concerns revocation data only, and `at` and `waive_revocation` have no effect."""
    base, settings = validator(agent, options, caller), agent.settings.get(TimestampSettings)
    network = agent.settings.get(NetworkSettings).network
    tsa = None
    if settings.url:
        tsa = TimestampClient(settings.url, network, settings.policy, settings.credentials)
    return Extender(base, tsa, settings.hash)


def _may_choose_addresses(settings: Settings, caller: Caller) -> bool:
    """Whoever brings an anchor also chooses the addresses in the certificates under it (design rule 8)."""
    fetch = settings.get(RevocationSettings).fetch
    return fetch is Fetch.ANY_ANCHOR or (fetch is Fetch.LOCAL_ANCHORS and caller is LOCAL)


def _validator(settings: Settings) -> Validator:
    trust, revocation = settings.get(TrustSettings), settings.get(RevocationSettings)
    policy = Policy(
        anchors=trust.anchors,
        data=ValidationData(trust.intermediates),
        grace=revocation.grace,
        max_age=revocation.max_age,
        weak_until=trust.weak_until,
        why_offline=_NEVER if revocation.fetch is Fetch.NEVER else "",
    )
    source = RevocationSource(settings.get(NetworkSettings).network, RevocationCache(revocation.cache_time))
    return Validator(policy, None if revocation.fetch is Fetch.NEVER else source)


def _require_few(count: int) -> None:
    if count > MAX_SUPPLIED:
        raise BadInput(
            "TOO_LARGE", f"At most {MAX_SUPPLIED:,} certificates, CRLs and OCSP answers can be supplied."
        )
