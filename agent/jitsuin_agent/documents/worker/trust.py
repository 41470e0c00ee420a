"""The validator and the extender for one job, from the daemon's settings and the caller's `TrustOptions`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, timedelta
from functools import lru_cache
from itertools import chain, repeat
from typing import TypeVar

from jitsuin._language import tr
from jitsuin.v1.report_pb2 import TrustOptions
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.common import read_time
from jitsuin_agent.documents.messages.values import read_chain
from jitsuin_agent.documents.worker.daemon import Daemon
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.validation import weak
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.supplied import read_evidence
from jitsuin_agent.pki.validation.validator import Validator

MAX_SUPPLIED = 1000
"""Files in each field of `TrustOptions`, and certificates, CRLs and answers in them."""
_BARRED = tr("The agent asks no CA under an anchor that this caller brings: see `fetch` under [revocation].")
_NEVER = tr("The agent is set to ask no CA: see `fetch` under [revocation].")

_T = TypeVar("_T")
_Files = tuple[tuple[bytes, str], ...]
"""Each with its name, if it has one."""


def validator(daemon: Daemon, job: pb.Job, options: TrustOptions) -> Validator:
    """The job's validator. It is offline wherever the daemon would refuse to fetch."""
    settings, own = _configured(daemon.settings)
    anchors, data = _supplied(
        _named(options.anchors, options.anchor_names), _named(options.evidence, options.evidence_names)
    )
    with blame("accept_weak"):
        accept_weak = weak.read_accepted(options.accept_weak)
    policy = replace(
        own,
        anchors=anchors or own.anchors,
        # An anchor that the caller sets aside can still complete a path to one that the caller chose.
        data=ValidationData.join([data, own.data, ValidationData(own.anchors if anchors else ())]),
        at=read_time(options.at, "at") if options.HasField("at") else None,
        waive_revocation=options.waive_revocation,
        accept_weak=accept_weak,
        accept_earlier_evidence=options.accept_earlier_evidence,
    )
    if options.offline or settings.never_fetch:
        return Validator(policy, None, daemon.now)
    if job.fetch_under_any_anchor or set(anchors) <= set(own.anchors):
        return Validator(policy, daemon, daemon.now)
    return Validator(replace(policy, why_offline=_BARRED), None, daemon.now)


def extender(daemon: Daemon, job: pb.Job, options: TrustOptions) -> Extender:
    """`offline` concerns revocation data only, and the exceptions for verifying have no effect."""
    settings, _ = _configured(daemon.settings)
    tsa = daemon if settings.has_tsa else None
    known = read_chain(job.tsa_certificates)
    return Extender(
        validator(daemon, job, options),
        tsa,
        Hash(settings.timestamp_hash),
        tsa_certificates=known,
        reserve_stamps=daemon.reserve_stamps,
    )


@lru_cache(maxsize=1)
def _configured(encoded: bytes) -> tuple[pb.Settings, Policy]:
    settings = pb.Settings.FromString(encoded)
    return settings, Policy(
        anchors=read_chain(settings.anchors),
        data=ValidationData(read_chain(settings.intermediates)),
        grace=timedelta(seconds=settings.grace_seconds),
        max_age=timedelta(seconds=settings.max_age_seconds),
        weak_until=settings.weak_until.ToDatetime(UTC),
        why_offline=_NEVER if settings.never_fetch else "",
    )


# Every item of a batch brings the same files.
@lru_cache(maxsize=1)
def _supplied(anchor_files: _Files, evidence_files: _Files) -> tuple[tuple[Certificate, ...], ValidationData]:
    with blame("anchors"):
        _require_few(len(anchor_files))
        anchors = tuple(found for listed in _read_each(anchor_files, read_certificates) for found in listed)
        _require_few(len(anchors))
    with blame("evidence"):
        _require_few(len(evidence_files))
        data = ValidationData.join(_read_each(evidence_files, read_evidence))
        _require_few(len(list(data.encodings())))
    return anchors, data


def _named(files: Sequence[bytes], names: Sequence[str]) -> _Files:
    return tuple(zip(files, chain(names, repeat("")), strict=False))


def _read_each(files: _Files, read: Callable[[bytes], _T]) -> list[_T]:
    found = []
    for number, (file, name) in enumerate(files, 1):
        try:
            found.append(read(file))
        except BadInput as error:
            shown = "".join(filter(str.isprintable, name[-200:]))
            raise BadInput(
                error.reason,
                tr("{shown}: {error}", shown=shown, error=error)
                if shown
                else tr("File {number}: {error}", number=number, error=error),
            ) from None
    return found


def _require_few(count: int) -> None:
    if count > MAX_SUPPLIED:
        raise BadInput(
            "TOO_LARGE",
            tr("At most {limit:,} certificates, CRLs and OCSP answers can be supplied.", limit=MAX_SUPPLIED),
        )
