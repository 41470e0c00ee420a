"""Small PDFs written out by hand, and poppler as the judge of signed ones."""

import re
import zlib
from io import BytesIO

from PIL import Image

from jitsuin_agent import pdf
from support.tools import run

FONT = b"<< /Font << /F1 << /Type /Font /Subtype /Type1 /BaseFont /Helvetica >> >> >>"


def stream(data, entries=b""):
    return b"<< /Length %d %s >>\nstream\n%s\nendstream" % (len(data), entries, data)


def text_stream(text):
    return stream(b"BT /F1 24 Tf 72 700 Td (%s) Tj ET" % text)


def page(entries=b""):
    return b"<< /Type /Page /Parent 2 0 R /Contents 4 0 R /Resources %s %s >>" % (FONT, entries)


def objects(*, catalogue=b"", page_entries=b"", more=None):
    return {
        1: b"<< /Type /Catalog /Pages 2 0 R %s >>" % catalogue,
        2: b"<< /Type /Pages /Kids [3 0 R] /Count 1 /MediaBox [0 0 595 842] >>",
        3: page(page_entries),
        4: text_stream(b"Pay 100 yen"),
        **(more or {}),
    }


def update(data, changed, *, trailer=b"/Root 1 0 R"):
    """`data` with a section that defines the objects in `changed`. None frees one."""
    previous = re.findall(rb"startxref\s+(\d+)", data)
    size = max(*(int(found) - 1 for found in re.findall(rb"/Size (\d+)", data)), *changed, 0) + 1
    table = b"xref\n0 1\n0000000000 65535 f \n"
    pieces, length = [data], len(data)
    rows = []
    for number, body in sorted(changed.items()):
        rows.append(b"%d 1\n%s \n" % (number, b"%010d 00000 n" % length if body else b"0000000000 00001 f"))
        pieces.append(b"%d 0 obj\n%s\nendobj\n" % (number, body) if body else b"")
        length += len(pieces[-1])
    data, table = b"".join(pieces), table + b"".join(rows)
    trailer += b" /Prev " + previous[-1] if previous else b""
    return data + table + b"trailer\n<< /Size %d %s >>\nstartxref\n%d\n%%%%EOF\n" % (size, trailer, len(data))


def packed_update(data, changed, *, packing=b"", listing=b"", backwards=False, predict=None):
    """`data` with `changed` in an object stream, and a cross-reference stream. Each may get more entries.

    `predict` turns the six-byte rows of the cross-references into rows with a PNG predictor.
    """
    places, content = {}, b""
    for number in sorted(changed, reverse=backwards):
        places[number] = len(content)
        content += changed[number] + b"\n"
    index = b"".join(b"%d %d " % place for place in sorted(places.items()))
    packing += b" /Type /ObjStm /N %d /First %d /Filter /FlateDecode" % (len(places), len(index))
    packed = data + b"90 0 obj\n%s\nendobj\n" % stream(zlib.compress(index + content), packing)
    rows = [*((2, 90, n) for n in range(len(places))), (1, len(data), 0), (1, len(packed), 0)]
    table = b"".join(bytes([kind, *place.to_bytes(4), last]) for kind, place, last in rows)
    listing += (
        b" /Type /XRef /Size 92 /W [1 4 1] /Root 1 0 R /Filter /FlateDecode /Prev %s /Index [%s90 2]"
        % (
            re.findall(rb"startxref\s+(\d+)", data)[-1],
            b"".join(b"%d 1 " % number for number in sorted(places)),
        )
    )
    if predict:
        table, listing = predict(table), listing + b" /DecodeParms << /Predictor 12 /Columns 6 >>"
    section = b"91 0 obj\n%s\nendobj\n" % stream(zlib.compress(table), listing)
    return packed + section + b"startxref\n%d\n%%%%EOF\n" % len(packed)


def latest(data, number):
    return re.findall(rb"(?s)\n%d 0 obj\n(.*?)\nendobj" % number, data)[-1]


def at_last(data, old, new):
    return new.join(data.rsplit(old, 1))


def document(**options):
    return update(b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n", objects(**options))


def compressed_document(*, hybrid=False):
    """With an object stream and a cross-reference stream, or, as Word writes them, a table as well."""
    parts = objects()
    packed = [parts[number] + b"\n" for number in (1, 2, 3)]
    index = b" ".join(b"%d %d" % (n + 1, len(b"".join(packed[:n]))) for n in range(3)) + b"\n"
    entries = b"/Type /ObjStm /N 3 /First %d /Filter /FlateDecode" % len(index)
    data, rows = b"%PDF-1.5\n", [(0, 0, 255), (2, 5, 0), (2, 5, 1), (2, 5, 2)]
    for number, body in ((4, parts[4]), (5, stream(zlib.compress(index + b"".join(packed)), entries))):
        rows.append((1, len(data), 0))
        data += b"%d 0 obj\n%s\nendobj\n" % (number, body)
    start = len(data)
    table = b"".join(bytes([kind, *place.to_bytes(2), last]) for kind, place, last in (*rows, (1, start, 0)))
    data += b"6 0 obj\n%s\nendobj\n" % stream(table, b"/Type /XRef /Size 7 /W [1 2 1] /Root 1 0 R")
    if hybrid:
        return update(update(data, {4: parts[4]}), {}, trailer=b"/Root 1 0 R /XRefStm %d" % start)
    return data + b"startxref\n%d\n%%%%EOF\n" % start


def seal_image(form="PNG"):
    """Red in its top left quarter, and clear or white elsewhere."""
    image = Image.new("RGBA", (40, 40), (255, 255, 255, 0))
    image.paste((255, 0, 0, 255), (0, 0, 20, 20))
    output = BytesIO()
    (image if form == "PNG" else image.convert("RGB")).save(output, form)
    return output.getvalue()


def sign(pki, data=None, signer=None, **options):
    data = document() if data is None else data
    return pdf.sign(
        data, signer or pki.signer(), pdf.SignOptions(**options), pki.clock(), pki.extender()
    ).data


def verify(pki, signed, **policy):
    return pki.validator(**policy).validate(pdf.gather(signed))


def pdfsig(folder, data):
    """What pdfsig says of each signature, time-stamps left out."""
    (folder / "signed.pdf").write_bytes(data)
    result = run("pdfsig", "-nocert", folder / "signed.pdf", check=False)
    return [
        part
        for part in result.stdout.decode().split("Signature #")[1:]
        if "Signing Time" in part and "Type: unknown" not in part
    ]


def pdfsig_accepts(folder, data, count=1):
    return ["Signature is Valid." in part for part in pdfsig(folder, data)] == [True] * count


def render(data):
    """The first page as poppler shows it, at one pixel to the millimetre."""
    result = run("pdftoppm", "-r", "25.4", "-cropbox", "-singlefile", "-png", "-", stdin=data)
    return Image.open(BytesIO(result.stdout)).convert("RGB")
