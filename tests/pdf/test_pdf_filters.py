"""Cross-reference streams and object streams may use any filter that is not made for pictures."""

import base64
import random
import re
import zlib
from io import BytesIO

import pytest
from PIL import Image

from jitsuin_agent.pdf.file.filters import MAX_STREAM, decode_stage
from jitsuin_agent.pdf.file.objects import Malformed
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import qpdf_accepts
from support.pdf_judges import (
    document,
    latest,
    packed_update,
    page,
    pdfsig_accepts,
    render,
    sign,
    stream,
    verify,
)


def by_libtiff(data, compression):
    Image.frombytes("L", (len(data), 1), data).save(file := BytesIO(), "TIFF", compression=compression)
    tags = Image.open(file).tag_v2
    return file.getvalue()[tags[273][0] :][: tags[279][0]]


def differences(data, step, mark):
    """Rows of six bytes, each byte less the one that is `step` before it."""
    data += b" " * (-len(data) % 6)
    rows = [bytes(step) + data[at : at + 6] for at in range(0, len(data), 6)]
    return b"".join(
        mark + bytes((b - a) % 256 for a, b in zip(row, row[step:], strict=False)) for row in rows
    )


FILTERS = {
    "/LZWDecode": lambda data: by_libtiff(data, "tiff_lzw"),
    "/RunLengthDecode": lambda data: by_libtiff(data, "packbits") + b"\x80",
    "/ASCIIHexDecode": lambda data: data.hex(" ").encode() + b">",
    "[/ASCII85Decode /FlateDecode]": lambda data: base64.a85encode(zlib.compress(data), wrapcol=60) + b"~>",
    "/FlateDecode /DecodeParms << /Predictor 2 /Columns 6 >>": lambda data: zlib.compress(
        differences(data, 1, b"")
    ),
    "[/LZWDecode] /DecodeParms [<< /Predictor 15 /Colors 3 /Columns 2 >>]": lambda data: by_libtiff(
        differences(data, 3, b"\1"), "tiff_lzw"
    ),
}


def packed_with(name, data, changed):
    """`packed_update`, with both of its streams under another filter."""

    def again(number, change=lambda content: content):
        found = re.fullmatch(rb"(?s)<< /Length \d+ (.*?) >>\nstream\n(.*)\nendstream", latest(packed, number))
        content = FILTERS[name](change(zlib.decompress(found[2])))
        return b"%d 0 obj\n%b\nendobj\n" % (
            number,
            stream(content, found[1].replace(b"/FlateDecode", name.encode())),
        )

    packed = packed_update(data, changed)
    data += again(90)
    section = again(91, lambda rows: rows[:-5] + len(data).to_bytes(4) + b"\0")
    return data + section + b"startxref\n%d\n%%%%EOF\n" % len(data)


@pytest.mark.parametrize("name", FILTERS)
def test_before_and_after_a_signature(pki, tmp_path, name):
    original = packed_with(name, document(), {3: page(b"/Rotate 90")})
    assert qpdf_accepts(tmp_path, original)
    signed = sign(pki, original)
    assert verify(pki, signed).verdict is Verdict.VALID
    assert pdfsig_accepts(tmp_path, signed)
    assert render(signed) == render(original) != render(document())

    signed = sign(pki)
    same, turned = (
        packed_with(name, signed, {3: latest(signed, 3).replace(b"/Type /Page", entries)})
        for entries in (b"/Type /Page", b"/Type /Page /Rotate 90")
    )
    assert [verify(pki, data).verdict for data in (same, turned)] == [Verdict.VALID, Verdict.INVALID]


def test_lzw_through_every_width_of_code():
    data = bytes(random.Random(1).choices(b"abcd", k=100_000)) + bytes(5000)
    assert decode_stage(by_libtiff(data, "tiff_lzw"), "/LZWDecode", {}) == data


def test_runs_are_unpacked_only_up_to_the_limit():
    with pytest.raises(Malformed, match="unpacks to more"):
        decode_stage(b"\x81a" * (MAX_STREAM // 128 + 1), "/RunLengthDecode", {})
