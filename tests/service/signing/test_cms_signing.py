"""CAdES-BES through the agent, judged by OpenSSL."""

import hashlib
import os
import re
import subprocess
from pathlib import Path

import grpc
import pexpect
import pytest

import jitsuin
from jitsuin._transfer import documents
from jitsuin.v1 import common_pb2, signing_pb2, signing_pb2_grpc
from support.agent import BIN
from support.tools import openssl, run

CONTENT = "契約書\r\n\0".encode() + bytes(range(256))


@pytest.fixture(scope="module")
def signer(agent, authority):
    for name, kind in (("cms-rsa", "rsa2048"), ("cms-p256", "p256"), ("cms-p384", "p384")):
        agent.client.create_key(name, kind)
        authority.certify(agent, name)
    return agent


@pytest.fixture
def verify(authority, tmp_path):
    """What OpenSSL finds signed. Only the root is trusted, so the chain must be in the signature."""

    def check(signature, content=None, form="DER"):
        if isinstance(content, bytes):
            (tmp_path / "content").write_bytes(content)
            content = tmp_path / "content"
        options = ("-cades", "-binary", "-inform", form, "-CAfile", authority.root)
        return openssl(
            "cms", "-verify", *options, *(("-content", content) if content else ()), stdin=signature
        )

    return check


@pytest.mark.parametrize("hash_name", ["sha256", "sha384", "sha512"])
@pytest.mark.parametrize(
    ("key", "scheme", "name"),
    [
        ("cms-rsa", None, "{}WithRSAEncryption"),
        ("cms-rsa", "rsa-pss", "rsassaPss"),
        ("cms-p256", None, "ecdsa-with-{}"),
        ("cms-p384", "ecdsa", "ecdsa-with-{}"),
    ],
)
def test_openssl_accepts_every_algorithm(signer, verify, key, scheme, name, hash_name):
    signature = signer.client.sign(key, CONTENT, hash=hash_name, scheme=scheme)
    assert verify(signature, CONTENT) == CONTENT
    shown = (
        openssl("cms", "-cmsout", "-print", "-inform", "DER", stdin=signature)
        .decode()
        .partition("signerInfos")[2]
    )
    assert re.findall(r"algorithm: (\S+)", shown.lower()) == [hash_name, name.format(hash_name).lower()]
    assert openssl("cms", "-cmsout", "-inform", "DER", "-outform", "DER", stdin=signature) == signature


@pytest.mark.parametrize("size", [0, 127, 128, 65_400, 3_000_000])
@pytest.mark.parametrize("pem", [False, True])
def test_an_attached_signature_holds_the_document(signer, verify, size, pem):
    content = os.urandom(size)
    signature = signer.client.sign("cms-p256", content, attached=True, pem=pem)
    assert verify(signature, form="PEM" if pem else "DER") == content


def test_many_files_get_a_result_each(signer, verify, tmp_path):
    paths = [tmp_path / f"文書 {number}.txt" for number in range(150)]
    for path in paths:
        path.write_text(path.name)
    paths[3].unlink()
    Path(f"{paths[5]}.p7s").write_text("precious")

    output = signer.cli("sign", "--key", "cms-rsa", *paths, tmp_path, "--json", status=2)

    reasons = [result["error"] and result["error"]["reason"] for result in output.json["results"]]
    assert {at: reason for at, reason in enumerate(reasons) if reason} == {
        3: "FILE_UNREADABLE",
        5: "FILE_EXISTS",
        150: "FILE_UNREADABLE",
    }
    assert Path(f"{paths[5]}.p7s").read_text() == "precious"
    assert not list(tmp_path.glob(".*"))
    for path in (paths[0], paths[4], paths[77], paths[149]):
        assert verify(Path(f"{path}.p7s").read_bytes(), path) == path.name.encode()
    recorded = {record.get("digest") for record in signer.audit() if record["outcome"] == "done"}
    assert (
        sum(f"sha256:{hashlib.sha256(path.name.encode()).hexdigest()}" in recorded for path in paths) == 148
    )
    assert "文書" not in (signer.path / "audit.jsonl").read_text().encode().decode("unicode_escape")


def test_a_batch_shows_progress_at_a_terminal(signer, tmp_path):
    for name in "abc":
        (tmp_path / name).touch()
    terminal = signer.terminal("sign", "--key", "cms-p256", *(tmp_path / name for name in "abc"))
    terminal.expect(pexpect.EOF)
    assert "Signing" in terminal.before
    assert "3/3" in terminal.before


def test_an_output_is_replaced_only_by_force_and_an_input_never(signer, verify, tmp_path):
    source, output = tmp_path / "a", tmp_path / "out"
    source.write_text("a")
    output.write_text("old")
    signer.cli("sign", "--key", "cms-p256", source, "-o", output, status=2)
    signer.cli("sign", "--key", "cms-p256", source, "-o", source, "--force", status=2)
    assert (source.read_text(), output.read_text()) == ("a", "old")
    signer.cli("sign", "--key", "cms-p256", source, "-o", output, "--force", "--attached")
    assert verify(output.read_bytes()) == b"a"


def test_a_file_that_changes_while_it_is_attached_gives_no_signature(signer, tmp_path, monkeypatch):
    source, splice = tmp_path / "a", documents.splice
    source.write_text("before")
    monkeypatch.setattr(
        documents, "splice", lambda *arguments: source.write_text("after!") and splice(*arguments)
    )
    (result,) = signer.client.sign_files("cms-p256", [source], attached=True)
    assert result.error.reason == "FILE_CHANGED"
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize("attached", [False, True])
def test_memory_stays_flat_for_a_large_file(signer, authority, tmp_path, attached):
    source, output = tmp_path / "large", tmp_path / "large.sig"
    with source.open("wb") as file:
        file.truncate(200 << 20)
    command = [BIN / "jitsuin", "sign", "--key", "cms-p256", source, "-o", output, *["--attached"] * attached]
    # The limit is on private writable memory, so the file could not be held.
    subprocess.run(["prlimit", f"--data={190 << 20}", *command], env=signer.environment, check=True)
    content = () if attached else ("-content", source)
    options = ("-binary", "-inform", "DER", "-in", output, "-CAfile", authority.root, "-out", os.devnull)
    assert b"successful" in run("openssl", "cms", "-verify", *options, *content).stderr
    output.unlink()


def test_a_file_past_the_attached_limit_is_refused_before_it_is_read(signer, tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(1 << 40)
    failed = signer.cli("sign", "--key", "cms-p256", tmp_path / "huge", "--attached", status=2)
    assert "2,000,000,000 bytes" in failed.stderr


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (None, "CERTIFICATE_MISSING"),
        ({"days": -1}, "CERTIFICATE_EXPIRED"),
        ({"usage": "keyAgreement"}, "CERTIFICATE_KEY_USAGE"),
    ],
)
def test_an_unfit_certificate_is_refused_with_its_reason(agent, authority, options, reason):
    agent.client.create_key(reason, "p256")
    if options:
        authority.certify(agent, reason, **options)
    with pytest.raises(jitsuin.Unsuitable) as caught:
        agent.client.sign(reason, b"x")
    assert caught.value.reason == reason
    assert [agent.audit()[-1][name] for name in ("outcome", "reason", "key")] == [
        "refused",
        reason,
        f"soft/{reason}",
    ]


def test_a_scheme_that_the_key_lacks_is_refused(signer):
    with pytest.raises(jitsuin.Unsuitable, match="cannot sign with rsa-pss"):
        signer.client.sign("cms-p256", b"x", scheme="rsa-pss")


def test_a_plain_grpc_client_can_send_data_digests_and_chunks(signer, verify):
    large, request = os.urandom(2_500_000), signing_pb2.SignStreamRequest
    digest = common_pb2.Digest(
        algorithm=common_pb2.HASH_ALGORITHM_SHA384, value=hashlib.sha384(b"b").digest()
    )
    bodies = [
        {"data": large},
        {"digest": digest, "size": 1},
        {"digest": digest},
        {"streamed_size": len(large)},
    ]
    items = [signing_pb2.SignItem(documents=[common_pb2.Document(**body)]) for body in bodies]
    requests = [
        request(options=signing_pb2.SignOptions(key="cms-p256", attached=True)),
        request(items=signing_pb2.SignItems(items=items)),
        request(chunk=large[:1000]),
        request(chunk=large[1000:]),
    ]
    with grpc.insecure_channel(f"unix:{signer.socket}") as channel:
        stub = signing_pb2_grpc.SigningServiceStub(channel)
        results = [result for response in stub.SignStream(iter(requests)) for result in response.results]
        with pytest.raises(grpc.RpcError, match="do not add up"):
            list(stub.SignStream(iter(requests[:-1])))

    def whole(index, content):
        parts = [result for result in results if result.index == index]
        signature, at = b"".join(part.signature for part in parts), parts[-1].content_offset
        return signature[:at] + content + signature[at:] if at else signature

    for index, content in ((0, large), (1, b"b"), (3, large)):
        assert verify(whole(index, content)) == content
    assert [(result.index, result.error.field) for result in results if result.HasField("error")] == [
        (2, "size")
    ]
