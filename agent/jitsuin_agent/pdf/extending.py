"""Bringing signatures to PAdES T, LT or LTA, and renewing an archive (ETSI EN 319 142-1, 5.4 and 6.3).

A signature cannot change once it is in the file, so all of this is appended.
"""

from pyhanko.sign.signers.pdf_byterange import DocumentTimestamp

from jitsuin_agent.errors import BadInput
from jitsuin_agent.pdf.facts import gather
from jitsuin_agent.pdf.fields import MAX_SIGNATURES
from jitsuin_agent.pdf.revision import reading
from jitsuin_agent.pdf.updates import TOKEN_ROOM, Update
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation import embedded
from jitsuin_agent.pki.validation.advice import after_new_timestamp
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import SignatureFacts, ValidationData

_LEVELS = (Level.T, Level.LT, Level.LTA)


def require_level(level: Level, *also: Level) -> None:
    if level not in (*also, *_LEVELS):
        choices = ", ".join(choice.value for choice in (*also, *_LEVELS))
        raise BadInput(
            "LEVEL_UNSUPPORTED",
            f"A PDF cannot be brought to {level.value}. Choose one of {choices}.",
            field="level",
        )


def extend(data: bytes, level: Level, extender: Extender) -> bytes:
    require_level(level)
    signatures = gather(data, extender.certificates)
    if not signatures:
        raise BadInput("NOT_A_SIGNATURE", "The PDF holds no signature. Sign it first.")
    for signature in signatures:
        extender.require_fit(signature)
    unstamped = not all(signature.level.has_timestamp for signature in signatures)
    if unstamped:
        extender.require_ready(level, ())
        data = _stamp(data, extender)
    with after_new_timestamp(unstamped):
        return complete(data, level, extender)


def complete(data: bytes, level: Level, extender: Extender, *, only: str = "") -> bytes:
    """From T up to `level`, for the signature in the field `only`, or for all."""

    def chosen(data: bytes) -> list[SignatureFacts]:
        return [found for found in gather(data, extender.certificates) if only in ("", found.identifier)]

    if level.has_values:
        signatures = chosen(data)
        missing = ValidationData.join([extender.missing_data(signature) for signature in signatures])
        signers = [found.certificate for found in signatures if found.certificate and found.level is Level.T]
        data = _store(data, ValidationData(tuple(signers)) + missing)
    if level.is_archive:
        data = _stamp(data, extender)
        signature = chosen(data)[-1]
        if token := signature.timestamps[-1].token:
            data = _store(
                data, extender.stamp_evidence(token, signature).data - embedded.in_signature(signature)
            )
    return data


def _store(data: bytes, added: ValidationData) -> bytes:
    if not added:
        return data
    with reading():
        update = Update(data)
        update.store(added)
        return update.finish()


def _stamp(data: bytes, extender: Extender) -> bytes:
    with reading():
        update = Update(data)
        signed = sum(field.value is not None for field in update.fields)
        cms.require_at_most(signed + 1, MAX_SIGNATURES, "signatures and document time-stamps")
        field = update.add_field(update.free_name("Timestamp"))
        update.declare_pades()
    value = DocumentTimestamp(bytes_reserved=2 * TOKEN_ROOM)  # type: ignore[no-untyped-call]
    return update.finish_signed(field, value, extender.hash, lambda digest: extender.stamp(digest).raw)
