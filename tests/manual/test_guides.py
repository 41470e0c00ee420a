"""The README, the tutorial and the guides, followed as they are printed."""

import shutil

import pytest

from support.manual import DOCS, enrol, new_reader, shows, steps
from support.sandbox import sandbox
from support.tools import ROOT

APPLYING = "apply-for-a-certificate get-a-registry-certificate"
# Guides on one line go on from each other, in one folder.
WITH_A_CERTIFICATE = [
    "manage-keys",
    "read-a-certificate",
    "sign-files verify-a-signature",
    "sign-a-pdf",
    "sign-xml",
    "file-with-an-office",
    "keep-a-signature-verifiable",
    "keep-records",
    "renew-a-certificate",
    "log-people-in",
    "write-an-application",
    "choose-a-language",
    "serve-other-machines require-approval",
    "use-an-hsm-or-tpm",
    "run-in-production",
]
FROM_NOTHING = ["rehearse-in-the-sandbox", "use-a-my-number-card"]


def guides(names):
    return [DOCS / f"guides/{name}.md" for name in names.split()]


@pytest.fixture
def reader():
    with new_reader() as made:
        yield made


@pytest.fixture(scope="module")
def company(new_module_home, tmp_path_factory):
    """One agent for most guides. Its key `company` gets a practice certificate as the guides say."""
    with sandbox(tmp_path_factory.mktemp("sandbox")) as practice, new_reader() as applicant:
        home = new_module_home().configure(practice.settings).start()
        (home.path / "sandbox").symlink_to(practice.folder.path)
        applicant.environment["JITSUIN_HOME"] = str(home.path)
        applicant.follow(*guides(APPLYING))
        enrol(home, practice, "auditor", "監査役", "見本花子")
        yield home


@pytest.mark.parametrize("page", ["README.md", "README.ja.md", "docs/tutorial.md"])
def test_a_newcomer_signs_a_first_file(reader, page):
    reader.follow(ROOT / page)


def test_a_clerk_applies_seals_checks_renews_and_suspends_in_japanese(reader):
    reader.follow(DOCS / "ja/guide.md")


@pytest.mark.parametrize("names", FROM_NOTHING)
def test_a_guide_that_starts_its_own_agent(reader, names):
    reader.follow(*guides(names))


@pytest.mark.parametrize("names", WITH_A_CERTIFICATE)
def test_a_guide_for_a_company_with_a_certificate(company, reader, names):
    roots = (company.path / "sandbox" / name for name in ("registrar.pem", "ca.pem"))
    (reader.folder / "ca.pem").write_text("".join(root.read_text() for root in roots))
    reader.environment["JITSUIN_HOME"] = str(company.path)
    reader.follow(*guides(names))


def test_upgrading_a_home_of_the_first_release(reader):
    home = shutil.copytree(ROOT / "tests/released/stored-1/home", reader.folder / ".local/share/jitsuin")
    for path in (home, *home.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)
    reader.follow(*guides("upgrade"))


def test_every_guide_with_commands_is_followed():
    followed = guides(" ".join([APPLYING, *WITH_A_CERTIFICATE, *FROM_NOTHING, "upgrade"]))
    assert {page for page in DOCS.glob("guides/*.md") if any(steps(page))} == set(followed)


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        ("```sh\nfalse\ntrue\n```", "status should be 0"),
        ("```python\nraise SystemExit(2)\n```", "status should be 0"),
        ("```console\n$ true    # exit status 1\n```", "status should be 1"),
        ("```console\n$ echo 0 valid\n2 valid\n```", "The page shows"),
    ],
)
def test_a_page_that_is_wrong_fails(reader, tmp_path, block, complaint):
    (tmp_path / "page.md").write_text(block)
    with pytest.raises(AssertionError, match=complaint):
        reader.follow(tmp_path / "page.md")


def test_only_what_a_page_marks_as_left_out_may_differ():
    assert shows(
        "Valid until 2027-12-25 23:59:59 JST\n…\nof …\n", "Valid until 2031-01-02 03:04:05 JST\na\nof b\n"
    )
    assert not shows("VALID\n", "INVALID\n")
    assert not shows("VALID\n", "VALID\nWarning\n")
