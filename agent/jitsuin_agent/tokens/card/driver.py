"""The card's worker: finds the card, and holds at most one connection. It keeps no PIN and repeats nothing."""

import hashlib
import secrets
from contextlib import ExitStack, closing

from jitsuin._language import tr
from jitsuin_agent.errors import Unavailable, Unsuitable
from jitsuin_agent.tokens.card.application import Application
from jitsuin_agent.tokens.card.facts import Card, Certificates, Role, card_changed
from jitsuin_agent.tokens.card.pcsc import Context, Link


class Driver:
    def __init__(self) -> None:
        self._connected: tuple[Context, Link] | None = None
        self._application: Application
        self._authentication: Certificates
        self._logged_out = False

    def look(self, choice: str) -> None:
        """Fail unless a chosen reader has a card of some kind. No card is touched."""
        with closing(Context()) as context:
            _occupied(context, choice)

    def connect(self, choice: str) -> Card:
        self._logged_out = False
        with ExitStack() as undo:
            context = undo.enter_context(closing(Context()))
            link = _the_card(context, _occupied(context, choice))
            undo.callback(link.unpower)
            self._application = application = Application(link.transmit)
            # Another program may have left the card logged in.
            application.log_out()
            if not application.select():
                raise card_changed()
            kind = application.kind()
            self._authentication = application.certificates(Role.AUTH)
            self.confirm()
            undo.pop_all()
        self._connected = context, link
        known_by = self._authentication.own
        identity = hashlib.sha256(known_by).digest() if known_by else secrets.token_bytes(32)
        return Card(link.reader, kind, identity, recognisable=bool(known_by))

    def confirm(self) -> None:
        self._application.confirm(self._authentication.own)

    def certificates(self, role: Role) -> Certificates:
        known = role is Role.AUTH and self._authentication.own
        found = self._authentication if known else self._application.certificates(role)
        self.confirm()
        return found

    def tries(self, role: Role) -> int | None:
        tries = self._application.tries(role)
        self.confirm()
        return tries

    def verify(self, role: Role, pin: str) -> int | None:
        return self._application.verify(role, pin)

    def change_pin(self, role: Role, new: str) -> None:
        self._application.change_pin(role, new)

    def sign(self, role: Role, digest_info: bytes) -> bytes | None:
        return self._application.sign(role, digest_info)

    def close(self) -> bool:
        """End any connection, and say whether the card that was last held is known to be logged out."""
        if self._connected:
            (context, link), self._connected = self._connected, None
            with closing(context):
                self._logged_out = _log_out(link)
        return self._logged_out

    def log_out(self, reader: str) -> bool:
        """Finish what `close` or another worker could not. A card that was taken out has lost its power."""
        self._logged_out = False
        with closing(Context()) as context:
            self._logged_out = not context.readers().get(reader) or _log_out(context.connect(reader))
        return self._logged_out


def _log_out(link: Link) -> bool:
    """A reader that passes no command to the card is not believed when it reports the power as cut."""
    try:
        logged_out = Application(link.transmit).log_out()
    except Unavailable:
        link.unpower()
        return False
    return link.unpower() or logged_out


def _occupied(context: Context, choice: str) -> list[str]:
    readers = context.readers()
    chosen = [choice] if choice in readers else [name for name in readers if choice.lower() in name.lower()]
    if not readers:
        raise Unavailable("READER_NOT_FOUND", tr("No card reader is connected. Plug one in."))
    if not chosen:
        raise Unavailable(
            "READER_NOT_FOUND",
            tr(
                "No reader's name contains {choice!r}. Plug it in, or set `reader` to one of {readers}.",
                choice=choice,
                readers=_list(*readers),
            ),
        )
    if occupied := [name for name in chosen if readers[name]]:
        return occupied
    raise Unavailable(
        "CARD_ABSENT", tr("There is no card in {readers}. Insert the My Number card.", readers=_list(*chosen))
    )


def _the_card(context: Context, readers: list[str]) -> Link:
    """A card that cannot be looked at might be the one meant, so it stops the search as a second card does."""
    with ExitStack() as undo:
        links = []
        for reader in readers:
            try:
                link = _jpki_link(context, reader)
            except Unavailable as error:
                advice = tr(" If another reader is meant, name it with `reader` in the token's settings.")
                raise Unavailable(error.reason, error.message + advice * (len(readers) > 1)) from None
            if link:
                links.append(link)
                undo.callback(link.leave)
        if not links:
            raise Unavailable(
                "CARD_ABSENT", tr("The card in {readers} is not a My Number card.", readers=_list(*readers))
            )
        if len(links) > 1:
            raise Unsuitable(
                "CARD_AMBIGUOUS",
                tr(
                    "There are My Number cards in {readers}. "
                    "Leave only one, or name its reader with `reader` in the token's settings.",
                    readers=_list(*(link.reader for link in links)),
                ),
            )
        undo.pop_all()
    return links[0]


def _jpki_link(context: Context, reader: str) -> Link | None:
    """A card of another kind is left as it was found."""
    with ExitStack() as undo:
        link = context.connect(reader)
        undo.callback(link.leave)
        if not Application(link.transmit).select():
            return None
        undo.pop_all()
    return link


def _list(*readers: str) -> str:
    return ", ".join(map(repr, readers))
