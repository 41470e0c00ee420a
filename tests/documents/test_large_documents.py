"""The daemon never holds a large document whole."""

import hashlib
from pathlib import Path

from support import cades, pdf_judges, xml_judges
from support.pki import running_pki

pki = running_pki("function")


def peak_mb(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) >> 10


def test_large_documents_pass_through_the_daemon_in_pieces(new_home, pki, tmp_path):
    home = new_home()
    client = home.configure(pki.settings(home.path)).start().client
    cades.enrol(home, pki, "k")
    client.verify(client.sign("k", pdf_judges.document(), format="pdf", level="lta"))
    at_rest, size = peak_mb(home.pid), 40 << 20
    documents = {
        "cades": (bytes(size), {"attached": True, "level": "a"}),
        "pdf": (pdf_judges.document(more={99: pdf_judges.stream(bytes(size))}), {}),
        "xades": (b"<a>" + (b"<b>" + b"x" * 100_000 + b"</b>") * (size // 100_000) + b"</a>", {}),
    }
    for name, (data, options) in documents.items():
        (tmp_path / name).write_bytes(data)
        client.sign_file("k", tmp_path / name, tmp_path / f"signed {name}", format=name, **options)
        assert home.audit()[-1]["digest"] == f"sha256:{hashlib.sha256(data).hexdigest()}"
        assert client.verify(tmp_path / f"signed {name}").verdict == 1
    assert xml_judges.xmlsec_accepts(pki, tmp_path, (tmp_path / "signed xades").read_bytes())
    assert peak_mb(home.pid) - at_rest < 36
