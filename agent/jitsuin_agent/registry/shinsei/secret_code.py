"""The code that suspends a certificate (識別符号; notice part 1, note 8).

It must be typed again, perhaps years later and into other software, so it is never trimmed or converted.
No message tells any character of it.
"""

import hmac
from dataclasses import dataclass, field

from jitsuin._language import join, tr
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.registry.shinsei.charsets import LATIN

MIN_LENGTH = 8
MAX_LENGTH = 64

# A Japanese keyboard's ¥ and ‾ keys give the bytes 5C and 7E, which reach us as \ and ~.
_CODES = {
    **{character: code for character, code in LATIN.codes.items() if character != " "},
    "\\": b"\\",
    "~": b"~",
}


@dataclass(frozen=True)
class SecretCode:
    """A code that the notice allows, as the bytes that a file hashes and a suspension encrypts."""

    encoded: bytes = field(repr=False)

    @classmethod
    def parse(cls, typed: str) -> "SecretCode":
        if faults := secret_code_faults(typed):
            raise BadInput(
                faults[0].reason, join(" ", (fault.message for fault in faults)), field="secret_code"
            )
        return cls(b"".join(_CODES[character] for character in typed))

    @property
    def digest(self) -> Digest:
        return Hash.SHA256.of(self.encoded)

    def matches(self, digest: Digest) -> bool:
        return hmac.compare_digest(digest.algorithm.of(self.encoded).value, digest.value)


def secret_code_faults(typed: str) -> list[Finding]:
    faults = []
    if not MIN_LENGTH <= len(typed) <= MAX_LENGTH:
        state = tr("too long") if len(typed) > MAX_LENGTH else tr("too short") if typed else tr("empty")
        message = tr(
            "The secret code is {state}. It must have {min_length} to {limit} characters.",
            state=state,
            min_length=MIN_LENGTH,
            limit=MAX_LENGTH,
        )
        faults.append(Finding("SECRET_CODE_LENGTH", message, "secret_code"))
    if places := [at for at, character in enumerate(typed[:MAX_LENGTH], 1) if character not in _CODES]:
        more = tr(", like {count} more,", count=len(places) - 1) if len(places) > 1 else ""
        message = tr(
            "Character {position} of the secret code{more} is not allowed, and the code is never converted. "
            "Use half-width letters, digits and punctuation, with no space in it and no empty line after it.",
            position=places[0],
            more=more,
        )
        faults.append(Finding("SECRET_CODE_CHARACTER", message, "secret_code", position=places[0]))
    return faults
