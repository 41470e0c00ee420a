"""What is made from the catalogue of codes: its .po and .mo files, and the text of its reference page."""

from itertools import groupby

from jitsuin import _codes
from jitsuin._language import JAPANESE
from language import catalogue

PO = _codes.FOLDER / JAPANESE / "LC_MESSAGES" / f"{_codes.DOMAIN}.po"

_OPENING = """\
<!-- `make reference` writes this page from clients/python/jitsuin/_codes/*.toml. Edit those files. -->

# Reason codes

Every error, warning and problem in a report has a reason code. A released code is kept for good and is the same in
every language, so a program should decide by the code and not by the message. `jitsuin explain CODE` prints any entry
of this page, in English or Japanese, and needs no agent. The advice here names the command's options; the libraries
have arguments that do the same.

| Kind | How the code is given |
|---|---|
| error | A call or command fails with it, or it is one of the faults that an error lists |
| warning | The work was done, and there is something that you should know |
| invalid | It is a problem in a verification report, and makes the verdict invalid |
| indeterminate | It is a problem in a verification report, and leaves the verdict open |
| departure | `jitsuin shinsei show` found that a SHINSEI file departs from the Ministry of Justice's notice |
| status | It describes a state, such as why a registry certificate is revoked |
"""


def messages():
    for entry in _codes.entries():
        yield entry.subject, "subject"
        yield entry.meaning, entry.code
        yield entry.advice, entry.code


def page():
    text = _OPENING
    for subject, entries in groupby(_codes.entries(), lambda entry: entry.subject):
        text += f"\n## {subject}\n\n| Code | Kind | What it means | What to do |\n|---|---|---|---|\n"
        for entry in sorted(entries, key=lambda entry: entry.code):
            cells = (f"`{entry.code}`", ", ".join(entry.kinds), entry.meaning, entry.advice)
            text += f"| {' | '.join(cells)} |\n"
    return text


def write():
    """Returns what is left to translate."""
    japanese = catalogue.updated(catalogue.read(PO), messages())
    catalogue.write(japanese, PO)
    return catalogue.untranslated(japanese)
