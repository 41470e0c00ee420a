"""Finding the documents of one signed file, by offering the agent what lies beside it."""

import os
from collections.abc import Generator, Mapping
from dataclasses import dataclass

from jitsuin._disk.output_names import finished_name
from jitsuin._folders.files import File
from jitsuin._folders.kinds import Kind, is_named_as_signed
from jitsuin._folders.results import is_mismatch
from jitsuin._transfer.outgoing import Need, need_from
from jitsuin._transfer.verifying import content_names
from jitsuin._transport.connection import Connection
from jitsuin.errors import Error
from jitsuin.v1.report_pb2 import VerificationReport

_MAX_GUESSES = 8


@dataclass(frozen=True)
class Offer:
    """One request to verify a file."""

    documents: Mapping[str, File]
    need: Need = ("sha256",)
    ask_for_contents: bool = False


Outcome = VerificationReport | Error
Pairing = Generator[Offer, Outcome, None]
"""It yields each request and is sent the answer, so that many files can share a call. The last answer counts."""


def pair(connection: Connection, file: File, kind: Kind, given: Mapping[str, File] | None) -> Pairing:
    """FILE.p7s signs FILE. Failing that, NAME.p7s signs whichever NAME.EXT beside it matches."""
    stem, extension = os.path.splitext(finished_name(file.name))
    named = file.folder.find(stem) if extension else None
    need: Need = ("sha256",)
    if given:
        yield from _offer(given, need)
        return
    if kind is not Kind.DETACHED or not named:
        outcome = yield Offer({}, ask_for_contents=True)
        if not isinstance(outcome, Error) or (wanted := need_from(outcome)) is None:
            return
        need = wanted
    documents = {named.name: named} if named else {}
    if kind is Kind.XML:
        names = connection.repeating(lambda: content_names(connection, file.source()))
        documents = {name: found for name in names if (found := file.folder.find(name))}
    elif not named:
        namesakes = [found for found in file.folder.with_stem(stem) if found != file]
        for guess in sorted(namesakes, key=lambda found: is_named_as_signed(found.name))[:_MAX_GUESSES]:
            outcome = yield from _offer({guess.name: guess}, need)
            if not isinstance(outcome, Error) and not is_mismatch(outcome):
                return
    yield from _offer(documents, need)


def _offer(documents: Mapping[str, File], need: Need) -> Generator[Offer, Outcome, Outcome]:
    asked = []
    while True:
        asked.append(need)
        outcome = yield Offer(documents, need)
        wanted = need_from(outcome) if isinstance(outcome, Error) else None
        if wanted is None or wanted in asked:
            return outcome
        need = wanted
