"""Which of the things that signing programs add to a form leave the page as it looked."""

import re
from typing import Any

from pyhanko.pdf_utils import generic

from jitsuin_agent.pdf.fields import Field
from jitsuin_agent.pdf.revision import entry, inherited, members, resolve

_BLANK = re.compile(rb"(?:[\t\n\f\r ]|%[ -~]*+|[qQ](?![!-~]))*+")


def is_harmless(field: Field, length: int) -> bool:
    """Whether a signature field may appear or be filled in a revision of this length.

    Only a signer may draw on the page: a seal counts if the revision ends with its signature, which is then
    compared like any other. Anyone can get a time-stamp, so that must not be seen.
    """
    parts = [resolve(found) for found in (field.reference, *field.widgets)]
    if any(entry(part, key) is not None for part in parts for key in ("/A", "/AA")):
        return False
    if not all(is_only_a_field(part) and entry(part, "/Subtype") in ("/Widget", None) for part in parts):
        return False
    if len(members(entry(parts[0], "/Kids"))) > len(field.widgets):
        return False
    if field.value is not None and field.end != length:
        return False
    return (field.value is not None and not field.is_timestamp) or all(map(_is_unseen, parts))


def is_only_a_field(field: Any) -> bool:
    """One dictionary can serve as a field and as, say, a layer's rule, where its keys mean other things."""
    return entry(field, "/Type") not in ("/Page", "/Pages", "/OCMD") and not hasattr(field, "encoded_data")


def takes_defaults(annotation: Any, form: Any) -> bool:
    """Whether it has text that viewers draw with the form's /DA and /DR (ISO 32000-1, 12.7.3.3)."""
    appearance = entry(entry(annotation, "/AP"), "/N")
    is_complete = isinstance(appearance, dict) and (
        not hasattr(appearance, "encoded_data") or entry(appearance, "/Resources") is not None
    )
    return _has_text(annotation) and (bool(entry(form, "/NeedAppearances")) or not is_complete)


def may_be_redrawn(annotation: Any) -> bool:
    """Whether it matters to it that /NeedAppearances has viewers draw values in place of appearances."""
    return _has_text(annotation) or entry(annotation, "/AP") is not None


def _has_text(annotation: Any) -> bool:
    texts = [inherited(annotation, key) for key in ("/V", "/Opt", "/Contents", "/RC")]
    return (
        any(texts)
        or any(isinstance(text, dict) for text in texts)
        or bool(entry(entry(annotation, "/MK"), "/CA"))
    )


def _is_unseen(widget: Any) -> bool:
    """ISO 32000-1, 12.7.4.5: no height and no width. Viewers put numbers of their own for anything else."""
    if members(entry(widget, "/Rect")):
        corners = _numbers(entry(widget, "/Rect"))
        if len(corners) != 4 or corners[:2] != corners[2:]:
            return False
    appearances = [entry(entry(widget, "/AP"), key) for key in ("/N", "/R", "/D")]
    states = [entry(found, key) for found in appearances if isinstance(found, dict) for key in found]
    return all(_shrinks_away(found) for found in appearances + states if hasattr(found, "encoded_data"))


def _shrinks_away(appearance: Any) -> bool:
    """PDFium draws an appearance unscaled if its box is missing or too thin to be fitted to the widget."""
    box, matrix = _numbers(entry(appearance, "/BBox")), entry(appearance, "/Matrix")
    if len(box) == 4 and (matrix is None or _numbers(matrix) == [1, 0, 0, 1, 0, 0]):
        sides = box[2] - box[0], box[3] - box[1]
        if max(map(abs, box)) < 1 << 15 and (sides == (0, 0) or min(sides) >= 1):
            return True
    return not appearance.keys() & {"/F", "/DP"} and _BLANK.fullmatch(appearance.data) is not None


def _numbers(array: Any) -> list[float]:
    """Nothing, unless all its members are numbers."""
    found = [resolve(member) for member in members(array)]
    are_numbers = all(isinstance(n, generic.NumberObject | generic.FloatObject) for n in found)
    return [float(n) for n in found] if are_numbers else []
