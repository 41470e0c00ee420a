"""Options of `sign`, `extend` and `verify` that do not depend on the format. Each is named as in the library."""

from collections.abc import Callable
from typing import Any

import click

from jitsuin.cli.options import PATH, F

LEVELS = ("t", "c", "x1", "x2", "xl", "a", "lt", "lta")


def _together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def given(options: dict[str, Any]) -> Any:
    """The options that the user set, as keyword arguments for the library."""
    return {name: value for name, value in options.items() if value not in (None, False, ())}


content_option = click.option(
    "--content",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="What a detached signature signs. By default FILE beside FILE.p7s.",
)

trust_options = _together(
    click.option(
        "--trust",
        type=PATH,
        multiple=True,
        metavar="CERT",
        help="Trust this CA, and not the agent's anchors.",
    ),
    click.option(
        "--evidence", type=PATH, multiple=True, metavar="FILE", help="A CRL, OCSP answer or intermediate CA."
    ),
    click.option("--offline", is_flag=True, help="Fetch no revocation data."),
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
