"""Bringing signatures to PAdES T, LT or LTA, and renewing an archive (ETSI EN 319 142-1, 5.4 and 6.3).

A signature cannot change once it is in the file, so all of this is appended.
"""

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pdf.facts import gather
from jitsuin_agent.pdf.file.revision import reading
from jitsuin_agent.pdf.updates import TOKEN_ROOM, Update
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation import embedded
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import SignatureFacts, ValidationData

_LEVELS = (Level.T, Level.LT, Level.LTA)


def require_level(level: Level, *also: Level) -> None:
    if level not in (*also, *_LEVELS):
        choices = ", ".join(choice.value for choice in (*also, *_LEVELS))
        raise BadInput(
            "LEVEL_UNSUPPORTED",
            tr(
                "A PDF cannot be brought to {level}. Choose one of {choices}.",
                level=level.value,
                choices=choices,
            ),
            field="level",
        )


def extend(data: bytes, level: Level, extender: Extender, password: str = "") -> bytes:
    """Bring every signature to T, LT or LTA. Asking for LTA again renews the archive."""
    require_level(level)
    signatures = gather(data, extender.certificates, password)
    if not signatures:
        raise BadInput("NOT_A_SIGNATURE", tr("The PDF holds no signature. Sign it first."))
    for signature in signatures:
        extender.require_fit(signature)
    unstamped = not all(signature.level.has_timestamp for signature in signatures)
    if unstamped:
        extender.require_ready(level, ())
    for signature in signatures:
        extender.require_evidence(level, signature)
    extender.reserve_stamps(unstamped + level.is_archive)
    if unstamped:
        data = stamp(data, extender, password)
    return complete(data, level, extender, password)


def complete(data: bytes, level: Level, extender: Extender, password: str, *, only: str = "") -> bytes:
    """From T up to `level`, for the signature in the field `only`, or for all."""

    def chosen(data: bytes) -> list[SignatureFacts]:
        return [
            found for found in gather(data, extender.certificates, password) if only in ("", found.identifier)
        ]

    if level.has_values:
        signatures = chosen(data)
        missing = ValidationData.join([extender.missing_data(signature) for signature in signatures])
        signers = [found.certificate for found in signatures if found.certificate and found.level is Level.T]
        data = _store(data, ValidationData(tuple(signers)) + missing, password)
    if level.is_archive:
        data = stamp(data, extender, password)
        signature = chosen(data)[-1]
        if token := signature.timestamps[-1].token:
            data = _store(
                data,
                extender.stamp_evidence(token, signature).data - embedded.in_signature(signature),
                password,
            )
    return data


def _store(data: bytes, added: ValidationData, password: str) -> bytes:
    if not added:
        return data
    with reading(data):
        update = Update(data, password)
        update.store(added)
        return update.finish()


def stamp(data: bytes, extender: Extender, password: str = "") -> bytes:
    """Append a document time-stamp, whether or not the PDF is signed."""
    with reading(data):
        update = Update(data, password)
        field = update.add_field(update.free_name("Timestamp"))
        value = update.add_signature(field, {"/Type": "/DocTimeStamp", "/SubFilter": "/ETSI.RFC3161"})
        update.declare_pades()
    stamped = update.finish_signed(
        value, TOKEN_ROOM, extender.hash, lambda digest: extender.stamp(digest).raw
    )
    extender.keep(lambda: stamped)
    return stamped
