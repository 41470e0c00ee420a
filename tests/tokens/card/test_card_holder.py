"""The agent keeps a card holder's certificate no longer than the PIN that opened it."""

import os
import signal

import pytest

from support import pdf_judges
from support.agent import wait_until
from support.card import HOLDERS, SIGNING_PIN, card_desk
from support.pki import running_pki

# Python runs this at the agent's start. On a signal it counts the live objects that hold the address.
SITE = """
import gc, os, signal

def count(*_):
    gc.collect()
    text = bytes.fromhex("{address}").decode()
    needles, seen, waiting, found = {{str: text, bytes: text.encode()}}, set(), gc.get_objects(), 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen:
            seen.add(id(item))
            needle = needles.get(type(item))
            found += needle is not None and needle is not item and needle in item
            waiting += gc.get_referents(item)
    with open("{answer}.new", "w") as file:
        file.write(str(found))
    os.rename("{answer}.new", "{answer}")

signal.signal(signal.SIGUSR2, count)
"""

pki = running_pki("module")


@pytest.fixture(scope="module")
def desk(new_module_home, pki, tmp_path_factory):
    home, site = new_module_home(), tmp_path_factory.mktemp("site")
    text = SITE.format(address=HOLDERS[0].address.encode().hex(), answer=home.path / "count")
    (site / "sitecustomize.py").write_text(text)
    home.environment["PYTHONPATH"] = str(site)
    with card_desk(home.configure(f'[timestamp]\nurl = "{pki.tsa.url}"')) as desk:
        desk.present()
        yield desk


def traces(home):
    answer = home.path / "count"
    answer.unlink(missing_ok=True)
    os.kill(home.pid, signal.SIGUSR2)
    wait_until(answer.exists)
    return int(answer.read_text())


def use_the_card(client, pin):
    client.sign("card/sign", b"text", pin=pin)
    client.sign("card/sign", b"<a/>", format="xades", pin=pin)
    client.sign("card/sign", pdf_judges.document(), format="pdf", pin=pin)
    signature = client.sign("card/sign", b"text", level="t", pin=pin)
    client.export_certificate("card/sign", pin=pin)
    client.list_keys()
    client.status()
    client.card_status()
    return signature


def test_nothing_of_the_holder_is_left_after_lock(desk):
    desk.client.unlock("card", SIGNING_PIN)
    wait_until(lambda: 'key="card/sign"' in desk.metrics())
    signature = use_the_card(desk.client, None)
    report = desk.client.verify(signature, b"text", trust=[desk.ca_file], offline=True)
    assert report.signatures[0].signer.jpki.address == HOLDERS[0].address
    workers = set(desk.home.document_worker_pids)
    assert workers
    assert traces(desk.home)
    desk.client.lock("card")
    assert traces(desk.home) == 0
    wait_until(lambda: workers.isdisjoint(desk.home.document_worker_pids))


def test_nor_after_requests_that_brought_their_pin(desk):
    use_the_card(desk.client, SIGNING_PIN)
    assert traces(desk.home) == 0


def test_nor_after_an_unlock_has_run_out(desk):
    desk.client.unlock("card", SIGNING_PIN, seconds=1)
    desk.client.list_keys()
    desk.wait_for("LOCKED")
    assert traces(desk.home) == 0
