import base64
import unicodedata

import pytest
from cryptography import x509

import jitsuin
from jitsuin_agent.pki import pem
from support import profile_certificates as make
from support.tools import samples


def table(agent, raw):
    """The rows, with the padding between label and value squeezed."""
    lines = agent.cli("cert", "show", "-", stdin=raw).stdout.splitlines()
    return [" ".join(filter(None, line.split(" "))) for line in lines]


def test_a_jpki_holder_a_company_and_an_imitation_root_in_one_file(agent):
    holder = make.jpki(
        "0.40",
        "JPKI-TEST",
        name="高橋［旧姓］　花子",
        name_flags="100000000",
        born="31980A100",
        address="国外転出　２０２４（令和６）年　６月１０日",
        gender=None,
        extensions={"new": (make.raw("2.999.1", b"\x05\x00"), False)},
    )
    file = "".join(pem.wrap(raw, "CERTIFICATE") for raw in (holder, make.subscriber(), make.jpki_ca()))
    assert set(table(agent, file.encode())) >= {
        "Profile JPKI signing (署名用), on a phone, TEST",
        "Trust not checked: this is only what the certificate claims",
        "Name (氏名) 高橋［旧姓］　花子",
        "Former surname (旧氏) 旧姓",
        "Substitutes (代替文字) 高 (character 1)",
        "Moved abroad 2024-06-10",
        "Born (生年月日) 1980, spring (昭和55年春)",
        "Unknown extension 2.999.1: 0500",
        "Finding The profile requires gender, and it is absent.",
        "Company (商号) サンプル商事株式会社",
        "Number (会社法人等番号) 012345678901",
        "Officer number 0100010000001",
        "Romanised HOMU TARO",
        f"Notice {make.NOTICE}",
        "Trust NOT one of the six genuine JPKI roots",
    }


def test_the_table_leaves_out_no_extension_or_name(agent):
    raw = make.jpki(
        gender="9",
        more_names=[x509.OtherName(make.OID("1.2.392.200149.8.5.5.1"), make.utf8("試験　太郎"))],
        extensions={"any": (x509.InhibitAnyPolicy(3), True)},
    )
    assert set(table(agent, raw)) >= {
        "Name (氏名) 見本　花子",
        "Subject's other name 1.2.392.200149.8.5.5.1: 試験　太郎",
        "Subject's other name 1.2.392.200149.8.5.5.3: 9",
        "Other extension inhibitAnyPolicy (critical): 020103",
    }
    assert not [row for row in table(agent, make.jpki()) if row.startswith(("Subject's", "Other"))]


def test_a_genuine_root(agent):
    rows = table(agent, (samples() / "jpki-ca/signca03.cer").read_bytes())
    assert rows[:2] == [
        "Profile JPKI signing CA, production",
        "Trust one of the six genuine JPKI roots, by its fingerprint",
    ]


def test_control_characters_reach_neither_the_terminal_nor_the_log(agent):
    name = "見本\x1b[2J\x9b\u202e\r\nTrust　花子"
    raw = make.jpki(name=name, more_names=[x509.DNSName("a\x1b]0;b\x07")])
    plain, as_json = (agent.cli("cert", "show", "-", *option, stdin=raw) for option in ((), ("--json",)))
    for text in (plain.stdout, as_json.stdout):
        assert {c for c in text if unicodedata.category(c) in ("Cc", "Cf")} == {"\n"}
    assert plain.stdout.count("\nTrust") == 1
    holder = as_json.json["certificates"][0]["jpki"]
    assert (holder["name"], holder["birth_date"]["era"], holder["alias"]) == (name, "JAPANESE_ERA_SHOWA", "")
    assert "見本" not in str((agent.log(), agent.audit()))


def test_each_way_of_saving_a_certificate(agent):
    raw = make.subscriber()
    text, bare = pem.wrap(raw, "CERTIFICATE"), base64.b64encode(raw)
    for file in (
        raw,
        raw + b"\xff" * 100,
        bare,
        b"\xef\xbb\xbf" + base64.encodebytes(raw).replace(b"\n", b"\r\n"),
        b"Here it is:\n" + bare + b"\nThanks\n",
        f"証明書です。\n{text}以上\n".replace("\n", "\r\n").encode("cp932"),
        text.encode("utf-16"),
    ):
        assert [found.der for found in agent.client.describe_certificates(file)] == [raw]


@pytest.mark.parametrize(
    ("file", "reason"),
    [
        (lambda: b"", "PEM_MALFORMED"),
        (lambda: make.registrar()[:-1], "CERTIFICATE_MALFORMED"),
        (lambda: pem.wrap(b"secret", "PRIVATE KEY").encode(), "PEM_WRONG_KIND"),
        (lambda: pem.wrap(make.registrar(), "CERTIFICATE").encode() * 501, "TOO_LARGE"),
    ],
)
def test_what_is_not_a_certificate(agent, file, reason):
    with pytest.raises(jitsuin.BadInput) as raised:
        agent.client.describe_certificates(file())
    assert (raised.value.reason, raised.value.field) == (reason, "file")


def test_the_card_commands_without_a_card_token(agent):
    assert 'kind = "mynumber"' in agent.cli("card", "status", status=2).stderr
    assert "not a My Number card" in agent.cli("card", "status", "soft", status=2).stderr
