"""A lack of memory is raised as such. It is never taken for damage, and never decides a verdict."""

from itertools import count

import pytest
from PIL import Image

from jitsuin_agent import pdf
from jitsuin_agent.pdf.file import parser
from support.memory import error_when_memory_runs_out
from support.pdf_judges import document, sign, stream


def test_a_stream_that_does_not_fit_in_memory_is_not_called_damaged(tmp_path):
    path = tmp_path / "a.pdf"
    path.write_bytes(document(catalogue=b"/A 5 0 R", more={5: stream(bytes(40_000_000))}))
    setup = f"from jitsuin_agent.pdf.file.revision import *; data = open({str(path)!r}, 'rb').read()"
    statement = "with reading(data): (pdf := Revision.open(data)).get(pdf.root, '/A').encoded"
    assert error_when_memory_runs_out(setup, statement) == "MemoryError"


def test_a_seal_that_does_not_fit_in_memory_is_not_called_damaged(tmp_path):
    """The picture fits, and the decoder's two rows do not."""
    path = tmp_path / "seal.png"
    Image.new("L", (16_000_000, 1)).save(path)
    setup = (
        "from jitsuin_agent.pdf.picture import *; from PIL import PngImagePlugin; "
        f"data = open({str(path)!r}, 'rb').read()"
    )
    assert error_when_memory_runs_out(setup, "load_image(data)", spare_mb=40) == "MemoryError"


def test_running_out_of_memory_in_a_name_stops_the_verification(pki, monkeypatch):
    """Every fifth name fails in its turn."""
    signed = sign(pki, sign(pki))
    decode = parser.read_name

    def gather(failing):
        numbers = count()

        def decode_or_fail(name):
            if next(numbers) == failing:
                raise MemoryError
            return decode(name)

        monkeypatch.setattr(parser, "read_name", decode_or_fail)
        pdf.gather(signed)
        return next(numbers)

    names = gather(None)
    assert names > 50
    for failing in range(0, names, 5):
        with pytest.raises(MemoryError):
            gather(failing)
