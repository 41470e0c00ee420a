"""What `jitsuin-agent check` finds."""

import asyncio
import logging
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import jitsuin
from jitsuin._language import reader_language, tr
from jitsuin.v1 import agent_pb2, common_pb2
from jitsuin_agent import hardening, settings
from jitsuin_agent.cli import background
from jitsuin_agent.cli.abilities import TokenAbilities, Trial
from jitsuin_agent.cli.settings_checks import cross_check, slow_stop, unfit_aliases, unknown_names
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.documents.processes import Template
from jitsuin_agent.errors import AgentError, Unavailable
from jitsuin_agent.registry.known_statuses import KnownStatuses
from jitsuin_agent.service.keys.key import KeyFacts
from jitsuin_agent.service.keys.keyring import list_all_keys
from jitsuin_agent.service.messages.translate import token_message
from jitsuin_agent.settings.home import Home
from jitsuin_agent.tokens.base import Token, TokenState
from jitsuin_agent.tokens.pkcs11.token import Pkcs11Token

_NOT_STARTED = agent_pb2.Confinement(
    detail=tr("No confined worker was started. Restart the agent, and read its log.")
)


@dataclass(frozen=True)
class Report:
    tokens: list[agent_pb2.Token]
    problems: list[str]
    confinement: agent_pb2.Confinement
    abilities: dict[str, TokenAbilities]
    """By the name of each token that answered."""
    warnings: list[common_pb2.Finding]
    """Warnings, which do not change the exit status."""


def run(home: Home) -> Report:
    hardening.forbid_core_dumps()
    logging.disable()
    loaded = settings.load(home)
    problems = list(cross_check(loaded))
    tokens = [token.build(name, home) for name, token in loaded.tokens.items()]
    if home.owner() is None:
        with home.locked():
            keys: list[KeyFacts] = []
            tried = [asyncio.run(_try(token, keys)) for token in tokens]
        statuses, now = KnownStatuses(home.statuses), datetime.now(UTC)
        warnings = findings(
            found for key in keys if key.chain for found in statuses.warnings(key.name, key.chain[0], now)
        )
        warnings += slow_stop(loaded)
        warnings += unfit_aliases(loaded, tried, {key.name for key in keys if key.chain})
        warnings += unknown_names(loaded, tried, [key.name for key in keys])
        return Report(tried, problems, asyncio.run(_try_workers()), _abilities(tokens, tried), warnings)
    # Only the process that has locked the home may send PINs, so ask the running agent about its tokens.
    with jitsuin.connect(home.socket, language=reader_language()) as agent:
        status, names = agent.status(), []
        # Listing the keys fails when no token is ready.
        with suppress(jitsuin.Error):
            names = [key.name for key in agent.list_keys().keys]
    running = {token.name: token for token in status.tokens}
    found = []
    for token in tokens:
        known = running.get(token.name)
        if known is None:
            problems.append(
                tr("The running agent does not have token {token}. Restart it.", token=token.name)
            )
        in_use = known and known.state != agent_pb2.TOKEN_STATE_LOCKED
        found.append(known if known and in_use else asyncio.run(_try(token, None)))
    # The running agent may be under a filter on system calls that this command is not.
    confinement = status.confinement if status.HasField("confinement") else _NOT_STARTED
    aliases = unfit_aliases(loaded, status.tokens, {entry.key for entry in status.certificates})
    return Report(
        found,
        problems,
        confinement,
        _abilities(tokens, found),
        [*status.warnings, *aliases, *unknown_names(loaded, status.tokens, names), *slow_stop(loaded)],
    )


def run_trials(home: Home, report: Report) -> bool:
    """Add to `report` what throw-away keys show, and return whether every trial came to its end."""
    names, finished = [], True
    for token in report.tokens:
        if token.kind != Pkcs11Token.kind or not (found := report.abilities.get(token.name)):
            continue
        if token.state == agent_pb2.TOKEN_STATE_READY:
            names.append(token.name)
        else:
            found.notes.append(tr("No trial was made. Unlock the token in a running agent first."))
            finished = False
    if not names:
        return finished
    with ExitStack() as stack:
        if home.owner() is None:
            stack.callback(background.stop, home, background.start(home))
        agent = stack.enter_context(jitsuin.connect(home.socket, language=reader_language()))
        for name in names:
            try:
                Trial(agent, name, report.abilities[name]).run()
            except jitsuin.Error as error:
                report.abilities[name].notes.append(
                    tr("The trial was cut short. {cause}", cause=error.message)
                )
                finished = False
    return finished


def _abilities(tokens: list[Token], states: list[agent_pb2.Token]) -> dict[str, TokenAbilities]:
    found = {}
    for token, state in zip(tokens, states, strict=True):
        if state.state == agent_pb2.TOKEN_STATE_UNAVAILABLE:
            continue
        # The running agent may hold every session that the token has.
        with suppress(AgentError):
            listed = asyncio.run(token.abilities())
            found[token.name] = TokenAbilities.as_listed(listed)
            if state.state != agent_pb2.TOKEN_STATE_READY and not listed.asks_for_login:
                found[token.name].notes.append(
                    tr("The token says that it needs no PIN: if that is so, set `login = false` for it.")
                )
    return found


async def _try_workers() -> agent_pb2.Confinement:
    try:
        template = await Template.start()
    except Unavailable:
        return _NOT_STARTED
    await template.stop()
    return template.confinement


async def _try(token: Token, keys: list[KeyFacts] | None) -> agent_pb2.Token:
    """With a list for its `keys`, the token is logged in to, and they are added."""
    try:
        if keys is not None:
            await token.start()
        status = await token.check()
        if keys is not None and status.state is TokenState.READY:
            keys += (await list_all_keys([token])).keys
        return token_message(token, status)
    finally:
        await token.stop()
