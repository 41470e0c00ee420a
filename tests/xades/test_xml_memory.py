"""A lack of memory is raised as such, so that a sound document is never called malformed."""

import pytest

from support.memory import error_when_memory_runs_out

IMPORTS = "from jitsuin_agent.xades.xml.document import read, text_of; from lxml.etree import fromstring"


@pytest.mark.parametrize(
    ("setup", "statement"),
    [
        ("data = b'<a>%b</a>' % (b'<b/>' * 500_000)", "read(data)"),
        ("root = fromstring(b'<a>%b</a>' % (b'<b>%b</b>' % (b'c' * 3000) * 10_000))", "text_of(root)"),
    ],
    ids=["parsing", "text"],
)
def test_libxml2_running_out_of_memory_is_a_memory_error(setup, statement):
    assert error_when_memory_runs_out(f"{IMPORTS}; {setup}", statement) == "MemoryError"
