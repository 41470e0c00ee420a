"""Runs the commands of the manual's pages as a reader would, and compares what they print with what the page shows.

Every `sh`, `console` and `python` block is run, in order and in one shell. In a `console` block, a command follows
`$ `, and its output must be as shown, apart from dates, times and long numbers. `…` stands for any text in a line,
or alone for any lines. A command that should fail ends in a comment with its status, such as `# exit status 1`.

A page steers the run with comments, which readers do not see:

    <!-- not run: REASON -->    before a block that cannot be run here
    <!-- add to FILE -->        before a block of any language, which the reader is told to put in that file
    <!-- run: COMMAND -->       anywhere, for a step that the reader takes elsewhere, such as a visit to an office
"""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import tomllib
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from support import card, pdf_judges
from support.agent import BIN, AgentHome
from support.ports import free_port
from support.records import EGOV_FORM, egov_structure
from support.tools import ROOT

DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("README*.md")), *sorted(DOCS.rglob("*.md"))]

_PART = re.compile(
    r"^<!-- run: (?P<unseen>[^\n]*) -->$"
    r"|^(?:<!-- (?:add to (?P<file>[^\n]*)|(?P<skipped>not run): [^\n]*) -->\n)?"
    r"```(?P<language>\w*)\n(?P<text>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
_CONSOLE_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_VARYING = re.compile(r"\d{4}-\d\d-\d\d(?:[ T][\d:.]{8,})?|\b(?=[a-f]*\d)[0-9a-f]{6,}\b")


@dataclass(frozen=True)
class Step:
    command: str
    shown: str | None = None

    @property
    def status(self):
        stated = self.shown is not None and re.search(r" # .* (\d)$", self.command)
        return int(stated[1]) if stated else 0


def steps(page):
    for part in _PART.finditer(page.read_text()):
        text = part["text"]
        if part["unseen"]:
            yield Step(part["unseen"])
        elif part["file"]:
            yield Step(f"cat >> \"{part['file']}\" <<'END_OF_BLOCK'\n\n{text}END_OF_BLOCK")
        elif part["skipped"]:
            continue
        elif part["language"] == "sh":
            yield Step(text)
        elif part["language"] == "python":
            yield Step(f"python - <<'END_OF_BLOCK'\n{text}END_OF_BLOCK")
        elif part["language"] == "console":
            assert text.startswith("$ "), f"{page.name}: a console block must start with a command:\n{text}"
            yield from (Step(*found) for found in _CONSOLE_COMMAND.findall(text))


def shows(shown, printed):
    pattern = "".join(
        r"(?:.*\n)*" if line == "…" else re.escape(line).replace("…", ".*") + r"\n"
        for line in _VARYING.sub("0", shown).splitlines()
    )
    return re.fullmatch(pattern, _VARYING.sub("0", printed)) is not None


class Reader:
    """An account with jitsuin installed, whose folder holds the files that the guides take for granted."""

    def __init__(self, folder):
        self.folder = folder
        (folder / ".cache").mkdir()
        (folder / ".cache/jitsuin").symlink_to(card.driver().parent)
        self.environment = {
            "PATH": f"{BIN}:{os.environ['PATH']}",
            "HOME": str(folder),
            "TMPDIR": str(folder),
            "LANG": "C.UTF-8",
            "TZ": "Asia/Tokyo",
        }
        _write_documents(folder)

    def follow(self, *pages):
        """Run the pages' steps in one shell, and fail at the first that does not go as its page says."""
        plan = [(page, step) for page in pages for step in steps(page)]
        assert plan, "These pages have no commands."
        logs = Path(tempfile.mkdtemp(dir=self.folder))
        # errexit is off where a failure is expected, and each step that went well leaves a mark.
        script = "".join(
            f"set {'+' if step.status else '-'}e\n{{ {step.command}\n}} >{logs}/{number} 2>&1\n"
            f"[ $? = {step.status} ] || exit; touch {logs}/{number}.done\n"
            for number, (_, step) in enumerate(plan)
        )
        self._run(script.replace(":7443", f":{free_port()}"))
        for number, (page, step) in enumerate(plan):
            printed = (logs / str(number)).read_text()
            account = f"{page.name}:\n$ {step.command}\n{printed}"
            assert (logs / f"{number}.done").exists(), f"{account}\nThe exit status should be {step.status}."
            assert step.shown is None or shows(step.shown, printed), (
                f"{account}\nThe page shows:\n{step.shown}"
            )

    def _run(self, script):
        options = {"cwd": self.folder, "env": self.environment, "stdin": subprocess.DEVNULL}
        with subprocess.Popen(["bash", "-c", script], start_new_session=True, **options) as shell:
            try:
                shell.wait()
            finally:
                # A page that fails halfway leaves its background jobs running.
                with suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGTERM)


@contextmanager
def new_reader():
    # pytest's own folders can be too long for a socket's path.
    with tempfile.TemporaryDirectory(prefix="reader") as name:
        try:
            yield Reader(Path(name))
        finally:
            for lock in Path(name).rglob("agent.lock"):
                AgentHome(lock.parent).stop()


def enrol(home, practice, key, title, name):
    """Make a key with a certificate from the practice registrar, for an officer of the manual's company."""
    company = tomllib.loads((ROOT / "examples/application.toml").read_text())
    officer = {"representative_title": title, "representative_name": name}
    application = {field: value for field, value in company.items() if "romaji" not in field} | officer
    home.client.create_key(key)
    shinsei = home.client.create_shinsei(key, application, secret_code="Practice-2468").shinsei
    home.client.fetch_certificate(key, practice.hand_in(shinsei).serial)


def _write_documents(folder):
    for name in ("contract.pdf", "minutes.pdf", "invoice.pdf"):
        (folder / name).write_bytes(pdf_judges.document() + f"% {name}\n".encode())
    for name in ("seal.png", "auditor.png"):
        Image.new("RGB", (60, 60), "red").save(folder / name)
    (folder / "order.xml").write_text("<order><item>Paper</item></order>")
    (folder / "return.xtx").write_text('<DATA><procedure id="return1"/></DATA>')
    (folder / "application").mkdir()
    (folder / "application/kousei.xml").write_text(egov_structure(EGOV_FORM))
    (folder / "application/form_01.xml").write_text("<form/>")
    shutil.copytree(ROOT / "examples", folder / "examples")
