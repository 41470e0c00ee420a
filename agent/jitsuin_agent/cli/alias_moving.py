"""Moving an alias: the checks, editing config.toml, and waiting until the agent has taken it up."""

import json
import os
import re
import signal
import time
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import reduce

import jitsuin
from jitsuin._disk import writing
from jitsuin._disk.text import read_text
from jitsuin._language import reader_language, tr
from jitsuin.v1.keys_pb2 import Key, KnownStatus
from jitsuin_agent import settings
from jitsuin_agent.errors import AlreadyExists, BadInput, OutcomeUnknown, Unsuitable
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.home import Home
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.settings.sections.aliases import AliasSettings
from jitsuin_agent.settings.sections.clients import ClientSettings
from jitsuin_agent.settings.sections.keys import KeySettings

_RELOAD_SECONDS = 10


def move(home: Home, alias: str, key_name: str, *, force: bool) -> tuple[Key, list[str]]:
    """Have `alias` stand for a key of the running agent. The result is that key, and warnings."""
    before = settings.load(home)
    with jitsuin.connect(home.socket, language=reader_language()) as agent:
        key, keys = agent.get_key(key_name), agent.list_keys().keys
        if twin := next((found for found in keys if found.label == alias), None):
            raise AlreadyExists(
                "KEY_EXISTS",
                tr(
                    "{alias!r} is the label of {twin}, and a label never moves. Choose another name.",
                    alias=alias,
                    twin=twin.name,
                ),
            )
        if not force:
            _require_successor(key, next((found for found in keys if alias in found.aliases), None))
        text = _with_setting(read_text(home.config, settings.MAX_SIZE), ("aliases",), alias, key.name)
        # The old key's certificate may be good for weeks yet, and must not become free for all to sign with.
        for name, policy in before.get(KeySettings).approval.items():
            if settings.parse(text, home).get(KeySettings).approval.get(name) is None:
                text = _with_setting(text, ("keys", name), "approvers", sorted(policy.approvers))
        after = settings.parse(text, home)
        writing.write(home.config.resolve(), text.encode(), force=True)
        if pid := home.owner():
            os.kill(pid, signal.SIGHUP)
        deadline = time.monotonic() + _RELOAD_SECONDS
        while alias not in agent.get_key(key.name).aliases:
            if time.monotonic() > deadline:
                raise OutcomeUnknown(
                    "ALIAS_NOT_MOVED",
                    tr(
                        "config.toml was changed, but the agent has not taken it up. Read its log, and reload it."
                    ),
                )
            time.sleep(0.05)
    return key, list(_left_behind(alias, before, after))


def _require_successor(key: Key, present: Key | None) -> None:
    """Every application would start to fail, or to sign for another company, at the same moment."""
    certificate, now = key.certificate, datetime.now(UTC)
    if not certificate.not_before.ToDatetime(UTC) <= now <= certificate.not_after.ToDatetime(UTC):
        message = tr(
            "{key} has no certificate that is valid now. Fetch it first, or use --force.", key=key.name
        )
    elif certificate.status.state not in (KnownStatus.STATE_UNSPECIFIED, KnownStatus.STATE_GOOD):
        message = tr(
            "The certificate of {key} is not good. See `jitsuin key list`, or use --force.", key=key.name
        )
    elif present and present.certificate.registry.corporate_number not in (
        "",
        certificate.registry.corporate_number,
    ):
        message = tr(
            "The certificate of {key} is for another company than {present}. Check it, or use --force.",
            key=key.name,
            present=present.name,
        )
    else:
        return
    raise Unsuitable("ALIAS_KEY_UNFIT", message)


def _with_setting(text: str, table: tuple[str, ...], name: str, value: object) -> str:
    """`text` with one line changed or added, so that its comments and order stay. The parser judges each attempt."""
    wanted = tomllib.loads(text)
    reduce(lambda above, part: above.setdefault(part, {}), table, wanted)[name] = value
    line = f"{_as_key(name)} = {json.dumps(value, ensure_ascii=False)}"
    present = rf"""(?m)^[ \t]*["']?{re.escape(name)}["']?[ \t]*=[ \t]*("(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
    attempts = [
        *(text[: found.start()] + line + text[found.end() :] for found in re.finditer(present, text)),
        *(
            f"{text[: found.end()]}\n{line}{text[found.end() :]}"
            for found in re.finditer(r"(?m)^[ \t]*\[.*", text)
        ),
        f"{text.rstrip()}\n\n[{'.'.join(map(_as_key, table))}]\n{line}\n",
    ]
    for attempt in attempts:
        with suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(attempt) == wanted:
                return attempt
    raise BadInput(
        "SETTINGS_INVALID",
        tr("config.toml has {table} as an inline table. Edit it yourself, and reload.", table=table[0]),
    )


def _as_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)


def _left_behind(alias: str, before: Settings, after: Settings) -> Iterator[str]:
    old, new = (found.get(AliasSettings).keys.get(alias) for found in (before, after))
    if old is None or new is None:
        return
    for caller in after.get(ClientSettings).certificates_by_caller():
        if any(caller.may(right, old) and not caller.may(right, new) for right in Right):
            yield tr(
                "Client {caller} has rights on {old} itself, and they did not move. Give them on {alias}.",
                caller=caller.name,
                old=old,
                alias=alias,
            )
