"""Options of `sign`, `extend` and `verify`. Each is named as in the library."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from jitsuin._language import tr
from jitsuin.cli.options import INTEGER, MILLIMETRES, PATH, F
from jitsuin.cli.times import time_option
from jitsuin.errors import Error

LEVELS = ("t", "c", "x1", "x2", "xl", "a", "lt", "lta")
_WRONG_FILE = (
    "NOT_A_SIGNATURE",
    "PEM_MALFORMED",
    "PEM_WRONG_KIND",
    "CERTIFICATE_MALFORMED",
    "EVIDENCE_MALFORMED",
)
_FILE_PARAMETERS = {"signature": "signature", "anchors": "trust", "evidence": "evidence"}
"""The parameter that names a file, for each field of the request."""


def _together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _choice(*names: str) -> "click.Choice[str]":
    return click.Choice(names, case_sensitive=False)


def given(options: dict[str, Any]) -> Any:
    """The options that the user set, as keyword arguments for the library."""
    return {name: value for name, value in options.items() if value not in (None, ())}


@contextmanager
def naming_options() -> Iterator[None]:
    """Where an error's message has the library's name for an option, put the one that is typed here."""
    try:
        yield
    except Error as error:
        for parameter in click.get_current_context().command.params:
            if parameter.name == error.field:
                error.message = error.message.replace(f"`{error.field}`", parameter.opts[-1])
        if error.reason in _WRONG_FILE and error.field in _FILE_PARAMETERS:
            error.message = _naming_file(error.message, _FILE_PARAMETERS[error.field])
        if error.reason == "CONTENT_MISSING" and "--content" not in error.message:
            error.message += tr(" Use --content.")
        raise


def _naming_file(message: str, parameter: str) -> str:
    """The agent sees only bytes, so its message cannot say which of a command's files it means."""
    from jitsuin._disk.output_names import outputs_for

    value = click.get_current_context().params.get(parameter)
    if not value:
        return message
    if parameter == "signature" and isinstance(value, tuple):
        value = value[0]
    if not isinstance(value, Path):
        which = (
            f"--{parameter} {value[0]}"
            if len(value) == 1
            else tr("One of the --{parameter} files", parameter=parameter)
        )
        # An agent that was told the file's name has begun with it.
        return f"{which}: {message.removeprefix(f'{value[0].name}: ') if len(value) == 1 else message}"
    meant = next(filter(os.path.isfile, outputs_for(value)), None)
    return tr("{value}: {message}", value=value, message=message) + (
        tr(" Did you mean {meant}?", meant=meant) if meant else ""
    )


content_option = click.option(
    "--content",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="What a detached signature signs. By default FILE beside FILE.p7s, or the files that an XML "
    "signature names in its own folder.",
)

request_id_option = click.option(
    "--request-id",
    metavar="ID",
    help="Running the command again with this ID gets the first result, and buys no second time-stamp.",
)
reference_option = click.option(
    "--reference", metavar="TEXT", help="Your own text for the audit log, such as an invoice number."
)

trust_options = _together(
    click.option(
        "--trust",
        type=PATH,
        multiple=True,
        metavar="CERT",
        help="Trust this CA, and not the agent's anchors. Repeat it for each.",
    ),
    click.option(
        "--evidence", type=PATH, multiple=True, metavar="FILE", help="A CRL, OCSP answer or intermediate CA."
    ),
    click.option("--offline", is_flag=True, help="Fetch no revocation data."),
)

verifying_options = _together(
    trust_options,
    time_option("--at", help="Judge as of this time."),
    click.option("--waive-revocation", is_flag=True, help="Treat missing revocation data as a warning only."),
    click.option(
        "--accept-weak",
        multiple=True,
        metavar="NAME",
        help="Rely on a weak algorithm or key, such as sha1 or rsa1024.",
    ),
    click.option(
        "--accept-earlier-evidence",
        is_flag=True,
        help="Rely on revocation data that was current at the time-stamp, though issued before it.",
    ),
)

property_options = _together(
    click.option("--policy", metavar="OID", help="The signature policy, which makes it EPES."),
    click.option(
        "--policy-file", "policy_document", type=PATH, metavar="FILE", help="The policy's document."
    ),
    click.option("--policy-digest", metavar="HASH:HEX", help="Or its digest, such as sha256:9f86…"),
    click.option("--policy-uri", metavar="URL", help="Where the policy is published."),
    click.option("--policy-notice", metavar="TEXT", help="A notice for whoever verifies."),
    click.option(
        "--commitment",
        "commitments",
        multiple=True,
        metavar="TYPE",
        help="origin, receipt, delivery, sender, approval, creation, or an OID.",
    ),
    click.option("--role", "roles", multiple=True, metavar="TEXT", help="A role that the signer claims."),
    click.option("--country", metavar="TEXT", help="Where the signer is, with the next four."),
    click.option("--state", metavar="TEXT", help="The prefecture."),
    click.option("--locality", metavar="TEXT", help="The city."),
    click.option("--postal-code", metavar="TEXT", help="The postal code."),
    click.option("--address", "postal_address", multiple=True, metavar="LINE", help="A line of the address."),
    click.option("--description", metavar="TEXT", help="What the document is."),
    click.option("--media-type", metavar="TYPE", help="Its type, such as application/pdf."),
    click.option("--content-id", "content_identifier", metavar="TEXT", help="A name for --refers-to to use."),
    click.option(
        "--refers-to", type=PATH, metavar="SIGNATURE", help="Link to a signature that has such a name."
    ),
    click.option("--content-timestamp", is_flag=True, help="Time-stamp the document before signing it."),
)

xml_options = _together(
    click.option(
        "--packaging", type=_choice("enveloped", "enveloping", "detached"), help="XML: enveloped by default."
    ),
    click.option("--parent", metavar="ELEMENT", help="XML: put the signature in this name, /path or #ID."),
    click.option(
        "--element-id",
        "element_ids",
        multiple=True,
        metavar="ID",
        help="XML: sign this element, and not the whole.",
    ),
    click.option("--escape-ids", is_flag=True, help="XML: percent-encode Japanese IDs in references."),
    click.option("--xml-id", metavar="ID", help="XML: the new signature's Id."),
    click.option(
        "--canonicalization",
        type=_choice("inclusive", "inclusive11", "exclusive"),
        help="XML: exclusive by default; inclusive at level plain.",
    ),
    click.option(
        "--allow-parallel/--no-allow-parallel",
        default=None,
        help="XML: leave room for further signers. On by default, except at level plain.",
    ),
    click.option(
        "--reading",
        type=_choice("jis", "java", "windows"),
        help="XML: whose Shift_JIS or EUC-JP table to use; jis by default.",
    ),
    click.option("--timestamp-each-file", is_flag=True, help="XML: a content time-stamp for each file."),
)

pdf_options = _together(
    click.option("--pades/--no-pades", default=None, help="PDF: PAdES. By default from level t up."),
    click.option("--signer-name", metavar="TEXT", help="PDF: by default from the certificate."),
    click.option("--reason", metavar="TEXT", help="PDF: why it is signed."),
    click.option("--location", metavar="TEXT", help="PDF: where it is signed."),
    click.option("--contact", metavar="TEXT", help="PDF: how to reach the signer."),
    click.option("--field-name", metavar="NAME", help="PDF: an empty signature field, or a new name."),
    click.option("--seal", type=PATH, metavar="IMAGE", help="PDF: show this picture of a seal."),
    click.option("--seal-page", type=INTEGER, metavar="N", help="PDF: 1 by default; -1 is the last."),
    click.option("--seal-left", type=MILLIMETRES, metavar="MM", help="PDF: by default near the right edge."),
    click.option("--seal-top", type=MILLIMETRES, metavar="MM", help="PDF: 15 by default."),
    click.option("--seal-width", type=MILLIMETRES, metavar="MM", help="PDF: 21 by default."),
    click.option(
        "--certify",
        type=_choice("no-changes", "forms", "annotations"),
        help="PDF: certify it, and permit only this afterwards.",
    ),
)
