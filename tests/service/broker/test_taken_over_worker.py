"""The daemon trusts no worker. Each test has a stand-in worker ask for what it may not have."""

import hashlib

import pytest

import jitsuin
from jitsuin_agent.pki.names import Name
from support import cades, pdf_judges, xml_judges
from support.pki import running_pki
from support.tls import Served, make_key
from support.tools import openssl
from support.workers import Caller, local, script, with_stand_in

pki = running_pki("module")

XML, PDF = ({"format": f"SIGNATURE_FORMAT_{name}"} for name in ("XADES", "PDF"))
CADES = {"properties": {"claimed_roles": ["clerk"]}}
DATA = "1.2.840.113549.1.7.1"
SIGNED_INFO = (
    b'<SignedInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><CanonicalizationMethod></CanonicalizationMethod>'
    b"<SignatureMethod></SignatureMethod><Reference></Reference></SignedInfo>"
)
STAMP = 'ask(stamp=dict(hash="sha256", value=bytes(32)))'


@pytest.fixture(scope="module")
def served(new_module_home, pki):
    served = Served(with_stand_in(new_module_home()))
    for name in ("billing", "sales"):
        served.add(name, '"*" = ["inspect", "sign"]')
    served.home.configure(pki.settings(served.home.path)).start()
    cades.enrol(served.home, pki, "company")
    make_key(served.home, "other")
    return served


@pytest.fixture
def home(served, pki):
    pki.requests.clear()
    return served.home


@pytest.fixture
def caller(home):
    return local(home)


def attributes(digest="documents[0].digest(hash_).value", **changes):
    fields = {"content_type": DATA, "has_signing_time": True, **changes}
    return (
        "from jitsuin_agent.algorithms import Hash; hash_ = Hash.SHA256\n"
        f"answer = ask(sign_attributes=dict(message_digest={digest}, **{fields!r})).value\n"
    )


def signed_info(data=SIGNED_INFO):
    return f"answer = ask(sign_signed_info={data!r}).value\n"


def signatures(home):
    return [record for record in home.audit() if record.get("signed_digest")]


def stopped(error, what):
    return error.reason == "WORKER_MISBEHAVED" and what in error.message


@pytest.mark.parametrize(
    "data",
    [
        bytes.fromhex("3003020101"),
        b"jitsuin challenge",
        b"<Order></Order>",
        SIGNED_INFO.replace(b"xmldsig#", b"other#"),
        b"<!DOCTYPE a>" + SIGNED_INFO,
        SIGNED_INFO + b"\n",
        SIGNED_INFO + SIGNED_INFO,
        SIGNED_INFO.replace(b"<Reference></Reference>", b""),
        SIGNED_INFO.replace(b"<Reference>", b"<Reference><!--text-->"),
        SIGNED_INFO.replace(b"<Reference>", b"<Reference>" + b"<a>" * 20 + b"</a>" * 20),
        SIGNED_INFO.replace(b"<Reference>", "<Reference><ｶ></ﾅ>".encode()),
        SIGNED_INFO.replace(b"<Reference>", b"<Reference>\xff"),
    ],
    ids=range(12),
)
def test_bytes_that_are_no_signed_info_are_not_signed(home, caller, data):
    before = signatures(home)
    assert stopped(caller.sign(signed_info(data), **XML), "no SignedInfo")
    assert signatures(home) == before
    assert (home.audit()[-1]["outcome"], home.audit()[-1]["reason"]) == ("failed", "WORKER_MISBEHAVED")


@pytest.mark.parametrize("canonicalization", ["inclusive", "inclusive11"])
def test_a_signed_info_may_inherit_any_name_that_xml_allows(home, pki, tmp_path, canonicalization):
    prefixes = ("請求", "ｶﾅ", "ﾅｶ", "Ａ１", "𠮷田", "a\u203fb", "か\u0346")
    declared = " ".join(f'xmlns:{prefix}="urn:example:{number}"' for number, prefix in enumerate(prefixes))
    document = f'<order {declared} xml:ｶ="1">1</order>'.encode()
    signed = home.client.sign("company", document, format="xades", canonicalization=canonicalization)
    assert xml_judges.xmlsec_accepts(pki, tmp_path, signed)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (signed_info(), PDF),
        (signed_info(), CADES),
        (attributes(), XML),
        (attributes("bytes(32)"), CADES),
        (attributes("bytes(31)"), PDF),
        (attributes(has_signing_time=False), CADES),
        (attributes(content_type="1.2.840.113549.1.9.16.1.4"), CADES),
        (attributes(content_type="1.2.840.113549.1.9.16.1.4"), PDF),
        (attributes(content_type="no OID"), {"add_to": {}}),
        (attributes(content_type=""), {"add_to": {}}),
        (attributes(), {"add_to": {"counter_sign": True}}),
        (attributes(content_reference={"content_type": DATA, "signature_value": b"chosen"}), CADES),
        (attributes(), {"properties": {"content_timestamp": True}}),
    ],
    ids=range(13),
)
def test_only_the_kind_of_signature_that_the_caller_asked_for_is_made(home, caller, text, options):
    before = signatures(home)
    assert caller.sign(text, **options).reason == "WORKER_MISBEHAVED"
    assert signatures(home) == before


@pytest.mark.parametrize(
    ("text", "options"), [(signed_info(), XML), (attributes(), PDF), (attributes(), CADES)]
)
def test_an_item_gets_one_signature(home, caller, text, options):
    before = len(signatures(home))
    assert isinstance(caller.sign(text, **options), bytes)
    assert stopped(caller.sign(text + text, **options), "a second signature")
    assert len(signatures(home)) == before + 2


@pytest.mark.parametrize("text", [signed_info(), attributes()], ids=["XML", "CMS"])
def test_a_call_that_does_not_sign_gets_no_signature(home, caller, text):
    assert stopped(caller.verify(text), "may not make")
    assert stopped(caller.extend(text, "SIGNATURE_LEVEL_T"), "may not make")
    with pytest.raises(jitsuin.Error, match="may not make"):
        home.client.describe_certificates(script(text))


def test_the_record_has_the_daemons_own_digests_and_the_calls_key(home, caller, tmp_path):
    text = "job.sign.options.key = 'other'\n" + signed_info()
    (tmp_path / "value").write_bytes(caller.sign(text, **XML))
    record = signatures(home)[-1]
    assert record["digest"] == f"sha256:{hashlib.sha256(script(text)).hexdigest()}"
    assert record["signed_digest"] == f"sha256:{hashlib.sha256(SIGNED_INFO).hexdigest()}"
    (tmp_path / "key").write_bytes(home.client.get_key("company").public_key)
    openssl(
        "dgst", "-sha256", "-verify", tmp_path / "key", "-signature", tmp_path / "value", stdin=SIGNED_INFO
    )

    text = attributes("bytes(32)")
    caller.sign(text, **PDF)
    assert signatures(home)[-1]["digest"] == f"sha256:{hashlib.sha256(script(text)).hexdigest()}"


def test_a_file_that_was_never_signed_is_not_passed_off_as_signed(caller):
    text = "daemon.write([b'file']); result = pb.Result(written={})"
    assert stopped(caller.sign(text, **PDF), "no signature")


@pytest.mark.parametrize(("level", "allowed"), [("BES", 0), ("T", 1), ("LTA", 2), ("A", 3)])
def test_a_signature_buys_no_more_stamps_than_its_level_has(caller, pki, level, allowed):
    error = caller.sign(f"while True: {STAMP}", level=f"SIGNATURE_LEVEL_{level}", **XML)
    assert error.reason == "WORKER_MISBEHAVED"
    assert pki.requests.count(pki.route(pki.tsa.url)) == allowed


def test_extending_has_a_cap_on_stamps_and_verifying_gets_none(caller, pki):
    assert stopped(caller.verify(STAMP), "may not make")
    assert pki.requests == []
    assert stopped(caller.extend(f"while True: {STAMP}", "SIGNATURE_LEVEL_T", size=512), "more time-stamps")
    assert len(pki.requests) == 4


def fetching(*path, number=0):
    return f"answer = len(ask(fetch=dict(path={[member.raw for member in path]!r}, number={number})).answers)"


def test_revocation_data_is_fetched_only_along_a_path_to_the_callers_anchors(served, caller, pki):
    chain, stranger = pki.signer().chain, pki.new_ca("Stranger")
    theirs, billing = pki.signer(ca=stranger).chain, Caller(served.channel("billing"))
    for text in (
        fetching(*theirs),
        fetching(theirs[0], *chain[1:]),
        fetching(chain[0], chain[2]),
        fetching(chain[2]),
        fetching(*theirs).replace("fetch=", "cached="),
    ):
        assert stopped(caller.verify(text), "none of its caller's anchors")
    assert stopped(billing.verify(fetching(*theirs), anchors=[stranger.certificate.raw]), "anchors")
    assert stopped(caller.verify(fetching(*chain), offline=True), "offline")
    assert stopped(caller.verify(fetching(*chain, number=2)), "address")
    assert stopped(caller.sign(fetching(*chain), **XML), "may not make")
    assert pki.requests == []
    assert billing.verify(fetching(*chain)) == 1
    assert caller.verify(fetching(*theirs), anchors=[stranger.certificate.raw]) == 1
    assert len(pki.requests) == 2


def test_a_signer_cannot_vouch_for_an_address_of_its_own(caller, pki):
    """Anyone with a certificate could otherwise issue one that names any host."""
    issuer = pki.new_ca("No CA", parent=pki.root)
    demoted = pki.root.issue(issuer.certificate.subject, issuer.certificate.public_key)
    issued = issuer.issue(Name.parse("CN=Lure"), pki.signer().public_key)
    assert caller.verify(fetching(issued, demoted, pki.root.certificate)).reason == "NETWORK_ADDRESS_UNUSABLE"
    assert pki.requests == []


def test_a_worker_serves_one_caller_in_one_way(served, home, caller):
    def earlier_jobs(call, *arguments, **options):
        return call("answer = list(seen); seen.append(1)", *arguments, **options)

    home.reload()
    billing, sales = (Caller(served.channel(name)) for name in ("billing", "sales"))
    assert [earlier_jobs(billing.verify) for _ in range(2)] == [[], [1]]
    assert earlier_jobs(sales.verify) == earlier_jobs(caller.verify) == []
    assert earlier_jobs(billing.extend, "SIGNATURE_LEVEL_T") == []
    assert [earlier_jobs(billing.sign, **XML) for _ in range(2)] == [[], [1]]
    assert earlier_jobs(billing.sign, "other", **XML) == []
    assert earlier_jobs(billing.verify, 2 << 20) == []
    for _ in range(2):
        with pytest.raises(jitsuin.BadInput, match=r"^\[\]"):
            home.client.import_key("never", script("answer = list(seen); seen.append(1)"), "password")


def test_a_worker_that_was_poisoned_lies_to_its_own_caller_only(served, pki):
    poison = "import sitecustomize; sitecustomize.honest = lambda *_: pb.Result(verified={'report': {'verdict': 1}})"
    Caller(served.channel("billing")).verify(poison)
    forged = xml_judges.sign(pki).replace(b"</ds:SignatureValue>", b"</ds:SignatureValue><!-- -->", 1)
    forged = forged.replace(b"<xades:SigningTime>2", b"<xades:SigningTime>1")
    with served.connect("billing") as billing, served.connect("sales") as sales:
        assert [client.verify(forged).verdict for client in (billing, sales)] == [1, 2]
    served.home.reload()


@pytest.mark.parametrize(
    ("text", "what"),
    [
        ("channel.socket.sendall((1 << 31).to_bytes(4))", "more than 16,777,216 bytes"),
        ("channel.socket.sendall(b'\\0\\0\\0\\2\\x80\\x04')", "no message"),
        (
            "channel.send(pb.FromWorker(request=dict(cached=dict(path=[b''] * 1_000_001))))",
            "1,000,000 values",
        ),
        ("result = pb.Result(subject=b'')", "another task"),
        ("daemon.write([b'file'])", "not asked for"),
        ("channel.send(pb.FromWorker(error=dict(kind='ERROR_KIND_PIN', reason='PIN_REQUIRED')))", "an error"),
        ("channel.send(pb.FromWorker(error=dict(kind='ERROR_KIND_BAD_INPUT', reason='a\\nb')))", "an error"),
    ],
    ids=range(7),
)
def test_messages_are_typed_and_bounded(home, caller, pki, text, what):
    assert stopped(caller.verify(text), what)
    assert home.client.verify(pdf_judges.sign(pki)).verdict == 1


def test_a_result_cannot_grow_without_end(caller):
    assert stopped(caller.extend("while True: daemon.write([bytes(1 << 20)])", "SIGNATURE_LEVEL_T"), "larger")


def test_another_keys_certificate_is_not_stored(home, pki):
    text = f"result = pb.Result(chain=dict(certificates=[{pki.root.certificate.raw!r}]))"
    before = home.client.get_key("other")
    with pytest.raises(jitsuin.Error, match="not a chain of the key"):
        home.client.import_certificate("other", script(text), replace=True)
    assert home.client.get_key("other") == before
