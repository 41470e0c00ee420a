"""The part of the settings that concerns document workers."""

from jitsuin_agent.documents.limits import Limits
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.common import timestamp
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.sections.documents import DocumentSettings
from jitsuin_agent.settings.sections.revocation import Fetch, RevocationSettings
from jitsuin_agent.settings.sections.timestamp import TimestampSettings
from jitsuin_agent.settings.sections.trust import TrustSettings


def worker_limits(settings: Settings) -> Limits:
    return Limits(**vars(settings.get(DocumentSettings)))


def worker_settings(settings: Settings) -> pb.Settings:
    """The settings that a worker gets. No address or credential is among them."""
    trust, revocation = settings.get(TrustSettings), settings.get(RevocationSettings)
    tsa = settings.get(TimestampSettings)
    return pb.Settings(
        anchors=[anchor.raw for anchor in trust.anchors],
        intermediates=[issuer.raw for issuer in trust.intermediates],
        grace_seconds=int(revocation.grace.total_seconds()),
        max_age_seconds=int(revocation.max_age.total_seconds()),
        weak_until=timestamp(trust.weak_until),
        never_fetch=revocation.fetch is Fetch.NEVER,
        has_tsa=bool(tsa.authorities),
        timestamp_hash=tsa.hash.value,
    )
