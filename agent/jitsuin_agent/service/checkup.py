"""What `jitsuin-agent check` finds."""

import asyncio
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import jitsuin
from jitsuin.v1 import agent_pb2
from jitsuin_agent.service import settings
from jitsuin_agent.service.handlers.status import token_message
from jitsuin_agent.service.home import Home
from jitsuin_agent.service.identity import issued_by_any
from jitsuin_agent.service.settings import Settings
from jitsuin_agent.service.settings.sections.clients import ClientSettings
from jitsuin_agent.service.settings.sections.keys import KeySettings
from jitsuin_agent.service.settings.sections.tcp import TcpSettings
from jitsuin_agent.tokens import hardening
from jitsuin_agent.tokens.base import Token


@dataclass(frozen=True)
class Report:
    tokens: list[agent_pb2.Token]
    problems: list[str]


def run(home: Home) -> Report:
    hardening.forbid_core_dumps()
    logging.disable()
    loaded = settings.load(home)
    problems = list(_cross_check(loaded))
    tokens = [token.build(name, home) for name, token in loaded.tokens.items()]
    if home.owner() is None:
        with home.locked():
            return Report([asyncio.run(_try(token, log_in=True)) for token in tokens], problems)
    # Only the holder of the home may send PINs, so the running agent's word stands for the tokens it uses.
    with jitsuin.connect(home.socket) as agent:
        running = {token.name: token for token in agent.status().tokens}
    found = []
    for token in tokens:
        known = running.get(token.name)
        if known is None:
            problems.append(f"The running agent does not have token {token.name}. Restart it.")
        in_use = known and known.state != agent_pb2.TOKEN_STATE_LOCKED
        found.append(known if known and in_use else asyncio.run(_try(token, log_in=False)))
    return Report(found, problems)


async def _try(token: Token, *, log_in: bool) -> agent_pb2.Token:
    try:
        if log_in:
            await token.start()
        status = await token.check()
        return token_message(token, status)
    finally:
        await token.stop()


def _cross_check(loaded: Settings) -> Iterator[str]:
    """Settings that are each sound, and yet cannot do what was meant."""
    tcp, now = loaded.get(TcpSettings), datetime.now(UTC)
    if tcp.chain and not tcp.chain[0].valid_at(now):
        yield "tcp.certificate is outside its validity period."
    patterns = [(f'keys."{name}"', name) for name in loaded.get(KeySettings).digest_signers]
    for certificate, caller in loaded.get(ClientSettings).by_certificate.items():
        where = f"clients.{caller.name}"
        patterns += [(f"{where}.rights", grant.pattern) for grant in caller.grants]
        if not tcp.listen:
            yield f"{where} cannot connect, as there is no [tcp] table."
        elif not issued_by_any(certificate, tcp.client_cas):
            yield f"The issuer of {where}.certificate is not in tcp.client_ca."
        if not certificate.valid_at(now):
            yield f"{where}.certificate is outside its validity period."
    for where, pattern in patterns:
        if (token := pattern.partition("/")[0]) not in ("*", *loaded.tokens):
            yield f"{where} names the token {token!r}, which is not under [tokens]."
