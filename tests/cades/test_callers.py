"""Whose anchors make a real agent contact a CA."""

import pytest

import jitsuin
from jitsuin.v1 import report_pb2
from support.cades import DOCUMENT, sign
from support.pki import Clock, practice_pki
from support.tls import EVERY_RIGHT, Served


def test_a_tcp_clients_own_anchor_sends_the_agent_nowhere(new_module_home):
    with practice_pki(Clock.running()) as pki:
        served = Served(new_module_home()).add("billing", f'"*" = {EVERY_RIGHT}')
        served.home.configure(f'[timestamp]\nurl = "{pki.tsa.url}"').start()
        signature, trust = sign(pki, "t"), [pki.root.certificate.raw]
        pki.requests.clear()
        with served.connect("billing") as client:
            assert client.verify(signature, DOCUMENT, trust=trust).verdict == report_pb2.VERDICT_INDETERMINATE
            with pytest.raises(jitsuin.Error, match="`fetch`"):
                client.extend(signature, "lt", content=DOCUMENT, trust=trust)
        assert pki.requests == []
        assert served.home.client.verify(signature, DOCUMENT, trust=trust).verdict == report_pb2.VERDICT_VALID
