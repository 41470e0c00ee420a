"""PDFs of the kinds that users have, and other programs' work on them."""

import asyncio
from io import BytesIO

from asn1crypto import x509
from asn1crypto.cms import ContentInfo
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.pdf_utils.reader import PdfFileReader
from pyhanko.sign import signers
from pyhanko.sign.timestamps import TimeStamper
from pyhanko.sign.validation import validate_pdf_signature
from pyhanko_certvalidator import ValidationContext

from jitsuin_agent.algorithms import Digest, Hash
from support.pdf_judges import FONT, document, stream, text_stream, update
from support.tools import run

HELVETICA = b"<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica %s >>"
WIDGET = b"<< /Type /Annot /Subtype /Widget /F 4 /P 3 0 R /FT /Tx /DA (/Helv 24 Tf) %s >>"


def drawing(content, entries=b"/BBox [0 0 595 842]"):
    return stream(content, b"/Subtype /Form /Resources %s %s" % (FONT, entries))


def order_form(form=b"", catalogue=b"", more=None):
    """The fields Amount (5) and Buyer.Name (8 under 7), and the empty signature field Seller (9)."""
    fields = {
        5: WIDGET % b"/T (Amount) /Rect [72 600 272 640] /V (100)",
        6: b"<< /Fields [5 0 R 7 0 R 9 0 R] /DR << /Font << /Helv 10 0 R >> >> %s >>" % form,
        7: b"<< /T (Buyer) /Kids [8 0 R] >>",
        8: WIDGET % b"/T (Name) /Parent 7 0 R /Rect [72 500 272 540]",
        9: b"<< /Type /Annot /Subtype /Widget /F 4 /P 3 0 R /FT /Sig /T (Seller) /Rect [72 72 144 144] >>",
        10: HELVETICA % b"",
    }
    return document(
        catalogue=b"/AcroForm 6 0 R " + catalogue,
        page_entries=b"/Annots [5 0 R 8 0 R 9 0 R]",
        more=fields | (more or {}),
    )


def tagged_ledger(pages, tags_per_page):
    """As a spreadsheet exports it: a tag for each cell."""
    numbers = [10 + page * (tags_per_page + 2) for page in range(pages)]
    parts, rows = {}, []
    for number in numbers:
        cells = b" ".join(b"%d 0 R" % (number + 2 + cell) for cell in range(tags_per_page))
        parts[number] = b"<< /Type /Page /Parent 2 0 R /Contents %d 0 R /Resources %s >>" % (number + 1, FONT)
        parts[number + 1] = text_stream(b"Page %d" % number)
        for cell in range(tags_per_page):
            parts[number + 2 + cell] = b"<< /S /TD /P 3 0 R /Pg %d 0 R /K %d >>" % (number, cell)
        rows.append(cells)
    kids = b" ".join(b"%d 0 R" % number for number in numbers)
    parts[1] = b"<< /Type /Catalog /Pages 2 0 R /StructTreeRoot 4 0 R /MarkInfo << /Marked true >> >>"
    parts[2] = b"<< /Type /Pages /Kids [%s] /Count %d /MediaBox [0 0 595 842] >>" % (kids, pages)
    parts[3] = b"<< /S /Table /P 4 0 R /K [%s] >>" % b" ".join(rows)
    parts[4] = b"<< /Type /StructTreeRoot /K 3 0 R >>"
    return update(b"%PDF-1.7\n", parts)


def rewritten(folder, data, *options):
    """By qpdf."""
    (folder / "in.pdf").write_bytes(data)
    return run("qpdf", *options, folder / "in.pdf", "-").stdout


def encrypted(folder, data, *options, password=""):
    return rewritten(folder, data, "--allow-weak-crypto", "--encrypt", password, "owner", *options, "--")


def qpdf_accepts(folder, data, password=""):
    (folder / "checked.pdf").write_bytes(data)
    return (
        run("qpdf", "--check", f"--password={password}", folder / "checked.pdf", check=False).returncode == 0
    )


class Stamper(TimeStamper):
    def __init__(self, pki):
        super().__init__()
        self.pki = pki

    async def async_timestamp(self, message_digest, md_algorithm):
        digest = Digest(Hash(md_algorithm), message_digest)
        return ContentInfo.load((await asyncio.to_thread(self.pki.extender().stamp, digest)).raw)


def _opened(data, password):
    writer = IncrementalPdfFileWriter(BytesIO(data), strict=False)
    if writer.prev.encrypted:
        writer.encrypt(password)
    return writer


def pyhanko_signer(pki, folder):
    (folder / "key.pem").write_bytes((signer := pki.signer()).pem().partition(b"-----BEGIN CERT")[0])
    chain = [folder / f"{number}.der" for number in range(len(signer.chain))]
    for path, certificate in zip(chain, signer.chain, strict=True):
        path.write_bytes(certificate.raw)
    return signers.SimpleSigner.load(folder / "key.pem", chain[0], ca_chain_files=chain[1:])


def signed_by_pyhanko(pki, folder, data, field=None, **metadata):
    metadata = signers.PdfSignatureMetadata(**{"field_name": "Theirs"} | metadata)
    key = pyhanko_signer(pki, folder)
    return signers.sign_pdf(_opened(data, ""), metadata, key, new_field_spec=field).getvalue()


def stamped_by_pyhanko(pki, data):
    return signers.PdfTimeStamper(Stamper(pki)).timestamp_pdf(_opened(data, ""), "sha256").getvalue()


def pyhanko_statuses(pki, data, password=""):
    reader, root = PdfFileReader(BytesIO(data)), x509.Certificate.load(pki.root.certificate.raw)
    assert not reader.encrypted or reader.decrypt(password).status
    return [
        validate_pdf_signature(signature, ValidationContext(trust_roots=[root]))
        for signature in reader.embedded_regular_signatures
    ]
