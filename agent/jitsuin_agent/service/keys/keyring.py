"""From the names that callers give to tokens and keys. What a caller has no right on does not exist for it."""

import asyncio
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

from jitsuin._language import join, tr
from jitsuin_agent.algorithms import Scheme
from jitsuin_agent.errors import AgentError, AlreadyExists, BadInput, NotFound, Unsuitable
from jitsuin_agent.pki.caches import clear_certificate_caches
from jitsuin_agent.service.keys.key import Key, KeyFacts
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.settings.sections.aliases import AliasSettings
from jitsuin_agent.tokens.base import Pin, Session, Token, TokenState
from jitsuin_agent.tokens.card.facts import card_scheme_mismatch

MAX_LABEL = 64
_MAX_NAME = 300
_LISTING_SECONDS = 5


def visible_tokens(call: Call) -> list[Token]:
    caller = call.caller
    return [token for token in call.agent.tokens.values() if caller.sees_token(token.name)]


def find_token(call: Call, name: str, field: str = "token") -> Token:
    tokens = {token.name: token for token in visible_tokens(call)}
    if name not in tokens:
        known = ", ".join(tokens) or tr("none")
        raise NotFound(
            "TOKEN_NOT_FOUND",
            tr("No token is named {name!r}. Tokens: {known}.", name=name[:64], known=known),
            field=field,
        )
    return tokens[name]


async def open_session(call: Call, token: Token, pin: Pin | None) -> Session:
    """A session that lasts as long as the call."""
    if token.is_card:
        call.resources.callback(call.agent.forget_card_holder)
    return await call.resources.enter_async_context(token.session(pin))


async def open_key(call: Call, name: str, pin: Pin | None, *, if_on_card: AgentError | None = None) -> Key:
    """The key `name`, if the caller has the method's right on it.

    `if_on_card` refuses a card's key without the card, so that nobody fetches it or spends a try for nothing.
    """
    token, label = await _place(call, name)
    if if_on_card and token.is_card:
        raise if_on_card
    session = await open_session(call, token, pin)
    stored = await session.find(label)
    if not stored:
        raise await _unknown(call, name)
    key = Key(call, token, session, stored)
    # A key that was named by its identifier may have a label, and rights go by that.
    if key.name != call.key_name and not call.caller.sees_key(key.name):
        raise await _unknown(call, name)
    call.key_name = key.name
    call.require(key.name)
    return key


async def open_key_to_sign(call: Call, name: str, pin: Pin | None, scheme: Scheme | None) -> Key:
    """A card's certificate is read only with its PIN, so a scheme that no card has is refused before that."""
    unfit = None if scheme in (None, Scheme.RSA_PKCS1) else card_scheme_mismatch()
    return await open_key(call, name, pin, if_on_card=unfit)


async def open_key_to_change(call: Call, name: str, pin: Pin | None) -> Key:
    fixed = Unsuitable("TOKEN_CANNOT", tr("A card's keys and certificates cannot be changed."), field="key")
    return await open_key(call, name, pin, if_on_card=fixed)


async def full_name(call: Call, name: str) -> str:
    """TOKEN/LABEL, if the caller has the method's right on it. The token may be locked or away."""
    token, label = await _place(call, name)
    return f"{token.name}/{label}"


async def _place(call: Call, name: str) -> tuple[Token, str]:
    if not 0 < len(name) <= _MAX_NAME:
        raise BadInput("FIELD_INVALID", tr("Name a key, as TOKEN/LABEL or LABEL."), field="key")
    call.key_name = name
    if is_alias := name in call.settings.get(AliasSettings).keys:
        await _require_no_such_label(call, name)
    token, label = await _locate(call, call.settings.get(AliasSettings).keys.get(name, name))
    if not token:
        raise await _unknown(call, name)
    call.key_name = f"{token.name}/{label}"
    if is_alias:
        call.came_by(name)
    call.require(call.key_name)
    return token, label


async def _require_no_such_label(call: Call, alias: str) -> None:
    """A label never moves, so an alias does not take the place of one."""
    for token in visible_tokens(call):
        twin = f"{token.name}/{alias}"
        if call.caller.sees_key(twin) and await token.holds(alias):
            message = tr(
                "{alias!r} is both an alias and the label of {twin}. Use full names, or rename the alias.",
                alias=alias,
                twin=twin,
            )
            raise BadInput("KEY_AMBIGUOUS", message, field="key")


async def _unknown(call: Call, name: str) -> NotFound:
    message = tr("No key is named {name!r}. See `jitsuin key list`.", name=name)
    if meant := await _in_other_width(call, name):
        message = tr(
            "No key is named {name!r}. Did you mean {meant!r}? Full-width and half-width characters differ.",
            name=name,
            meant=meant,
        )
    return NotFound("KEY_NOT_FOUND", message, field="key")


async def _in_other_width(call: Call, name: str) -> str | None:
    """A key or alias that the caller can see, and that looks like `name` to a person."""
    narrow, caller = unicodedata.normalize("NFKC", name).strip(), call.caller
    for alias, key in call.settings.get(AliasSettings).keys.items():
        if alias != name and unicodedata.normalize("NFKC", alias) == narrow and caller.sees_key(key):
            return alias
    prefix, slash, label = narrow.rpartition("/")
    # Asking for the usual spellings costs far less than listing an HSM.
    spellings = (label, *(re.sub(wide, _widen, label) for wide in ("[0-9]", "[0-9A-Za-z]", "[!-~]")))
    for token in visible_tokens(call):
        for spelling in dict.fromkeys(spellings) if prefix in ("", token.name) else ():
            meant = f"{prefix}{slash}{spelling}"
            if meant != name and caller.sees_key(f"{token.name}/{spelling}") and await token.holds(spelling):
                return meant
    return None


def _widen(character: re.Match[str]) -> str:
    return chr(ord(character[0]) + ord("Ａ") - ord("A"))


async def _locate(call: Call, name: str) -> tuple[Token | None, str]:
    tokens, caller = visible_tokens(call), call.caller
    prefix, slash, label = name.partition("/")
    named = [token for token in tokens if slash and token.name == prefix]
    label = label if named else name
    candidates = [token for token in named or tokens if caller.sees_key(f"{token.name}/{label}")]
    if len(candidates) < 2:
        return next(iter(candidates), None), label

    held = await asyncio.gather(*(token.holds(label) for token in candidates))
    holders = [token for token, holds in zip(candidates, held, strict=True) if holds]
    if all(token.is_card for token in holders):
        # A token that is locked, away or busy may have the key, and the PIN meant for it must never go to a card.
        holders += [token for token, holds in zip(candidates, held, strict=True) if holds is None]
    holders = holders or [token for token in candidates if not token.is_card][:1]
    if len(holders) > 1:
        names = join(tr(" or "), (f"{token.name}/{label}" for token in holders))
        raise BadInput(
            "KEY_AMBIGUOUS",
            tr("{label!r} could be on several tokens. Write {names}.", label=label, names=names),
            field="key",
        )
    return next(iter(holders), None), label


def place_for_new_key(call: Call, name: str) -> tuple[Token, str]:
    """The token and label that `name` gives a key that is yet to be made."""
    prefix, slash, label = name.rpartition("/")
    unprintable = any(unicodedata.category(character).startswith("C") for character in label)
    if not 0 < len(label) <= MAX_LABEL or unprintable or label != label.strip() or "*" in label:
        raise BadInput(
            "FIELD_INVALID",
            tr(
                "A key's label has 1 to {limit} printable characters, without /, * or outer spaces.",
                limit=MAX_LABEL,
            ),
            field="name",
        )
    if label.startswith("id:"):
        raise BadInput("FIELD_INVALID", tr('Labels that start with "id:" are reserved.'), field="name")
    if slash:
        token = find_token(call, prefix, "name")
    else:
        tokens = [token for token in visible_tokens(call) if not token.is_card]
        if len(tokens) != 1:
            choices = join(tr(" or "), (f"{token.name}/{label}" for token in tokens)) or "TOKEN/LABEL"
            raise BadInput(
                "KEY_AMBIGUOUS",
                tr("Say which token the key goes on: write {choices}.", choices=choices),
                field="name",
            )
        token = tokens[0]
    call.key_name = f"{token.name}/{label}"
    call.require(call.key_name)
    if label in call.settings.get(AliasSettings).keys:
        raise AlreadyExists(
            "KEY_EXISTS", tr("{label!r} is an alias. Give the key another label.", label=label), field="name"
        )
    return token, label


@dataclass(frozen=True)
class Listing:
    keys: list[KeyFacts]
    failures: dict[str, AgentError]
    """By the name of each token that could not be listed."""


async def list_keys(call: Call, tokens: list[Token]) -> Listing:
    """The keys that the caller may inspect."""
    listing, caller = await list_all_keys(tokens), call.caller
    return Listing([key for key in listing.keys if caller.may(Right.INSPECT, key.name)], listing.failures)


async def keys_at_hand(call: Call) -> list[KeyFacts]:
    """The keys that the caller may inspect, on tokens that are ready. A token that hangs is not waited for."""
    keys: list[KeyFacts] = []

    async def add(token: Token) -> None:
        with suppress(TimeoutError):
            keys.extend((await asyncio.wait_for(list_keys(call, [token]), _LISTING_SECONDS)).keys)

    await asyncio.gather(
        *(add(token) for token in visible_tokens(call) if token.status().state is TokenState.READY)
    )
    return sorted(keys, key=lambda key: key.name)


async def list_all_keys(tokens: list[Token]) -> Listing:
    listing = Listing([], {})

    async def add(token: Token) -> None:
        try:
            async with token.session(None) as session:
                listing.keys.extend([KeyFacts(token, stored) for stored in await session.keys()])
        except AgentError as error:
            listing.failures[token.name] = error

    await asyncio.gather(*map(add, tokens))
    if any(key.token.is_card for key in listing.keys):
        clear_certificate_caches()
    listing.keys.sort(key=lambda key: key.name)
    return listing
