import click

from jitsuin._language import tr
from jitsuin.cli.options import json_option
from jitsuin.cli.output import as_dict, print_json, say, warn
from jitsuin_agent.settings.home import Home


@click.command()
@click.argument("name")
@click.argument("key")
@click.option("--force", is_flag=True, help="Even if the key has no good certificate, or another company's.")
@json_option
def command(name: str, key: str, force: bool, as_json: bool) -> None:
    """Make an alias for a key, or move it to another.

    Applications sign with NAME, and rights and approvers that are given on NAME follow it. This edits
    config.toml, and has the running agent reload its settings and record the move in the audit log.
    """
    from jitsuin_agent.cli import alias_moving

    found, warnings = alias_moving.move(Home.find(), name, key, force=force)
    if as_json:
        print_json({"alias": name, "key": as_dict(found), "warnings": warnings})
        return
    say(tr("{name} now stands for {key}.", name=name, key=found.name))
    for warning in warnings:
        warn(warning)
