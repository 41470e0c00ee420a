"""Signed mail, as OpenSSL writes it and as mail stores change it."""

import pytest

from jitsuin_agent.errors import BadInput
from support.cades import extended, judged, opened
from support.facts import outcome
from support.pki import running_pki
from support.tools import openssl

pki = running_pki("module")


def signed_mail(pki, folder, *options):
    (folder / "signer.pem").write_bytes(pki.signer().pem())
    files = ("-signer", folder / "signer.pem", "-certfile", folder / "signer.pem", "-nocerts")
    return openssl("cms", "-sign", "-subject", "Order", *files, *options, stdin=b"An order.\nTen boxes.\n")


@pytest.mark.parametrize(
    ("option", "line_end"), [("-text", None), ("-text", b"\n"), ("-text", b"\r\n"), ("-binary", None)]
)
def test_a_mail_is_verified_by_itself_and_stays_a_mail_when_extended(pki, tmp_path, option, line_end):
    mail = signed_mail(pki, tmp_path, option)
    mail = mail.replace(b"\r\n", b"\n").replace(b"\n", line_end) if line_end else mail
    assert outcome(judged(pki, mail, None)) == ("valid",)
    assert outcome(judged(pki, mail.replace(b"Ten", b"Six"), None)) == ("invalid", "CONTENT_MISMATCH")
    archive = extended(pki, mail, "a", None)
    assert outcome(judged(pki, archive, None, offline=True)) == ("valid",)
    trust = ("-CAfile", pki.write_anchor(tmp_path), "-purpose", "any")
    assert b"Ten boxes." in openssl("cms", "-verify", option, *trust, stdin=archive)


def test_a_mail_with_a_part_added_is_refused(pki, tmp_path):
    mail = signed_mail(pki, tmp_path, "-text")
    last = mail.split()[-1]
    with pytest.raises(BadInput, match="not one part and its signature"):
        opened(mail.replace(last, last[:-2] + b"\n\nAnd a hundred more.\n" + last), None)


def test_an_asic_container_is_called_one():
    with pytest.raises(BadInput, match="is an ASiC container"):
        opened(b"PK\3\4" + bytes(26) + b"mimetypeapplication/vnd.etsi.asic-e+zip", None)
