"""Every link in the manual leads to a file and a heading, and so does every page that the source names."""

import re
from collections import Counter
from urllib.parse import unquote

from support.manual import DOCS, PAGES
from support.tools import ROOT, run


def prose(page):
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them from headings, numbering those that repeat."""
    headings = re.findall(r"^#+ +(.*)", re.sub(r"\]\([^)]*\)", "", prose(page)), re.MULTILINE)
    counts = Counter(re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{name}-{n}" if n else name for name, count in counts.items() for n in range(count)}


def links(page):
    """The file and the anchor of each link or picture that stays in the repository."""
    for target in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"\s]+)', prose(page)):
        path, _, anchor = unquote(target).partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.relative_to(ROOT)}: {path.name}#{anchor}"
        for page in PAGES
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken, "\n".join(broken)


def test_a_readme_lists_every_page():
    listed = {path for page in ROOT.glob("README*.md") for path, _ in links(page)}
    assert [page.name for page in DOCS.rglob("*.md") if page not in listed] == []


def test_every_page_that_the_source_names_exists():
    named = run("git", "grep", "-ohE", r"docs/[a-z/-]+\.md", cwd=ROOT).stdout.decode().split()
    assert {name for name in named if not (ROOT / name).exists()} == set()
