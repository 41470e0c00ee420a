from dataclasses import asdict

import click

from jitsuin._language import join, tr
from jitsuin.cli.framework import ExitStatus
from jitsuin.cli.options import json_option
from jitsuin.cli.output import as_dict, print_json, say, token_state
from jitsuin_agent.settings.home import Home


@click.command()
@click.option(
    "--trial",
    is_flag=True,
    help="Also create, import, certify and use throw-away keys on each PKCS#11 token, and remove them. "
    "If no agent is running, one is started for that time.",
)
@json_option
def command(trial: bool, as_json: bool) -> None:
    """Try the settings and tokens, and say what to fix.

    It loads each module and looks for each reader, and says what each token can do. Without --trial, it writes
    nothing to a token. A stored PIN is never sent again once the token has rejected it.
    It warns of each certificate that expires within 30 days, or is known not to be good.

    The exit status is 2 for a fault in the settings, 4 for a token that is away or a trial that did not
    finish, and 5 for a rejected PIN.
    """
    from jitsuin.v1 import agent_pb2
    from jitsuin_agent.cli import diagnosis

    home = Home.find()
    report = diagnosis.run(home)
    finished = diagnosis.run_trials(home, report) if trial else True
    if as_json:
        abilities = {name: asdict(found) for name, found in report.abilities.items()}
        tokens = [as_dict(token) | {"abilities": abilities.get(token.name)} for token in report.tokens]
        print_json(
            {
                "problems": report.problems,
                "tokens": tokens,
                "confinement": as_dict(report.confinement),
                "warnings": [as_dict(finding) for finding in report.warnings],
            }
        )
    else:
        say(
            *[tr("Problem: {problem}", problem=problem) for problem in report.problems]
            or [tr("Settings: sound.")]
        )
        for token in report.tokens:
            say(
                join(
                    " ",
                    (
                        tr("Token {token}: {state}.", token=token.name, state=token_state(token)),
                        token.detail,
                    ),
                )
            )
            if token.name in report.abilities:
                say(*(f"  {line}" for line in report.abilities[token.name].lines()))
        say(*(tr("Warning: {cause}", cause=finding.message) for finding in report.warnings))
        found = report.confinement
        # not for translation
        layers = [name for name, used in (("Landlock", found.landlock), ("seccomp", found.seccomp)) if used]
        how = tr("confined by {layers}", layers=join(tr(" and "), layers)) if layers else tr("not confined")
        if found.detail:
            say(
                tr(
                    "Warning: document workers are {how}, with caps on memory and processor time. {detail}",
                    how=how,
                    detail=found.detail,
                )
            )
        else:
            say(tr("Document workers are {how}, with caps on memory and processor time.", how=how))
    states = {token.state for token in report.tokens}
    if agent_pb2.TOKEN_STATE_UNAVAILABLE in states:
        raise SystemExit(ExitStatus.UNAVAILABLE)
    if agent_pb2.TOKEN_STATE_PIN_REJECTED in states:
        raise SystemExit(ExitStatus.REFUSED)
    if not finished:
        raise SystemExit(ExitStatus.UNAVAILABLE)
    if report.problems:
        raise SystemExit(ExitStatus.BAD_INPUT)
