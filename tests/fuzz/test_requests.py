"""Every method of a real agent answers requests whose fields hold odd values, and never with INTERNAL."""

import os
from contextlib import suppress
from random import Random

import grpc
from google.protobuf import message_factory

from fuzz.mutation import WORDS
from jitsuin_agent.discovery import subclasses_in
from jitsuin_agent.service import handlers
from jitsuin_agent.service.serving.rpc import Handlers
from support import pdf_judges
from support.shinsei import CODE, CODE_CHANGE
from support.xml_judges import ORDER

REQUESTS = int(os.environ.get("FUZZ_REQUESTS", "8"))
TEXTS = ("item", "2.999.1", "JP", "CN=a", "approval", "1", "見本", "text/plain", "soft", "soft/", CODE)
NUMBERS = (
    0,
    1,
    2,
    3,
    32,
    -1,
    2**31 - 1,
    -(2**31),
    2**32 - 1,
    2**63 - 1,
    2**64 - 1,
    253402300799,
    -62135596800,
)
REALS = (0.0, 20.0, -1.0, 1e-30, 1e38, float("inf"), float("nan"))
# Wrong PINs would lock the token, and RSA keys are slow to make.
FIXED = {"key": "company", "name": "spare", "type": "KEY_TYPE_P256", "pin": None}
NEEDED = ("start", "signature", "documents", "item", "options", "data", "file")


def fill(message, random, files):
    for field in message.DESCRIPTOR.fields:
        if FIXED.get(field.name, True) is None:
            continue
        if field.name not in FIXED and random.random() > (0.95 if field.name in NEEDED else 0.3):
            continue
        for _ in range(random.choice((1, 1, 1, 2)) if field.is_repeated else 1):
            held = getattr(message, field.name)
            if field.message_type:
                fill(held.add() if field.is_repeated else held, random, files)
                continue
            with suppress(ValueError, TypeError):  # The field cannot hold it.
                value = FIXED.get(field.name) or random.choice(_values(field, random, files))
                held.append(value) if field.is_repeated else setattr(message, field.name, value)
    return message


def _values(field, random, files):
    if field.enum_type:
        return [*field.enum_type.values_by_number, 99]
    return {
        field.TYPE_STRING: random.choice((TEXTS, WORDS)),
        field.TYPE_BYTES: files,
        field.TYPE_BOOL: (True, False),
        field.TYPE_DOUBLE: REALS,
        field.TYPE_FLOAT: REALS,
    }.get(field.type, NUMBERS)


def test_no_request_is_an_internal_error(new_home):
    home = new_home().configure('[revocation]\nfetch = "never"').start()
    client = home.client
    client.create_key("company", "p256")
    client.self_sign("company", "CN=Sample Shoji")
    files = [b"", bytes(32), ORDER, CODE_CHANGE, pdf_judges.document(), pdf_judges.seal_image()]
    files += [*client.export_certificate("company"), client.sign("company", ORDER, attached=True)]
    files += [client.sign("company", ORDER, format="xades"), client.sign("company", files[4], format="pdf")]

    methods = [method for kind in subclasses_in(handlers, Handlers) for method in kind.SERVICE.methods]
    # Those that could take the key away come last.
    methods.sort(key=lambda method: method.name.startswith(("Delete", "Import", "Lock")))
    with grpc.insecure_channel(f"unix:{home.socket}") as channel:
        for method in methods:
            random, kind = Random(method.name), message_factory.GetMessageClass(method.input_type)
            call = channel.stream_stream(f"/{method.containing_service.full_name}/{method.name}")
            for _ in range(REQUESTS):
                count = random.choice((1, 2)) if method.client_streaming else 1
                requests = [fill(kind(), random, files).SerializeToString() for _ in range(count)]
                answers = call(iter(requests), timeout=60)
                with suppress(grpc.RpcError):
                    list(answers)
                assert answers.code().name not in ("UNKNOWN", "DEADLINE_EXCEEDED"), method.name
    assert {entry["traceback"] for entry in home.log() if entry["event"] == "internal error"} == set()
    assert sum(entry["event"] == "call" for entry in home.log()) > len(methods)
