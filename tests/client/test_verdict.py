import pickle

import pytest

import jitsuin
from jitsuin.v1 import report_pb2


def test_the_verdicts_have_the_numbers_of_the_api_and_only_one_is_true():
    named = {f"VERDICT_{verdict.name}": verdict for verdict in jitsuin.Verdict}
    assert named == dict(report_pb2.Verdict.items())
    assert list(filter(None, jitsuin.Verdict)) == [jitsuin.Verdict.VALID]


def test_only_a_valid_file_returns(agent):
    client = agent.client
    signature, trust = client.sign("company", b"order"), client.export_certificate("company")
    assert client.verify_or_raise(signature, b"order", trust=trust).verdict == jitsuin.Verdict.VALID

    with pytest.raises(jitsuin.InvalidSignature) as forged:
        client.verify_or_raise(signature, b"forged", trust=trust)
    assert forged.value.reason == forged.value.report.signatures[0].problems[0].reason
    assert pickle.loads(pickle.dumps(forged.value)).report.verdict == jitsuin.Verdict.INVALID

    with pytest.raises(jitsuin.Indeterminate) as untrusted:
        client.verify_or_raise(signature, b"order")
    assert (untrusted.value.reason, untrusted.value.report.verdict) == ("CERTIFICATE_UNTRUSTED", 3)
