"""After any updates, a file that we call valid with no warning of a change looks to poppler as it was signed."""

import os
import random
import re
from collections import Counter
from io import BytesIO

import pytest
from PIL import Image

from jitsuin_agent import pdf
from jitsuin_agent.errors import AgentError
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import HELVETICA, drawing, order_form
from support.pdf_judges import packed_update, seal_image, sign, stream, text_stream, update, verify
from support.tools import run

ROUNDS = int(os.environ.get("JITSUIN_PDF_ROUNDS", "150"))
LATER_SEAL = pdf.Seal(seal_image(), left=150, top=200, width=20)
ITS_BOX = (149, 199, 172, 222)
"""In millimetres, and so in pixels."""

# Much of it serves twice, as in a file that was made to be changed later.
ORIGINAL = order_form(
    catalogue=b"/Metadata 12 0 R /StructTreeRoot 14 0 R /Names << /AP << /Names [(a) 11 0 R] >> >> "
    b"/OCProperties << /OCGs [13 0 R] /D << /OFF [13 0 R] >> >>",
    more={
        2: b"<< /Type /Pages /Kids [3 0 R 18 0 R] /Count 2 /MediaBox [0 0 595 842] /Resources 16 0 R >>",
        3: b"<< /Type /Page /Parent 2 0 R /Contents 4 0 R /Resources 16 0 R /Annots [5 0 R 8 0 R 9 0 R] >>",
        4: stream(b"BT /F1 24 Tf 72 700 Td (Pay 100 yen) Tj ET /X Do /Y Do /Missing Do"),
        11: drawing(b"300 300 50 50 re f"),
        12: stream(b"<x/>", b"/Type /Metadata"),
        13: b"<< /Type /OCG /Name (Draft) >>",
        14: b"<< /Type /StructTreeRoot /K [15 0 R] /ParentTreeNextKey 1 >>",
        15: b"<< /S /P /P 14 0 R /Pg 3 0 R /K 0 >>",
        16: b"<< /Font << /F1 10 0 R >> /XObject << /X 11 0 R /Y 17 0 R >> >>",
        17: drawing(b"0 0 595 842 re f", b"/BBox [0 0 595 842] /OC 13 0 R"),
        18: b"<< /Type /Page /Parent 2 0 R /Contents 19 0 R >>",
        19: text_stream(b"Terms"),
    },
)
KEYS = b"""/Annots /AP /AcroForm /Contents /CropBox /DA /DR /DSS /F /Ff /Fields /Font /FRM /Helv /ITXT /K /Kids
    /Metadata /Missing /N /Names /NeedAppearances /OC /OutputIntents /P /Parent /PieceInfo /Rect /Resources /Rotate
    /SigFlags /StructParents /Subtype /Tabs /Type /V /Version /XObject""".split()
VALUES = [
    *b"0 1 2 90 90.0 true false null (900) /Widget /Square /Sig /Page [] <<>>".split(),
    *(b"[0 0 300 300]", b"(/Helv 40 Tf)", b"[%(new)b]", b"<< /N %(new)b >>", b"<< /Missing %(any)b >>"),
    *[b"%(any)b", b"%(new)b"] * 4,
]
NEW = [
    drawing(b"0 0 595 842 re f"),
    text_stream(b"Pay 900 yen"),
    HELVETICA % b"/Encoding << /Differences [49 /nine] >>",
    b"<< /Type /Annot /Subtype /Square /Rect [0 0 99 99] /IC [0 0 0] >>",
    b"<< /Type /Annot /Subtype /Widget /FT /Sig /T (Later) /Rect [0 0 0 0] /F 4 >>",
    b"<< /Type /Annot /Subtype /Widget /FT /Sig /T (Cover) /Rect [0 0 99 99] /F 4 /AP << /N 17 0 R >> >>",
]


def random_update(data, chance):
    objects = {
        int(n): body for n, body in re.findall(rb"(?s)\n(\d+) 0 obj\n(.*?)\nendobj", data) if int(n) < 90
    }
    changed = {}
    for _ in range(chance.choice((1, 1, 2))):
        number, fresh = chance.choice([1, 3, 6, 16, *objects]), max([*objects, *changed]) + 1
        body, other = objects[number], chance.choice(list(objects))
        value = chance.choice(VALUES) % {b"any": b"%d 0 R" % other, b"new": b"%d 0 R" % fresh}
        places = list(re.finditer(rb"(\d+) 0 R|<<|>>|\[", body.partition(b"stream")[0]))
        place, changed[fresh] = chance.choice(places), chance.choice(NEW)
        if chance.random() < 0.15:
            changed[number] = chance.choice((None, body, body, objects[other], changed[fresh]))
            continue
        if place[1] and int(place[1]) in objects and chance.random() < 0.6:
            written, changed[fresh] = b"%d %d R" % (fresh, chance.random() < 0.1), objects[int(place[1])]
        else:
            entry = b" %b %b " % (chance.choice(KEYS), value)
            written = {b"<<": b"<<" + entry, b">>": entry + b">>", b"[": b"[%d 0 R " % fresh}.get(
                place[0], value
            )
        changed[number] = body[: place.start()] + written + body[place.end() :]
    can_be_packed = b"/ObjStm" not in data and all(
        body and b"stream" not in body for body in changed.values()
    )
    return (packed_update if can_be_packed and chance.random() < 0.3 else update)(data, changed)


def shown(data, *, but):
    output, found = run("pdftoppm", "-r", "25.4", "-gray", "-", stdin=data, check=False).stdout, []
    for start in re.finditer(rb"P5\n\d+ \d+\n255\n", output):
        found.append(Image.open(BytesIO(output[start.start() :])).copy())
    if found:
        found[0].paste(0, but)
    return [(image.size, image.tobytes()) for image in found]


@pytest.mark.parametrize("certify", [None, pdf.Certification.ANNOTATIONS])
def test_a_valid_file_looks_as_it_was_signed(pki, certify):
    signer, outcomes = pki.signer(), Counter()
    signed = sign(pki, ORIGINAL, signer, certify=certify, seal=pdf.Seal(seal_image()))
    expected = shown(signed, but=ITS_BOX)
    for seed in range(ROUNDS):
        chance, data = random.Random(f"{certify} {seed}"), signed
        try:
            for _ in range(chance.choice((1, 1, 2))):
                data = random_update(data, chance)
            if chance.random() < 0.3:
                data = sign(pki, data, signer, seal=LATER_SEAL)
            report = verify(pki, data)
        except AgentError:
            continue
        warnings = {finding.reason for finding in report.signatures[0].findings}
        is_clean = report.verdict is Verdict.VALID and "PDF_CHANGED_AS_PERMITTED" not in warnings
        assert not is_clean or shown(data, but=ITS_BOX) == expected, f"seed {seed}"
        outcomes[is_clean] += 1
    assert min(outcomes[True], outcomes[False]) > ROUNDS // 20
