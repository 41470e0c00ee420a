"""What becomes of text as people type it, and which applications and secret codes are refused."""

import hashlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jitsuin_agent.errors import BadInput
from jitsuin_agent.registry import shinsei
from jitsuin_agent.registry.shinsei.charsets import JIS_X_0208
from support.shinsei import FIELDS
from support.tools import run


def check(**changes):
    return shinsei.check(shinsei.Draft(**FIELDS | changes))


def reasons(findings):
    return [finding.reason for finding in findings]


def test_the_character_set_is_the_6879_characters_that_iconv_maps_alike():
    text = "".join(JIS_X_0208.codes)
    assert len(text) == 6879
    assert run("iconv", "-f", "UTF-8", "-t", "SHIFT_JIS", stdin=text.encode()).stdout == JIS_X_0208.encode(
        text
    )


def test_every_character_of_the_set_passes_unchanged():
    for character in JIS_X_0208.codes:
        checked = check(corporate_name=f"亜{character}亜")
        assert (checked.application.corporate_name, checked.faults) == (f"亜{character}亜", ())


@pytest.mark.parametrize(
    ("typed", "shift_jis"),
    [
        ("Az09&,.", "8260 829A 824F 8258 8195 8143 8144"),
        ("1-2", "8250 817C 8251"),
        ("O'＇’", "826E 8166 8166 8166"),
        ('"A"B"', "8167 8260 8168 8261 8168"),
        ("ｶﾞｰﾃﾞﾝ･ﾊﾟｳﾞ", "834B 815B 8366 8393 8145 8370 8394"),
        ("カ\u3099は\u309aカﾞ", "834B 82CF 834B"),
        ("\u301c\u2016\u2212\u00a2\u00a3\u00ac\u2015", "8160 8161 817C 8191 8192 81CA 815C"),
        ("\uff5e\u2225\uff0d\uffe0\uffe1\uffe2\u2014", "8160 8161 817C 8191 8192 81CA 815C"),
        ("~‾¥\\\u2010\u2011", "8160 8150 818F 815F 815D 815D"),
        ("\ufeff \u3000\tA B\u00a0C\u200bD\r\n", "8260 8140 8261 8140 8262 8263"),
    ],
)
def test_other_widths_and_spellings_are_converted(typed, shift_jis):
    assert JIS_X_0208.encode(check(corporate_name=typed).accepted().corporate_name) == bytes.fromhex(
        shift_jis
    )


def test_conversions_are_listed_at_their_places_as_typed():
    conversions = check(corporate_name=" ｶﾞス1").conversions
    assert [(each.position, each.character, each.suggestion) for each in conversions] == [
        (1, " ", ""),
        (2, "ｶﾞ", "ガ"),
        (5, "1", "１"),
    ]


@pytest.mark.parametrize(
    ("character", "suggestion", "reason"),
    [
        *(
            (character, suggestion, "CHARACTER_NOT_ALLOWED")
            for character, suggestion in [
                ("髙", "高"),
                ("\ufa11", "崎"),
                ("𠮷", "吉"),
                ("㈱", "株式会社"),
                ("①", "１"),
                ("Ⅲ", "ＩＩＩ"),
                ("\ufa19", "\u795e"),
                ("\uf929", "\u6717"),
                ("\U0002f804", ""),
                ("\u2f00", "一"),
                ("\u2ed1", "長"),
                ("\u2013", "\u2212"),
                ("é", "ｅ"),
                ("e\u0301", "ｅ"),
                ("う\u3099", "ヴ"),
                ("ﾜﾞ", "ヴァ"),
                ("か\u309a", "か"),
                ("ｱﾞ", "ア"),
                ("😀", ""),
            ]
        ),
        ("葛\U000e0100", "葛", "VARIATION_SELECTOR"),
        ("髙\ufe00", "高", "VARIATION_SELECTOR"),
        *((character, "", "CONTROL_CHARACTER") for character in "\t\n\0\x1b\u202e\u2028"),
    ],
)
def test_a_character_never_changes_its_identity(character, suggestion, reason):
    (fault,) = check(representative_name=f" ｶﾞ{character}田").faults
    assert (fault.reason, fault.field) == (reason, "representative_name")
    assert (fault.character, fault.position, fault.suggestion) == (character, 4, suggestion)
    assert f"U+{ord(character[-1]):04X}" in fault.message
    assert suggestion in fault.message
    assert fault.message.isprintable()


def test_romanised_names_become_half_width_and_may_be_blank():
    checked = check(
        corporate_name_romaji=" Ｏ’Ｈａｒａ\u3000Ａ\uff0dＢ￥‾", representative_name_romaji="\u3000"
    )
    assert checked.accepted().corporate_name_romaji == "O'Hara A-B¥‾"
    assert checked.accepted().representative_name_romaji == ""


@pytest.mark.parametrize(
    ("character", "suggestion"), [("ｱ", ""), ("山", ""), ("Ō", "O"), ("\\", "¥"), ("~", "‾")]
)
def test_romanised_names_take_the_latin_set_only(character, suggestion):
    (fault,) = check(representative_name_romaji=f"A{character}").faults
    assert (fault.character, fault.position, fault.suggestion) == (character, 2, suggestion)


@pytest.mark.parametrize(
    ("field", "unit", "limit"),
    [
        ("corporate_name", "ｶﾞ", 128),
        ("corporate_address", "ｶﾞ", 128),
        ("representative_title", "ｶﾞ", 128),
        ("representative_name", "ｶﾞ", 126),
        ("corporate_name_romaji", "Ａ", 44),
        ("representative_name_romaji", "Ａ", 50),
    ],
)
def test_length_is_counted_after_conversion(field, unit, limit):
    assert not check(**{field: f" {unit * limit} "}).faults
    (fault,) = check(**{field: unit * (limit + 1)}).faults
    assert (fault.reason, fault.field, fault.position) == ("FIELD_TOO_LONG", field, len(unit) * limit + 1)
    assert reasons(check(**{field: "髙" * 1_000_000}).faults) == ["FIELD_TOO_LONG"]


def test_the_periods():
    assert [months for months in range(40) if not check(months=months).faults] == [
        1,
        3,
        6,
        9,
        12,
        15,
        18,
        21,
        24,
        27,
    ]
    for typed in ("12", " １２ ", "012", "１２か月", "12 months"):
        assert check(months=typed).accepted().months == 12
    for typed in ("true", "12.5", "-3", "1年", "⑫", "1 2", "9" * 5000):
        assert reasons(check(months=typed).faults) == ["MONTHS_MALFORMED"]


@pytest.mark.parametrize(
    ("title", "ending", "faults", "warnings"),
    [
        ("支配人", "(支配人を置いた営業所)", [], []),
        ("商号使用者", "（営業所）", [], []),
        ("支配人", "", ["ADDRESS_SUFFIX_MISSING"], []),
        ("支配人", "（営業所）", ["ADDRESS_SUFFIX_MISSING"], []),
        ("支配人", "（支配人を置いた営業所）２階", ["ADDRESS_SUFFIX_MISSING"], []),
        ("商号使用者", "", ["ADDRESS_SUFFIX_MISSING"], []),
        ("代表取締役", "(営業所)", ["ADDRESS_SUFFIX_UNEXPECTED"], []),
        ("代表社員", "（支配人を置いた営業所）", ["ADDRESS_SUFFIX_UNEXPECTED"], []),
        ("参事", "（支配人を置いた営業所）", [], ["ADDRESS_SUFFIX_DOUBTFUL"]),
    ],
)
def test_the_address_suffix_must_go_with_the_title(title, ending, faults, warnings):
    checked = check(representative_title=title, corporate_address=f"港区１番{ending}")
    assert (reasons(checked.faults), reasons(checked.warnings)) == (faults, warnings)


@pytest.mark.parametrize(
    ("field", "typed", "expected"),
    [
        ("corporate_name", "Mihon Trading株式会社", []),
        ("corporate_name", "株式会社 見本", [("SPACE_KEPT", 5)]),
        ("representative_name", "ｶﾞ\u3000花子", [("SPACE_KEPT", 3)]),
        ("corporate_address", "港区1ー2", [("LOOK_ALIKE", 4)]),
        ("corporate_address", "ミホンビル-2", []),
        ("corporate_name", "コ-ポ", [("LOOK_ALIKE", 2)]),
        ("corporate_name", "カ゛ス", [("LOOK_ALIKE", 2)]),
        ("representative_name", "??田", [("LOOK_ALIKE", 1)]),
        ("corporate_name", "見本(株)", [("NAME_ABBREVIATED", 3)]),
    ],
)
def test_likely_slips_are_kept_with_a_warning(field, typed, expected):
    checked = check(**{field: typed})
    assert not checked.faults
    assert [(each.reason, each.position) for each in checked.warnings] == expected


def test_all_faults_come_in_one_error():
    with pytest.raises(BadInput) as raised:
        shinsei.check(shinsei.Draft(corporate_name="㈱髙", corporate_address=" ", months=2)).accepted()
    assert raised.value.reason == "APPLICATION_FAULTY"
    assert [(fault.field, fault.reason) for fault in raised.value.faults] == [
        ("corporate_name", "CHARACTER_NOT_ALLOWED"),
        ("corporate_name", "CHARACTER_NOT_ALLOWED"),
        ("corporate_address", "FIELD_MISSING"),
        ("representative_name", "FIELD_MISSING"),
        ("representative_title", "FIELD_MISSING"),
        ("months", "MONTHS_NOT_OFFERED"),
    ]


@given(
    st.text(st.one_of(st.characters(), st.sampled_from('ｶﾞﾟ\u3099か "\u200b-'))),
    st.sampled_from(shinsei.FIELD_NAMES),
)
def test_any_text_gives_faults_in_place_or_a_text_that_needs_no_more_conversion(typed, field):
    checked = check(**{field: typed})
    for finding in checked.faults + checked.conversions + checked.warnings:
        assert typed[max(finding.position - 1, 0) :].startswith(finding.character)
        assert finding.message.isprintable()
    if not checked.faults:
        again = shinsei.check(shinsei.Draft(**vars(checked.application)))
        assert (again.accepted(), again.conversions) == (checked.application, ())


@pytest.mark.parametrize(
    ("typed", "encoded"),
    [
        ("aB3$aB3$", b"aB3$aB3$"),
        ("x" * 64, b"x" * 64),
        ("abcdef¥‾", b"abcdef\x5c\x7e"),
        ("abcdef\\~", b"abcdef\x5c\x7e"),
    ],
)
def test_the_secret_code_is_hashed_as_typed(typed, encoded):
    code = shinsei.SecretCode.parse(typed)
    assert code.digest.value == hashlib.sha256(encoded).digest()
    assert typed[:6] not in repr(code)


@pytest.mark.parametrize("typed", ["", "Q" * 7, "Q" * 65])
def test_a_secret_code_of_the_wrong_length_is_refused(typed):
    assert reasons(shinsei.secret_code_faults(typed)) == ["SECRET_CODE_LENGTH"]


def test_a_faulty_secret_code_is_refused_alike_whatever_its_characters():
    faults = {tuple(shinsei.secret_code_faults(f"QQQQQQQQ{character}")) for character in " \nＱｱ￥é"}
    ((fault,),) = faults
    assert (fault.reason, fault.position, fault.character) == ("SECRET_CODE_CHARACTER", 9, "")
    assert "Q" not in fault.message


@pytest.mark.parametrize("address", ["〒100-0013東京都港区", "1000013東京都港区"])
def test_a_postal_code_in_the_address_gets_a_warning(address):
    assert reasons(check(corporate_address=address).warnings) == ["ADDRESS_POSTAL_CODE"]


def test_the_invisible_marks_round_text_copied_on_windows_are_left_out():
    assert check(corporate_name="\u202a見本株式会社\u202c").accepted().corporate_name == "見本株式会社"
