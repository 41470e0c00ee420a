"""Request IDs: work that a caller asks for again is done once.

request = Request(call, start.request_id, start)
signed = await request.once(await fingerprint(upload), work)
"""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace

from google.protobuf.message import Message

from jitsuin._language import tr
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.documents.spool import Spool
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.service.serving.attempt import Attempt, current_attempt
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.uploads import Upload
from jitsuin_agent.service.signing.results import Place, Result
from jitsuin_agent.service.signing.signed import Signed
from jitsuin_agent.settings.sections.agent import AgentSettings

MAX_ID = 200
_MAY_DIFFER = ("request_id", "keep_unfinished", "pin")

Item = tuple[int, Hashable]
"""An item's number in its request, and its fingerprint."""


class Request:
    def __init__(self, call: Call, request_id: str, options: Message, *, but: Sequence[str] = ()) -> None:
        """A repeat must have the same `options`.

        The fields in `but` are left out, as the items' fingerprints cover them.
        """
        if len(request_id) > MAX_ID:
            raise BadInput(
                "FIELD_INVALID",
                tr("A request ID may have {limit} characters.", limit=MAX_ID),
                field="request_id",
            )
        self._call, self._results, self._caller = call, call.agent.results, call.caller_name
        self._seconds = call.settings.get(AgentSettings).remember_seconds
        self.id = request_id if self._seconds else ""
        """Empty if nothing is to be remembered."""
        self._options = (call.rule.operation, _digest_of(options, (*_MAY_DIFFER, *but))) if self.id else None
        self._refusal: AgentError | None = None

    @property
    def is_repeat(self) -> bool:
        """Whether some of it may be answered from memory, and so needs no outside service."""
        return bool(self.id) and self._results.knows(self._caller, self.id)

    async def once(
        self, fingerprint: Hashable, work: Callable[[], Awaitable[Signed]], number: int = 0
    ) -> Signed:
        async def as_list(_: Sequence[int]) -> list[Signed]:
            return [await work()]

        return (await self.each_once([(number, fingerprint)], as_list))[0]

    async def each_once(
        self, items: Sequence[Item], work: Callable[[Sequence[int]], Awaitable[list[Signed]]]
    ) -> list[Signed]:
        """A result for each item, or an error for all. `work` is given the indexes of those that are new."""
        if not self.id:
            return await work(range(len(items)))
        running = self._results.running
        places = [Place(self._caller, self.id, number) for number, _ in items]
        fingerprints = [(self._options, fingerprint) for _, fingerprint in items]
        while earlier := {running[place] for place in places if place in running}:
            await asyncio.wait(earlier)
        found = list(map(self._recall, places, fingerprints))
        if new := [index for index, signed in enumerate(found) if signed is None]:
            fresh = {places[index]: fingerprints[index] for index in new}
            if len(fresh) < len(new):
                raise self._refuse()
            made = await self._run(fresh, lambda: work(new))
            for index, signed in zip(new, made, strict=True):
                found[index] = signed
        return [signed for signed in found if signed]

    def _recall(self, place: Place, fingerprint: Hashable) -> Signed | None:
        if self._refusal:
            raise copy(self._refusal)
        result = self._results.get(place)
        if result and result.fingerprint != fingerprint:
            # A repeat may start by sending too little of the document, as the original did. That has its own entry.
            result = self._results.get(place._replace(item=(place.item, fingerprint)))
            if not result:
                raise self._refuse()
        return self._repeat(result) if result else None

    def _refuse(self) -> AgentError:
        self._refusal = BadInput(
            "REQUEST_ID_REUSED",
            tr(
                "This request ID was used for other options or documents. Give each request an ID of its own."
            ),
            field="request_id",
        )
        self._refusal.shared = True
        return copy(self._refusal)

    def _repeat(self, result: Result) -> Signed:
        outcome = result.outcome
        if isinstance(outcome, AgentError):
            raise _as_repeat(outcome)
        if isinstance(outcome.data, Spool):
            outcome = replace(outcome, data=(spool := outcome.data.share()))
            self._call.close_at_end(spool)
        return replace(outcome, error=_as_repeat(outcome.error)) if outcome.error else outcome

    async def _run(
        self, items: Mapping[Place, Hashable], work: Callable[[], Awaitable[list[Signed]]]
    ) -> list[Signed]:
        attempt, results = Attempt(), self._results

        async def run() -> list[Signed]:
            current_attempt.set(attempt)
            try:
                made = await work()
            except AgentError as error:
                for place, fingerprint in items.items():
                    if attempt.paid:
                        results.keep(place, fingerprint, copy(error), self._seconds, paid=True)
                    elif error.reason == "CONTENT_NEEDED":
                        beside = place._replace(item=(place.item, fingerprint))
                        results.keep(beside, fingerprint, copy(error), self._seconds, paid=False)
                raise
            for (place, fingerprint), signed in zip(items.items(), made, strict=True):
                results.keep(place, fingerprint, signed, self._seconds, paid=attempt.paid)
            return made

        def finish(task: asyncio.Task[list[Signed]]) -> None:
            for place in items:
                del results.running[place]
            if not task.cancelled():
                task.exception()  # Its caller may have left, and asyncio would then log it.

        task = asyncio.create_task(run())
        task.add_done_callback(finish)
        results.running.update(dict.fromkeys(items, task))
        try:
            return await asyncio.shield(task)
        except asyncio.CancelledError:
            # The caller may come back for it. Meanwhile the call keeps its key, its documents and its place.
            if not attempt.committed:
                task.cancel()
            await asyncio.wait([task])
            raise


async def fingerprint(upload: Upload, hash_: Hash = Hash.SHA256) -> Hashable:
    """The fingerprint of documents that have been received, by which a repeat of an item is recognised."""
    digests = await upload.digests(hash_)
    described = [
        (content.name, content.media_type, content.size, list(map(str, own)))
        for content, own in zip(upload.contents, digests, strict=True)
    ]
    return hashlib.sha256(repr(described).encode()).digest()


def _digest_of(message: Message, but: Sequence[str]) -> bytes:
    rest = type(message)()
    rest.CopyFrom(message)
    for name in but:
        if name in rest.DESCRIPTOR.fields_by_name:
            rest.ClearField(name)
    return hashlib.sha256(rest.SerializeToString(deterministic=True)).digest()


def _as_repeat(error: AgentError) -> AgentError:
    repeat = copy(error)
    repeat.recorded = True
    return repeat
