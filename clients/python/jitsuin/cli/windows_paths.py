"""Paths on a Windows command line, where the shell leaves ~, wildcards and some quotation marks to the program.

click would expand every argument, a --reason too, and take the brackets of "report[1].pdf" for a pattern.
"""

import glob
import ntpath
import os
import re

import click

from jitsuin._language import tr


def expand(typed: str) -> list[str]:
    """The files that a path stands for. A pattern must match one at least."""
    # In "C:\My files\" the last backslash escapes the quotation mark, which then runs on to the end of the line.
    if '"' in typed[:-1]:
        raise click.BadParameter(
            tr(
                "{typed} holds a quotation mark. Leave out the backslash before a closing quotation mark.",
                typed=typed,
            )
        )
    path = re.sub(r'(?<=.)[\\"]$', "/", typed)
    if os.path.lexists(path):
        return [path]
    path = ntpath.expandvars(os.path.expanduser(path) if re.match(r"~([\\/]|$)", path) else path)
    if not re.search(r"[*?]", path.removeprefix("\\\\?\\")):
        return [path]
    # Word and Excel keep a file named ~$... beside each one that is open.
    found = glob.glob(path.replace("[", "[[]"), recursive=True)
    if not (names := sorted(name for name in found if not os.path.basename(name).startswith("~$"))):
        raise click.BadParameter(tr("No file matches {typed}.", typed=typed))
    return names
