"""Each caller of one agent gets its own language, wherever the message was made."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import grpc
import pytest

import jitsuin
from jitsuin._language import join, localise, tr
from jitsuin.v1 import keys_pb2, keys_pb2_grpc
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import clock
from support.records import signed


@pytest.fixture
def japanese(office):
    with jitsuin.connect(office.socket, language="ja") as agent:
        yield agent


def refusal(action):
    with pytest.raises(jitsuin.Error) as caught:
        action()
    return caught.value


@pytest.mark.parametrize(
    ("header", "wanted"),
    [
        (None, "No key"),
        ("ja", "という鍵はありません"),
        ("ja-JP,en-US;q=0.8", "という鍵はありません"),
        ("fr, en;q=0.5, ja;q=0.9", "という鍵はありません"),
        ("en, ja", "No key"),
        ("ja;q=0", "No key"),
        ("fr", "No key"),
        ("../ja;;q=x", "No key"),
    ],
)
def test_any_grpc_client_can_ask(office, header, wanted):
    with grpc.insecure_channel(f"unix:{office.socket}") as channel, pytest.raises(grpc.RpcError) as caught:
        keys_pb2_grpc.KeyServiceStub(channel).GetKey(
            keys_pb2.GetKeyRequest(key="absent"), metadata=[("accept-language", header)] if header else []
        )
    assert wanted in caught.value.details()
    assert dict(caught.value.trailing_metadata())["jitsuin-reason"] == "KEY_NOT_FOUND"


def test_a_program_that_asks_for_nothing_gets_english(office, monkeypatch):
    for name in ("JITSUIN_LANG", "LANGUAGE", "LC_ALL"):
        monkeypatch.setenv(name, "ja")
    with jitsuin.connect(office.socket) as agent:
        assert refusal(lambda: agent.get_key("absent")).message.startswith("No key is named 'absent'.")


@pytest.mark.parametrize(
    ("time", "english", "japanese"),
    [
        ("2026-03-31T15:00:00Z", "2026-03-31 15:00:00 UTC", "2026-04-01 00:00:00 JST"),
        ("9999-12-31T23:59:59Z", "9999-12-31 23:59:59 UTC", "9999-12-31 23:59:59 UTC"),
    ],
)
def test_a_reader_of_japanese_gets_japans_time(time, english, japanese):
    message = pickle.loads(pickle.dumps(tr("{time}", time=clock.show(datetime.fromisoformat(time)))))
    assert (message, localise(message, "en"), localise(message, "ja")) == (english, english, japanese)


def test_a_token_workers_error_is_translated(office, japanese):
    errors = [refusal(lambda a=agent: a.create_key("company")) for agent in (japanese, office.client)]
    assert [error.reason for error in errors] == ["KEY_EXISTS"] * 2
    assert errors[0].message == "'company' という鍵はすでにあります。別の名前にしてください。"
    assert errors[1].message == "A key named 'company' exists. Choose another name."


def test_a_document_workers_error_is_translated_with_the_causes_inside_it(japanese):
    error = refusal(lambda: japanese.verify(b"\x30\x82\x01\x00\x06"))
    assert (
        error.message
        == "ASN.1 データの形式が正しくありません。0 バイト目の値の途中でデータが終わっています。"
    )


def test_callers_who_share_document_workers_keep_their_languages(office, japanese, tmp_path):
    signature = signed(office, tmp_path / "a.txt")

    def problem(agent):
        return agent.verify(signature, b"changed").signatures[0].problems[0].message[:12]

    with ThreadPoolExecutor(3) as threads:
        found = list(threads.map(problem, [japanese, office.client] * 6))
    assert found == ["署名された文書とは別の文", "The document"] * 6


def test_each_fault_of_an_application_is_translated(japanese):
    faults = japanese.check_application({"corporate_name": "髙橋商事"}, fields=["corporate_name"]).faults
    assert [(fault.field, fault.message) for fault in faults] == [
        (
            "corporate_name",
            "1 文字目の「髙」（U+9AD9）は JIS X 0208 にないため、申請に使えません。"
            "代わりに「高」（U+9AD8）を使うか、名前をカタカナで書いてください。",
        )
    ]


def test_a_message_stays_translatable_when_joined_quoted_and_pickled():
    inner = BadInput("X", tr("{path} is a folder. Name a file.", path="{a}"))
    message = join(" ", (tr("File {number}: {error}", number=2, error=inner), "", tr("Try again later.")))
    message = pickle.loads(pickle.dumps("* " + message))
    assert message == "* File 2: {a} is a folder. Name a file. Try again later."
    assert localise(message, "ja") == (
        "* 2 個目のファイル: {a} はフォルダーです。ファイルを指定してください。時間をおいてやり直してください。"
    )


def test_a_callers_text_is_never_taken_for_a_message():
    assert localise(tr("{path} is a folder. Name a file.", path="none"), "ja").startswith("none は")
