"""From text as people type it to text that the registry takes, without changing which character is meant.

Unicode normalisation is never applied to a whole text: NFC replaces compatibility ideographs, and NFKC also
turns ㈱ into (株) and ① into 1. Each change here is to another width or spelling of the same character.
"""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from jitsuin._language import join, tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.registry.shinsei import charsets, replacements
from jitsuin_agent.registry.shinsei.charsets import Charset

_SPACES = " \u00a0\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000"
_LINE_ENDS = "\n\v\f\r\x85\u2028\u2029"
# These come along with text copied from a web page or a Windows dialog, and draw nothing.
_INVISIBLE = frozenset("\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\ufeff")
_BLANK = "".join((_SPACES, _LINE_ENDS, "\t", *_INVISIBLE))
_HALF_WIDTH_MARKS = {"ﾞ": "\u3099", "ﾟ": "\u309a"}
_WIDE_ASCII = {chr(code): chr(code + 0xFEE0) for code in range(0x21, 0x7F)}


@dataclass(frozen=True)
class Script:
    """A character set, and the other forms of its characters."""

    charset: Charset
    forms: Mapping[str, str]
    advice: str
    """What to do about a character that has no usual replacement."""

    def spell(self, text: str) -> str:
        return "".join(self.forms.get(character, character) for character in text)

    def suggest(self, character: str) -> str:
        spelt = map(self.spell, replacements.candidates(character))
        return next(filter(self.charset.holds, spelt), "")


JAPANESE = Script(
    charsets.JIS_X_0208,
    {
        **{narrow: charsets.respell(wide) for narrow, wide in _WIDE_ASCII.items()},
        **{chr(code): unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF61, 0xFF9E)},
        **charsets.OTHER_SPELLINGS,
        **dict.fromkeys(_SPACES, "\u3000"),
        # JIS X 0208 has curled quotation marks only.
        **dict.fromkeys("'＇", "’"),
        **dict.fromkeys('"＂', "”"),
        "¥": "￥",
        "‾": "￣",
        "\u2011": "\u2010",
    },
    tr("Write a similar character that it has, or the reading in katakana."),
)
ROMAN = Script(
    charsets.LATIN,
    {
        **{wide: narrow for narrow, wide in _WIDE_ASCII.items()},
        **dict.fromkeys(_SPACES, " "),
        **dict.fromkeys("‘’", "'"),
        **dict.fromkeys("“”", '"'),
        **dict.fromkeys("\u2010\u2011\u2212", "-"),
        "￥": "¥",
        "￣": "‾",
    },
    tr("Use Latin letters, digits, punctuation and spaces."),
)


@dataclass(frozen=True)
class Piece:
    """One character with any marks on it: where and how it was typed, and what it becomes."""

    position: int
    typed: str
    final: str


@dataclass(frozen=True)
class Converted:
    """A field after conversion. A faulty character stays in it as typed."""

    pieces: tuple[Piece, ...]
    conversions: tuple[Finding, ...]
    faults: tuple[Finding, ...]

    @property
    def text(self) -> str:
        return "".join(piece.final for piece in self.pieces)


def convert(typed: str, script: Script, field: str) -> Converted:
    start, end = len(typed) - len(typed.lstrip(_BLANK)), len(typed.rstrip(_BLANK))
    opening_quotes = _opening_quotes(typed) if script is JAPANESE else set()
    pieces, conversions, faults = [], [], []
    for at, cluster in _clusters(typed):
        if not start <= at < end or cluster in _INVISIBLE:
            message = tr("{character} was left out.", character=describe(cluster, at + 1))
            conversions.append(Finding("CHARACTER_REMOVED", message, field, cluster, at + 1))
            continue
        final = "“" if at in opening_quotes and len(cluster) == 1 else _compose(script.spell(cluster))
        if not script.charset.holds(final):
            faults.append(character_fault(cluster, at + 1, script, field))
            final = cluster
        elif final != cluster:
            message = tr(
                "{character} became {result} ({code_points}).",
                character=describe(cluster, at + 1),
                result=_show(final),
                code_points=_code_points(final),
            )
            conversions.append(Finding("CHARACTER_CONVERTED", message, field, cluster, at + 1, final))
        pieces.append(Piece(at + 1, cluster, final))
    return Converted(tuple(pieces), tuple(conversions), tuple(faults))


def as_it_stands(text: str, script: Script, field: str) -> Converted:
    """Check text that is already in a file, where nothing can be converted."""
    pieces = tuple(Piece(at + 1, character, character) for at, character in enumerate(text))
    outside = (piece for piece in pieces if piece.final not in script.charset)
    return Converted(pieces, (), tuple(character_fault(p.typed, p.position, script, field) for p in outside))


def character_fault(cluster: str, position: int, script: Script, field: str) -> Finding:
    suggestion = script.suggest(cluster)
    outside = tr("is outside {charset}, which the registry requires.", charset=script.charset.name)
    if unicodedata.category(cluster[0]) in ("Cc", "Cf", "Zl", "Zp"):
        reason, cause, advice = "CONTROL_CHARACTER", tr("cannot be part of the text."), tr("Remove it.")
    elif any("VARIATION SELECTOR" in unicodedata.name(part, "") for part in cluster):
        reason, cause = (
            "VARIATION_SELECTOR",
            tr("has a variation selector, which the registry cannot record."),
        )
        advice = (
            tr("Write plain {suggestion} instead.", suggestion=suggestion) if suggestion else script.advice
        )
    else:
        reason, cause = "CHARACTER_NOT_ALLOWED", outside
        advice = tr("Write {suggestion} instead.", suggestion=suggestion) if suggestion else script.advice
        if unicodedata.name(cluster[0], "").startswith(("CJK", "KANGXI")) and suggestion:
            # The two may look the same on screen, so the code point is what tells them apart.
            advice = tr(
                "Write {suggestion} ({code_points}) instead, or the name in katakana.",
                suggestion=suggestion,
                code_points=_code_points(suggestion),
            )
    message = join(" ", (describe(cluster, position), cause, advice))
    return Finding(reason, message, field, cluster, position, suggestion)


def describe(cluster: str, position: int) -> str:
    """Such as "髙 (U+9AD9, character 1)". What a terminal would act on is named, not shown."""
    return tr(
        "{character} ({code_points}, character {position})",
        character=_show(cluster),
        code_points=_code_points(cluster),
        position=position,
    )


def _show(cluster: str) -> str:
    if cluster[0] in _SPACES:
        return tr("a space")
    if cluster[0] in _LINE_ENDS:
        return tr("a line end")
    if cluster[0] == "\t":
        return tr("a tab")
    return cluster if cluster.isprintable() else tr("an unprintable character")


def _code_points(text: str) -> str:
    return " ".join(f"U+{ord(character):04X}" for character in text)


def _clusters(text: str) -> Iterator[tuple[int, str]]:
    """Each character with the marks and variation selectors that follow it, and its index."""
    start = 0
    for at in range(1, len(text) + 1):
        if at == len(text) or not _is_mark(text[at]) or text[start] in _BLANK:
            yield start, text[start:at]
            start = at


def _is_mark(character: str) -> bool:
    return character in _HALF_WIDTH_MARKS or unicodedata.category(character)[0] == "M"


def _compose(cluster: str) -> str:
    """Join a letter and its mark, where Unicode has one character for the two."""
    if len(cluster) != 2:
        return cluster
    composed = unicodedata.normalize("NFC", cluster[0] + _HALF_WIDTH_MARKS.get(cluster[1], cluster[1]))
    return composed if len(composed) == 1 else cluster


def _opening_quotes(text: str) -> set[int]:
    """The index of the first of each pair of straight quotation marks."""
    quotes = [at for at, character in enumerate(text) if character in '"＂']
    return set(quotes[:-1:2])
