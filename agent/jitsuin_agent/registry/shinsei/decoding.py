"""The text in a file that other software may have encoded in another way than the notice says."""

from collections.abc import Mapping

from jitsuin._language import tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.registry.shinsei.charsets import JIS_X_0208, Charset, respell


def decode_fields(fields: Mapping[str, bytes], charset: Charset) -> tuple[dict[str, str], list[Finding]]:
    """The text of each field, and a finding for each that is not in Shift_JIS."""
    proper = {name: charset.decode(data) for name, data in fields.items()}
    utf8 = {name: _as_utf8(data) for name, data in fields.items()}
    # A short text can be valid in both encodings, so one encoding is chosen for all the fields together.
    all_utf8 = None not in utf8.values() and (
        None in proper.values() or all(charset.holds(value or "") for value in utf8.values())
    )
    texts, findings = {}, []
    for name, data in fields.items():
        as_proper, as_utf8 = proper[name], utf8[name]
        if as_utf8 is not None and not data.isascii() and (all_utf8 or as_proper is None):
            texts[name] = as_utf8
            message = tr("The text is UTF-8, but the notice requires Shift_JIS under the UTF8String tag.")
            findings.append(Finding("TEXT_IS_UTF8", message, name))
        elif as_proper is not None:
            texts[name] = as_proper
        else:
            texts[name] = respell(data.decode("cp932", "replace"))
            # Other characters outside the set are reported one by one, but Windows has second codes for some.
            if charset is JIS_X_0208 and charset.holds(texts[name]):
                message = tr(
                    "The text uses a Windows code for a character that has another code in JIS X 0208."
                )
                findings.append(Finding("TEXT_IS_CP932", message, name))
    return texts, findings


def _as_utf8(data: bytes) -> str | None:
    try:
        return respell(data.decode())
    except UnicodeDecodeError:
        return None
