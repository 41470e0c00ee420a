"""An application at the terminal: its fields as options, as questions and as a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from jitsuin._language import ENGLISH, reader_language, tr
from jitsuin.cli.options import F
from jitsuin.cli.output import complain, print_table, say
from jitsuin.cli.secrets import ask_secret

if TYPE_CHECKING:
    from jitsuin._calls.agent import Agent
    from jitsuin.v1.common_pb2 import Finding
    from jitsuin.v1.shinsei_pb2 import Application, InspectShinseiResponse


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    hint: str = ""
    required: bool = True

    @property
    def question(self) -> str:
        return tr("{label}, {hint}", label=self.label, hint=self.hint) if self.hint else self.label


# The title comes before the address, whose ending depends on it.
FIELDS = (
    Field("corporate_name", tr("Company name (商号)")),
    Field("representative_title", tr("Title (資格)"), tr("such as 代表取締役")),
    Field("representative_name", tr("Representative (氏名)")),
    Field("corporate_address", tr("Address (本店)")),
    Field("months", tr("Months (証明期間)"), tr("1 or 3 to 27 in steps of 3")),
    Field("corporate_name_romaji", tr("Romanised company name"), tr("optional"), required=False),
    Field("representative_name_romaji", tr("Romanised representative"), tr("optional"), required=False),
)


def field_options(command: F) -> F:
    """Adds an argument for each field, which is None when its option is not given."""
    for field in reversed(FIELDS):
        option, metavar = "--" + field.name.replace("_", "-"), "N" if field.name == "months" else "TEXT"
        command = click.option(option, metavar=metavar, help=tr("{sentence}.", sentence=field.question))(
            command
        )
    return command


def ask_fields(agent: "Agent", given: dict[str, str]) -> dict[str, str]:
    """Ask for each field that is not `given` or is faulty, until the agent finds no fault in it."""
    values: dict[str, str] = {}
    for field in FIELDS:
        answer = given.get(field.name)
        while True:
            if answer is None:
                answer = click.prompt(
                    field.question, default=None if field.required else "", show_default=False, err=True
                )
            values[field.name], answer = answer, None
            if not (faults := agent.check_application(values, fields=values).faults):
                break
            print_findings(faults, "  ")
            # An address and a title that disagree may be mended in either.
            if any(fault.reason.startswith("ADDRESS_SUFFIX") for fault in faults):
                values["representative_title"] = _ask_title_again(agent, values["representative_title"])
                if not agent.check_application(values, fields=values).faults:
                    break
    return values


def _ask_title_again(agent: "Agent", title: str) -> str:
    while True:
        answer: str = click.prompt(
            tr("Title (資格), or Enter to keep it and correct the address"),
            title,
            show_default=False,
            err=True,
        )
        values = {"representative_title": answer}
        if not (faults := agent.check_application(values, fields=values).faults):
            return answer
        print_findings(faults, "  ")


def ask_new_code(agent: "Agent") -> str:
    """Ask for a secret code, twice, until it is one that the registry takes."""
    while True:
        code = ask_secret(tr("Secret code (識別符号), 8 to 64 characters"), "--secret-code-file", twice=True)
        faults = [f for f in agent.check_application({}, secret_code=code).faults if f.field == "secret_code"]
        if not faults:
            return code
        print_findings(faults, "  ")


def print_application(application: "Application | InspectShinseiResponse", *more: Sequence[str]) -> None:
    print_table([*((field.label, str(getattr(application, field.name) or "-")) for field in FIELDS), *more])


def print_conversions(conversions: Iterable["Finding"]) -> None:
    if names := dict.fromkeys(_named(conversion.field) for conversion in conversions):
        say(tr("Widths, spellings or spaces were converted in: {names}.", names=", ".join(names)))


def print_findings(findings: Iterable["Finding"], prefix: str) -> None:
    for finding in findings:
        complain(with_field(finding), prefix)


def with_field(finding: "Finding") -> str:
    return (
        tr("{named}: {cause}", named=_named(finding.field), cause=finding.message)
        if finding.field
        else finding.message
    )


def _named(name: str) -> str:
    """A field's name explains itself only in English."""
    labels = {field.name: field.label for field in FIELDS} | {
        "key": tr("Key"),
        "secret_code": tr("Secret code"),
    }
    label = labels.get(name)
    return f"{label} ({name})" if label and reader_language() != ENGLISH else name
