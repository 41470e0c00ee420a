"""What an application says, and every rule for it (notice part 1, notes 4, 6 and 9)."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.registry.shinsei import slips, text
from jitsuin_agent.registry.shinsei.text import Converted, Script

PERIODS = (1, *range(3, 28, 3))
"""The months that a certificate can last. The notice leaves them to the law, and the fee depends on them."""
MAX_TYPED_LENGTH = 1000
"""Characters of one field that are looked at one by one."""


@dataclass(frozen=True)
class Application:
    """The text that goes into a file, or came out of one. An absent romanised name is empty."""

    corporate_name: str
    corporate_address: str
    representative_name: str
    representative_title: str
    months: int
    corporate_name_romaji: str = ""
    representative_name_romaji: str = ""


@dataclass(frozen=True)
class Draft:
    """An application as typed."""

    corporate_name: str = ""
    corporate_address: str = ""
    representative_name: str = ""
    representative_title: str = ""
    months: int | str = ""
    corporate_name_romaji: str = ""
    representative_name_romaji: str = ""


FIELD_NAMES = tuple(Draft.__dataclass_fields__)


@dataclass(frozen=True)
class Checked:
    """The outcome of checking. `application` is fit for a file only if there are no faults."""

    application: Application
    conversions: tuple[Finding, ...]
    warnings: tuple[Finding, ...]
    faults: tuple[Finding, ...]

    def accepted(self) -> Application:
        if self.faults:
            raise refusal(self.faults)
        return self.application


@dataclass(frozen=True)
class _Rule:
    script: Script
    max_length: int
    required_as: str = ""
    """What the register calls a field that must be filled in."""


_RULES = {
    "corporate_name": _Rule(text.JAPANESE, 128, tr("the company's name (商号)")),
    "corporate_address": _Rule(text.JAPANESE, 128, tr("the head office's address (本店)")),
    "representative_name": _Rule(text.JAPANESE, 126, tr("the representative's name (氏名)")),
    "representative_title": _Rule(text.JAPANESE, 128, tr("the representative's title (資格)")),
    "corporate_name_romaji": _Rule(text.ROMAN, 44),
    "representative_name_romaji": _Rule(text.ROMAN, 50),
}
# Note 6: a manager's or a sole trader's address is a place of business, and ends by saying so.
_SUFFIXES = {"支配人": "（支配人を置いた営業所）", "商号使用者": "（営業所）"}
_OFFICER = re.compile("代表|取締役|執行役|理事|社員|清算人|管財人")
_MONTHS = re.compile(r"([0-9]{1,9})(?:\.0+)? ?(?:[かカヵヶケ箇ｶｹ]?月|months?)?", re.IGNORECASE)


def check(draft: Draft, only: Collection[str] = FIELD_NAMES) -> Checked:
    """Convert `draft` and find all its faults. Fields that are not in `only` are treated as not yet typed."""
    typed = {name: getattr(draft, name) for name in _RULES if name in only}
    fields = {name: _read(value, name, convert=True) for name, value in typed.items()}
    return _check_fields(fields, draft.months if "months" in only else None)


def check_as_written(application: Application) -> Checked:
    """Find the faults of text that must be taken as it stands."""
    fields = {name: _read(getattr(application, name), name, convert=False) for name in _RULES}
    return _check_fields(fields, application.months)


def refusal(faults: Sequence[Finding]) -> BadInput:
    """One error for all of `faults`, under the reason and field of the first."""
    first = faults[0]
    if len(faults) == 1:
        return BadInput(
            first.reason,
            tr("{field}: {cause}", field=first.field, cause=first.message),
            field=first.field,
            faults=faults,
        )
    fields = ", ".join(dict.fromkeys(fault.field for fault in faults))
    message = tr(
        "There are {count} faults, in {fields}. Correct them and try again.", count=len(faults), fields=fields
    )
    return BadInput("APPLICATION_FAULTY", message, field=first.field, faults=faults)


def _read(value: str, field: str, *, convert: bool) -> Converted:
    rule = _RULES[field]
    if len(value) > MAX_TYPED_LENGTH:
        return Converted((), (), (Finding("FIELD_TOO_LONG", _too_long(len(value), rule), field),))
    return (text.convert if convert else text.as_it_stands)(value, rule.script, field)


def _check_fields(fields: dict[str, Converted], months: int | str | None) -> Checked:
    conversions, warnings, faults = list[Finding](), list[Finding](), list[Finding]()
    for name, converted in fields.items():
        conversions += converted.conversions
        faults += (*converted.faults, *_length_faults(converted, name))
        if _RULES[name].script is text.JAPANESE:
            warnings += slips.warnings(converted, name)
    final = {name: fields[name].text if name in fields else "" for name in _RULES}
    for finding in _suffix_findings(final["corporate_address"], final["representative_title"]):
        (warnings if finding.reason == "ADDRESS_SUFFIX_DOUBTFUL" else faults).append(finding)
    period = None if months is None else _period(months)
    if months is not None and period not in PERIODS:
        faults.append(_period_fault(months, period))
    faults.sort(key=lambda fault: FIELD_NAMES.index(fault.field))
    return Checked(
        Application(months=period or 0, **final), tuple(conversions), tuple(warnings), tuple(faults)
    )


def _length_faults(converted: Converted, field: str) -> Iterator[Finding]:
    rule, pieces = _RULES[field], converted.pieces
    if rule.required_as and not pieces and not converted.faults:
        yield Finding(
            "FIELD_MISSING",
            tr("It is missing. Give {required_as} as in the register.", required_as=rule.required_as),
            field,
        )
    if len(pieces) > rule.max_length:
        over = pieces[rule.max_length]
        message = _too_long(
            len(pieces),
            rule,
            tr(" The first one over is {character}.", character=text.describe(over.typed, over.position)),
        )
        yield Finding("FIELD_TOO_LONG", message, field, over.typed, over.position)


def _too_long(length: int, rule: _Rule, where: str = "") -> str:
    way_out = (
        tr("Ask the registry office how to shorten it.")
        if rule.required_as
        else tr("Shorten it, or leave it out.")
    )
    return tr(
        "It has {length:,} characters, and the registry takes {max_length}.{where} {way_out}",
        length=length,
        max_length=rule.max_length,
        where=where,
        way_out=way_out,
    )


def _suffix_findings(address: str, title: str) -> Iterator[Finding]:
    if not address or not title:
        return
    field, title = "corporate_address", title.replace("\u3000", "")
    needed = next((holder for holder in _SUFFIXES if holder in title), None)
    found = next((holder for holder, suffix in _SUFFIXES.items() if address.endswith(suffix)), None)
    if needed and found != needed:
        suffix = _SUFFIXES[needed]
        way_out = (
            tr("Write that in place of {ending}.", ending=_SUFFIXES[found])
            if found
            else tr("Add that at the very end.")
        )
        message = tr(
            "The address of a {needed} is the place of business, followed by {suffix}. {way_out}",
            needed=needed,
            suffix=suffix,
            way_out=way_out,
        )
        yield Finding("ADDRESS_SUFFIX_MISSING", message, field, suggestion=suffix)
    elif found and not needed:
        message = tr(
            "It ends with {ending}, which is for a {found}, but the title is another. "
            "Give the head office's address without it, or correct representative_title.",
            ending=_SUFFIXES[found],
            found=found,
        )
        # Other laws have managers under other titles, such as 参事, so only an officer's title is a fault.
        certain = _OFFICER.search(title)
        yield Finding("ADDRESS_SUFFIX_UNEXPECTED" if certain else "ADDRESS_SUFFIX_DOUBTFUL", message, field)


def _period(months: int | str) -> int | None:
    match = _MONTHS.fullmatch(text.ROMAN.spell(str(months)).strip())
    return int(match[1]) if match else None


def _period_fault(months: int | str, period: int | None) -> Finding:
    shorter, longest = ", ".join(map(str, PERIODS[:-1])), PERIODS[-1]
    choose = tr("Choose {shorter} or {longest} months.", shorter=shorter, longest=longest)
    if not str(months).strip():
        return Finding("FIELD_MISSING", tr("It is missing. {choose}", choose=choose), "months")
    if period is None:
        return Finding(
            "MONTHS_MALFORMED",
            tr(
                "{months!r} is not a whole number of months. {choose}", months=str(months)[:20], choose=choose
            ),
            "months",
        )
    return Finding(
        "MONTHS_NOT_OFFERED",
        tr("The registry has no period of {period} months. {choose}", period=period, choose=choose),
        "months",
    )
