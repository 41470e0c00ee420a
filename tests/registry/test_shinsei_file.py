"""The bytes that are written, and the reading of files that other software might write."""

import hashlib
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.registry import shinsei
from support.shinsei import (
    CODE,
    CODE_CHANGE,
    FIELDS,
    HEADER,
    PERIOD,
    SECRET,
    SUBJECT,
    file_bytes,
    request_bytes,
)
from support.tools import openssl

APPLICATION = shinsei.Application(**FIELDS)
SHA256_RSA = "06092A864886F70D01010B"


class OpensslSigner:
    def __init__(self, path, bits=2048):
        self.path = path
        openssl("genrsa", "-out", path, bits)
        self.public_key = PublicKey(openssl("pkey", "-in", path, "-pubout", "-outform", "DER"))

    def sign(self, message, algorithm=None, content=None):
        return openssl(
            "dgst", f"-{algorithm.hash.value if algorithm else 'sha256'}", "-sign", self.path, stdin=message
        )


@pytest.fixture(scope="module")
def signer(tmp_path_factory):
    return OpensslSigner(tmp_path_factory.mktemp("key") / "key.pem")


@pytest.fixture(scope="module")
def good(signer):
    spki = signer.public_key.spki
    return file_bytes(spki, signer.sign(request_bytes(spki)))


def tlv(tag, *parts):
    content = b"".join(bytes.fromhex(part) if isinstance(part, str) else part for part in parts)
    size = len(content)
    length = (
        bytes([size]) if size < 128 else bytes([0x81, size]) if size < 256 else b"\x82" + size.to_bytes(2)
    )
    return bytes([tag]) + length + content


def indefinite(tag, *parts):
    return (
        bytes([tag, 0x80]) + b"".join(bytes.fromhex(p) if isinstance(p, str) else p for p in parts) + b"\0\0"
    )


def foreign(signer, *, codec="cp932", tag=0x0C, null="0500", wrap=tlv, sign_der=False, **changes):
    """A correctly signed file with the given habits and changes."""
    part = (
        {"header": HEADER, "id": "020100", "subject": SUBJECT, "more": "", "info": SECRET + PERIOD}
        | FIELDS
        | changes
    )
    numbers = zip((0xA0, 0xA2, 0xA3, 0xA4), list(FIELDS)[:4], strict=True)
    texts = [(number, part[name]) for number, name in numbers if part[name] is not None]
    company = [tlv(n, tlv(tag, text if isinstance(text, bytes) else text.encode(codec))) for n, text in texts]
    extension = tlv(0x30, "06092A8308868F4C010103", tlv(0x04, tlv(0x30, *company)))
    key = tlv(0xA6, tlv(0x30, "06092A864886F70D010101", null), tlv(0x03, "00", signer.public_key.bits))

    def request(wrap):
        return wrap(0x30, part["id"], wrap(0x30, part["subject"], key, wrap(0xA9, extension), part["more"]))

    signature = signer.sign(request(tlv if sign_der else wrap))
    pop = part.get(
        "pop", wrap(0xA1, tlv(0x30, part.get("algorithm", SHA256_RSA), null), tlv(0x03, "00", signature))
    )
    return wrap(
        0x30, part["header"], wrap(0xA0, wrap(0x30, wrap(0x30, request(wrap), pop, wrap(0x30, part["info"]))))
    )


@pytest.mark.parametrize("romaji", [True, False])
def test_an_application_is_written_byte_for_byte(signer, romaji):
    application = (
        APPLICATION
        if romaji
        else replace(APPLICATION, corporate_name_romaji="", representative_name_romaji="")
    )
    spki = signer.public_key.spki
    expected = file_bytes(spki, signer.sign(request_bytes(spki, romaji)), romaji)
    assert shinsei.write_application(application, shinsei.SecretCode.parse(CODE), signer) == expected
    assert shinsei.read_strict(expected).application == application


def test_one_romanised_name_stands_alone_with_its_yen_sign_as_5c(signer):
    application = replace(APPLICATION, corporate_name_romaji="", representative_name_romaji="A¥‾")
    data = shinsei.write_application(application, shinsei.SecretCode.parse(CODE), signer)
    assert bytes.fromhex("A510 300E 310C 300A 0603550403 0C03 415C7E A682") in data
    assert shinsei.read_strict(data).application == application


def test_the_writer_refuses_what_was_not_checked(signer):
    with pytest.raises(BadInput, match="髙"):
        shinsei.write_application(
            replace(APPLICATION, corporate_name="髙"), shinsei.SecretCode.parse(CODE), signer
        )


def test_a_code_change_is_written_byte_for_byte():
    assert shinsei.write_code_change(shinsei.SecretCode.parse(CODE)) == CODE_CHANGE


@pytest.mark.parametrize(
    "data", [CODE_CHANGE, bytes.fromhex(f"3057 {HEADER} A048 3046 3044 3000 3040 {SECRET}")]
)
def test_a_code_change_is_read_in_both_forms(data):
    file = shinsei.read_strict(data)
    assert (file.kind, file.application, file.pop_valid) == (shinsei.Kind.CODE_CHANGE, None, False)
    assert file.secret_code_digest.value == hashlib.sha256(CODE.encode()).digest()
    assert shinsei.SecretCode.parse(CODE).matches(file.secret_code_digest)
    assert not shinsei.SecretCode.parse(CODE.lower()).matches(file.secret_code_digest)


@pytest.mark.parametrize(
    ("habits", "departures"),
    [
        ({}, set()),
        ({"wrap": indefinite}, {"NOT_DER"}),
        ({"wrap": indefinite, "sign_der": True}, {"NOT_DER"}),
        ({"codec": "utf-8"}, {"TEXT_IS_UTF8"}),
        ({"codec": "utf-8", "corporate_address": "港区１\uff0d２"}, {"TEXT_IS_UTF8"}),
        ({"codec": "utf-16-be", "tag": 0x1E}, {"STRING_TYPE_UNEXPECTED", "TEXT_IS_UTF8"}),
        ({"header": HEADER.replace("020101", "020102")}, {"HEADER_UNEXPECTED"}),
        ({"id": "020101"}, {"REQUEST_ID_UNEXPECTED"}),
        ({"more": "800102"}, {"FIELD_UNEXPECTED"}),
        ({"info": PERIOD + SECRET}, {"FIELD_ORDER"}),
        ({"info": SECRET + PERIOD + PERIOD}, {"FIELD_UNEXPECTED"}),
        ({"info": PERIOD}, {"FIELD_MISSING"}),
        ({"info": SECRET.replace("040201", "040208") + PERIOD}, {"SECRET_CODE_HASH"}),
        ({"info": SECRET + "300E 06092A8308868F4C010268 0401 33"}, {"MONTHS_MALFORMED"}),
        ({"info": SECRET + "300E 06092A8308868F4C010268 0201 03"}, {"MONTHS_MALFORMED"}),
        ({"subject": SUBJECT.replace("A521 301F", "A51F")}, {"SUBJECT_UNEXPECTED"}),
    ],
)
def test_other_programs_habits_are_read_and_listed(signer, habits, departures):
    file = shinsei.read(foreign(signer, **habits))
    assert (file.application, file.pop_valid) == (APPLICATION, True)
    assert {each.reason for each in file.departures} == departures


def test_absent_nulls_are_allowed_and_mentioned(signer):
    file = shinsei.read_strict(foreign(signer, null=""))
    assert file.public_key.same_as(signer.public_key)
    assert [(each.reason, each.field) for each in file.warnings] == [
        ("NULL_ABSENT", "key"),
        ("NULL_ABSENT", "pop"),
    ]


def test_shift_jis_that_is_also_valid_utf8_is_not_misread(signer):
    assert "邉山".encode("shift_jis").decode("utf-8")
    file = shinsei.read_strict(foreign(signer, representative_name="邉山"))
    assert file.application.representative_name == "邉山"


@pytest.mark.parametrize(
    ("changes", "reason", "field"),
    [
        ({"representative_name": "髙見"}, "CHARACTER_NOT_ALLOWED", "representative_name"),
        ({"corporate_name": "見本A"}, "CHARACTER_NOT_ALLOWED", "corporate_name"),
        ({"corporate_name": b"\x87\x90"}, "TEXT_IS_CP932", "corporate_name"),
        ({"corporate_name": "亜" * 129}, "FIELD_TOO_LONG", "corporate_name"),
        ({"corporate_name": None}, "FIELD_MISSING", "corporate_name"),
        ({"representative_title": "支配人"}, "ADDRESS_SUFFIX_MISSING", "corporate_address"),
        ({"info": SECRET + PERIOD.replace("3033", "3034")}, "MONTHS_NOT_OFFERED", "months"),
        ({"info": SECRET}, "FIELD_MISSING", "months"),
        ({"pop": ""}, "POP_MISSING", "pop"),
    ],
)
def test_the_strict_reader_refuses_each_departure(signer, changes, reason, field):
    with pytest.raises(BadInput) as raised:
        shinsei.read_strict(foreign(signer, **changes))
    assert raised.value.reason == "SHINSEI_NONCONFORMING"
    assert [(each.reason, each.field) for each in raised.value.faults] == [(reason, field)]


def test_a_short_key_another_algorithm_and_trailing_bytes_are_departures(tmp_path):
    data = foreign(OpensslSigner(tmp_path / "key.pem", 1024), algorithm="06092A864886F70D010105") + b"\r\n"
    departures = [each.reason for each in shinsei.read(data).departures]
    assert departures == ["TRAILING_BYTES", "KEY_NOT_RSA2048", "POP_ALGORITHM", "POP_INVALID"]


def test_changed_text_breaks_the_signature(good):
    file = shinsei.read(good.replace("花".encode("cp932"), "華".encode("cp932")))
    assert (file.pop_valid, [each.reason for each in file.departures]) == (False, ["POP_INVALID"])


@pytest.mark.parametrize(
    "data", [b"", b"months = 3\n", CODE_CHANGE[:-1], b"\x30\x00", bytes(70_000)], ids=len
)
def test_other_files_are_refused(data):
    with pytest.raises(BadInput, match="not a SHINSEI"):
        shinsei.read(data)


@settings(max_examples=500)
@given(st.lists(st.tuples(st.integers(0, 798), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_file_is_refused_or_reported(good, edits):
    data = bytearray(good)
    for at, value in edits:
        data[at] = value
    try:
        file = shinsei.read(bytes(data))
    except BadInput as error:
        reason = error.reason
    else:
        assert file.departures or replace(file.application, months=3) == APPLICATION
        assert all(each.message.isprintable() for each in file.departures)
        return
    assert reason == "SHINSEI_MALFORMED"
