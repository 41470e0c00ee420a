import ast
import re

from support.tools import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CARRIERS = {
    *("AgentError", "AlreadyExists", "BadInput", "Finding", "Indeterminate", "InvalidSignature", "NotFound"),
    *(
        "OutcomeUnknown",
        "Overloaded",
        "PinError",
        "Refused",
        "Unavailable",
        "Unsuitable",
        "Unusable",
        "WorkerLost",
    ),
}


def reason_codes():
    for path in (*ROOT.glob("agent/**/*.py"), *ROOT.glob("clients/python/jitsuin/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            match node:
                case ast.Call(
                    func=ast.Name(id=name) | ast.Attribute(attr=name), args=[ast.Constant(code), *_]
                ):
                    if name in CARRIERS:
                        yield code


def test_every_reason_code_is_documented():
    documented = set(re.findall(r"`([A-Z][A-Z0-9_]+)`", "".join(page.read_text() for page in PAGES)))
    codes = set(reason_codes())
    assert "KEY_NOT_FOUND" in codes
    assert codes - documented == set()


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []
