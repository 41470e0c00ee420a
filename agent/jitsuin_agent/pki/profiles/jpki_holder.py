"""The holder's name, address, gender and birth date, in a signing certificate's otherNames (2.1.1)."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.pki import oids
from jitsuin_agent.pki.profiles.birth_date import BirthDate
from jitsuin_agent.pki.profiles.description import Gender, GeneralName, JpkiIdentity, NameKind, Substitute
from jitsuin_agent.pki.profiles.findings import Findings

_MAX_LENGTHS = {oids.JPKI_NAME: 100, oids.JPKI_ADDRESS: 200}
_FORMER_SURNAME = re.compile(r"[\[［]([^\[［\]］]*)[\]］]")
_ALIAS = re.compile(r"[(（]([^(（)）]*)[)）]")
_ABROAD = "国外転出"
_MOVING_DATE = re.compile(r"([0-9]{4})(?:\([^()]{1,10}\))?年([0-9]{1,2})月([0-9]{1,2})日")


def read(names: Sequence[GeneralName], findings: Findings, *, required: bool) -> JpkiIdentity | None:
    """None for a certificate that does not say who its holder is."""
    values = _values(names, findings)
    for oid, label in oids.OTHER_NAME_NAMES.items():
        if required and oid not in values:
            findings.missing(label)
    if not values:
        return None
    name, address = values.get(oids.JPKI_NAME, ""), values.get(oids.JPKI_ADDRESS, "")
    # The forms are 姓　名, 姓　名（通称） and 姓［旧氏］　名.
    former, alias = _FORMER_SURNAME.search(name), _ALIAS.search(name)
    family, *given = _ALIAS.sub("　", _FORMER_SURNAME.sub("　", name)).split() or [""]
    return JpkiIdentity(
        name=name,
        family_name=family,
        given_name="　".join(given),
        former_surname=former[1].strip() if former else "",
        alias=alias[1].strip() if alias else "",
        name_substitutes=_substitutes(name, values, oids.JPKI_NAME_SUBSTITUTES, findings),
        address=address,
        address_substitutes=_substitutes(address, values, oids.JPKI_ADDRESS_SUBSTITUTES, findings),
        moved_abroad=_ABROAD in address,
        moved_abroad_on=_moving_date(address, findings) if _ABROAD in address else None,
        gender=_gender(values.get(oids.JPKI_GENDER), findings),
        birth_date=_birth_date(values.get(oids.JPKI_BIRTH_DATE), findings),
    )


def _values(names: Sequence[GeneralName], findings: Findings) -> dict[str, str]:
    values: dict[str, str] = {}
    for name in (name for name in names if name.kind is NameKind.OTHER_NAME):
        label = oids.OTHER_NAME_NAMES.get(name.oid)
        if label is None:
            findings.add(
                "PROFILE_NAME_UNKNOWN",
                name.oid,
                tr("The otherName {oid} is not in profile 3.1. It is kept.", oid=name.oid),
            )
        elif name.oid in values:
            findings.repeated(label)
        else:
            values[name.oid] = name.text
            if name.raw != der.utf8_string(name.text):
                findings.departs(label, tr("is not a well-formed UTF8String"))
            if any(unicodedata.category(character) in ("Cc", "Cf") for character in name.text):
                findings.departs(label, tr("has control characters"))
            if name.oid in _MAX_LENGTHS and not 0 < len(name.text) <= _MAX_LENGTHS[name.oid]:
                findings.departs(
                    label, tr("does not have 1 to {limit} characters", limit=_MAX_LENGTHS[name.oid])
                )
    return values


def _substitutes(text: str, values: dict[str, str], oid: str, findings: Findings) -> tuple[Substitute, ...]:
    """There is one flag for each character, separators included."""
    flags = values.get(oid, "")
    if oid in values and (len(flags) != len(text) or flags.strip("01")):
        findings.departs(oids.OTHER_NAME_NAMES[oid], tr("is not one 0 or 1 for each character"))
    pairs = enumerate(zip(text, flags, strict=False), start=1)
    return tuple(Substitute(position, character) for position, (character, flag) in pairs if flag == "1")


def _moving_date(address: str, findings: Findings) -> date | None:
    """The date of 国外転出　２０２４（令和６）年　６月１０日."""
    text = "".join(unicodedata.normalize("NFKC", address.partition(_ABROAD)[2][:200]).split())
    if match := _MOVING_DATE.search(text):
        with suppress(ValueError):
            return date(*map(int, match.groups()))
    findings.departs("address", tr("says that the holder moves abroad, without a readable date"))
    return None


def _gender(code: str | None, findings: Findings) -> Gender | None:
    gender = next((known for known in Gender if known.value == code), None)
    if code is not None and gender is None:
        findings.departs("gender", tr("is not 1, 2 or 3"))
    return gender


def _birth_date(raw: str | None, findings: Findings) -> BirthDate | None:
    if raw is None:
        return None
    birth_date = BirthDate.parse(raw)
    if birth_date.departure:
        findings.departs("dateOfBirth", birth_date.departure)
    return birth_date
