"""The two character sets of the notice (part 1, notes 4 and 6), in their Shift_JIS encoding.

Python's codecs cannot judge either: both take half-width characters, and `cp932` takes 髙 and ① too.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from jitsuin._language import tr

# Windows gives six cells other code points than JIS does, and Apple's systems a seventh.
OTHER_SPELLINGS = {
    "\uff5e": "\u301c",  # 8160, wave dash
    "\u2225": "\u2016",  # 8161, double vertical line
    "\uff0d": "\u2212",  # 817C, minus
    "\uffe0": "\u00a2",  # 8191, cent
    "\uffe1": "\u00a3",  # 8192, pound
    "\uffe2": "\u00ac",  # 81CA, not
    "\u2014": "\u2015",  # 815C, dash
}


@dataclass(frozen=True)
class Charset:
    """A set whose characters all take `width` bytes."""

    name: str
    width: int
    codes: Mapping[str, bytes]

    def __contains__(self, character: str) -> bool:
        return character in self.codes

    def holds(self, text: str) -> bool:
        return all(character in self.codes for character in text)

    def encode(self, text: str) -> bytes:
        """The bytes of `text`, which this set must hold."""
        return b"".join(self.codes[character] for character in text)

    def decode(self, data: bytes) -> str | None:
        """The text of `data`, or None if any of it is outside this set."""
        try:
            return "".join(
                self._characters[data[at : at + self.width]] for at in range(0, len(data), self.width)
            )
        except KeyError:
            return None

    @cached_property
    def _characters(self) -> dict[bytes, str]:
        return {code: character for character, code in self.codes.items()}


def _two_byte_cells() -> Iterator[tuple[str, bytes]]:
    for lead in (*range(0x81, 0xA0), *range(0xE0, 0xEB)):
        for trail in range(0x40, 0xFD):
            code = bytes((lead, trail))
            try:
                yield code.decode("shift_jis"), code
            except UnicodeDecodeError:
                continue


JIS_X_0208 = Charset("JIS X 0208", 2, dict(_two_byte_cells()))
LATIN = Charset(
    tr("the Latin half of JIS X 0201"),
    1,
    {{0x5C: "¥", 0x7E: "‾"}.get(code, chr(code)): bytes((code,)) for code in range(0x20, 0x7F)},
)


def respell(text: str) -> str:
    """`text` with the disputed cells spelt as JIS spells them, so that two names can be compared."""
    return "".join(OTHER_SPELLINGS.get(character, character) for character in text)
