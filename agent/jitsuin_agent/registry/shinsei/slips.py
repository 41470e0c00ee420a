"""Text that the notice allows, but that is seldom what the register says. These are warnings."""

import re
from collections.abc import Iterator

from jitsuin._language import tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.registry.shinsei.text import Converted, Piece, describe

_LATIN = "[Ａ-Ｚａ-ｚ０-９＆’，．\u2212\u2010・]"
_DIGIT = "[０-９〇一二三四五六七八九十]"
_COMPARE = tr("Compare it with the register (登記事項証明書).")

_SPACE = re.compile("\u3000+")
_BETWEEN_LATIN_WORDS = re.compile(f"(?<={_LATIN})\u3000(?={_LATIN})")
_ABBREVIATION = re.compile("（[株有同資名]）")
_POSTAL_CODE = re.compile("〒|^[０-９]{3}[\u2212\u2010\u2015ー]?[０-９]{4}")
_LOOK_ALIKES = (
    (re.compile(f"(?<={_DIGIT})ー(?={_DIGIT})"), tr("is a long-vowel mark between numbers"), "\u2212"),
    (re.compile(f"(?<=[ァ-ヴ])[\u2212\u2010\u2015](?!{_LATIN})"), tr("is a dash after katakana"), "ー"),
    (re.compile("(?<=[ぁ-んァ-ヶ])[゛゜]"), tr("is a voicing mark that stands apart from its letter"), ""),
    (
        re.compile("[？〓]+"),
        tr("may stand for a character that was lost when the text was saved or copied"),
        "",
    ),
    (re.compile("＼"), tr("is taken as a backslash, though Japanese fonts may draw it as a yen sign"), "￥"),
)


def warnings(converted: Converted, field: str) -> Iterator[Finding]:
    # One character for each piece, so that a match leads back to the position as typed.
    text = "".join(piece.final[0] for piece in converted.pieces)

    def warning(reason: str, piece: Piece, cause: str, suggestion: str = "") -> Finding:
        message = tr(
            "{character} {cause}. {advice}",
            character=describe(piece.typed, piece.position),
            cause=cause,
            advice=_COMPARE,
        )
        return Finding(reason, message, field, piece.typed, piece.position, suggestion)

    for match in _SPACE.finditer(text):
        if field != "corporate_name" or not _BETWEEN_LATIN_WORDS.match(text, match.start()):
            cause = tr(
                "is kept, but the ministry asks for spaces only between the Latin words of a company name"
            )
            yield warning("SPACE_KEPT", converted.pieces[match.start()], cause)
    for pattern, cause, meant in _LOOK_ALIKES:
        for match in pattern.finditer(text):
            hint = tr("; {meant} may be meant", meant=meant) if meant else ""
            yield warning("LOOK_ALIKE", converted.pieces[match.start()], cause + hint, meant)
    if field == "corporate_name" and (short := _ABBREVIATION.search(text)):
        cause = tr("begins {short}, but the register spells out the kind of company", short=short[0])
        yield warning("NAME_ABBREVIATED", converted.pieces[short.start()], cause)
    if field == "corporate_address" and (code := _POSTAL_CODE.search(text)):
        cause = tr("begins a postal code, which is not part of a registered address")
        yield warning("ADDRESS_POSTAL_CODE", converted.pieces[code.start()], cause)
