"""Verifying the files of a walk: small ones in batches, and several batches under way at once."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from copy import copy
from dataclasses import dataclass, field
from functools import partial

from jitsuin import errors
from jitsuin._folders.files import File
from jitsuin._folders.kinds import Kind, is_named_as_signed
from jitsuin._folders.pairing import Offer, Outcome, pair
from jitsuin._folders.results import VerifiedFile
from jitsuin._folders.walking import Found
from jitsuin._transfer import documents
from jitsuin._transfer.outgoing import BYTES, NETWORK_SECONDS, Outgoing
from jitsuin._transfer.size_limits import require_fitting
from jitsuin._transfer.verifying import MAX_INLINE, fits_inline, put_inline, verify_once
from jitsuin._transport import cancellation
from jitsuin._transport.connection import Connection
from jitsuin.errors import Error
from jitsuin.v1 import common_pb2, report_pb2
from jitsuin.v1 import verification_pb2 as pb

_UNDER_WAY = 4
_BATCH_FILES = 24
_BATCH_BYTES = (1 << 20) - MAX_INLINE
"""A batch of this size has room for one more file, and still counts as a small job in the agent."""
_GROUP_FILES = 1000
_NOT_SIGNED = ("NOT_A_SIGNATURE", "NO_SIGNATURE")
_OF_ALL_FILES = ("AGENT_UNREACHABLE", "AGENT_STOPPING", "AGENT_TOO_OLD")


@dataclass(frozen=True)
class Checked:
    found: Found
    result: VerifiedFile
    documents: Mapping[str, File] = field(default_factory=dict)
    """By the names that the signature knows them by."""


class Verifier:
    def __init__(
        self,
        connection: Connection,
        trust: report_pb2.TrustOptions,
        password: str,
        given: Mapping[str, File] | None = None,
    ) -> None:
        """`given` are documents to use in place of those beside a signature."""
        self._connection, self._trust, self._password, self._given = connection, trust, password, given

    def offline(self) -> "Verifier":
        trust = copy(self._trust)
        trust.offline = True
        return Verifier(self._connection, trust, self._password, self._given)

    def anchors(self) -> Sequence[report_pb2.PathCertificate]:
        """The trust anchors in force.

        Asking also finds a fault in the options or the connection before any file is read.
        """
        request = pb.VerifyBatchRequest(trust=self._trust, list_anchors=True)
        return self._connection.call(request, pb.VerifyBatchResponse).anchors

    def each(self, walk: Iterable[Found]) -> Iterator[Checked]:
        """In the order of the walk."""
        outer = cancellation.current()
        scope = outer or cancellation.Scope()
        waiting: deque[Future[list[Checked]]] = deque()
        threads = ThreadPoolExecutor(_UNDER_WAY, "jitsuin-verify")
        try:
            for group in _groups(walk):
                # The context holds the deadline.
                waiting.append(threads.submit(copy_context().run, scope.run, partial(self._group, group)))
                while waiting and (waiting[0].done() or len(waiting) > _UNDER_WAY):
                    yield from waiting.popleft().result()
            while waiting:
                yield from waiting.popleft().result()
        finally:
            if not outer:
                scope.cancel()
            threads.shutdown(wait=False, cancel_futures=True)

    def one(self, found: Found, documents: Mapping[str, File] | None = None) -> Checked:
        return Verifier(self._connection, self._trust, self._password, documents)._group([found])[0]

    def _group(self, group: Sequence[Found]) -> list[Checked]:
        """Each round is one batch, with the next offer for every file that is not settled yet."""
        done = {}
        pairings = {}
        for index, found in enumerate(group):
            if isinstance(found.kind, Error):
                done[index] = Checked(found, VerifiedFile(found.file.path, error=found.kind))
            elif found.kind in (Kind.OTHER, Kind.ZIP):
                done[index] = Checked(found, VerifiedFile(found.file.path))
            else:
                pairings[index] = pair(self._connection, found.file, found.kind, self._given)
        answers: dict[int, _Answer] = {}
        while pairings:
            offers = {}
            for index, pairing in list(pairings.items()):
                found, answer = group[index], answers.get(index)
                try:
                    offers[index] = pairing.send(answer.outcome) if answer else next(pairing)
                except StopIteration:
                    done[index] = _checked(found, answers[index])
                    del pairings[index]
                except Error as error:
                    done[index] = Checked(found, VerifiedFile(found.file.path, error=_of_one_file(error)))
                    del pairings[index]
            answers = self._round({index: (group[index], offer) for index, offer in offers.items()})
        return [done[index] for index in range(len(group))]

    def _round(self, offers: Mapping[int, tuple[Found, Offer]]) -> "dict[int, _Answer]":
        answers = {index: _Answer(offer) for index, (_, offer) in offers.items()}
        batch: list[tuple[pb.VerifyStart, _Answer]] = []
        size = 0
        for index, (found, offer) in offers.items():
            answer = answers[index]
            start = pb.VerifyStart(ask_for_contents=offer.ask_for_contents, password=self._password)
            try:
                file, contents = _outgoing(found, offer)
                if fits_inline([file, *contents]):
                    put_inline(start, file, contents)
                    batch.append((start, answer))
                    size += start.ByteSize()
                else:
                    start.trust.CopyFrom(self._trust)
                    alone = partial(verify_once, self._connection, start, file, contents)
                    answer.outcome = self._connection.repeating(alone)
                answer.sha256 = file.digest.value.hex()
                answer.document_digests = list(map(_sha256, contents))
            except Error as error:
                answer.outcome = _of_one_file(error)
            if size > _BATCH_BYTES:
                self._send(batch)
                batch, size = [], 0
        if batch:
            self._send(batch)
        return answers

    def _send(self, batch: "Sequence[tuple[pb.VerifyStart, _Answer]]") -> None:
        request = pb.VerifyBatchRequest(items=[start for start, _ in batch], trust=self._trust)
        try:
            response = self._connection.call(request, pb.VerifyBatchResponse, extra_seconds=NETWORK_SECONDS)
        except Error as error:
            batch[0][1].outcome = _of_one_file(error)
            # One file may have stopped the worker, and the others must not share its fate.
            for member in batch if len(batch) > 1 else ():
                self._send([member])
            return
        for (_, answer), result in zip(batch, response.results, strict=True):
            answer.outcome = result.report if result.HasField("report") else errors.from_message(result.error)


@dataclass
class _Answer:
    """The agent's answer to one offer, with the digests of what was sent."""

    offer: Offer
    outcome: Outcome = field(init=False)
    sha256: str = ""
    document_digests: Sequence[str] = ()


def _groups(walk: Iterable[Found]) -> Iterator[list[Found]]:
    """No group spans two zips, so that few are open at once."""
    group: list[Found] = []
    signed, zips = 0, tuple[Hashable, ...]()
    for found in walk:
        if signed == _BATCH_FILES or len(group) == _GROUP_FILES or (group and found.zips != zips):
            yield group
            group, signed = [], 0
        group.append(found)
        signed, zips = signed + (found.kind is not Kind.OTHER), found.zips
    if group:
        yield group


def _outgoing(found: Found, offer: Offer) -> tuple[Outgoing, list[Outgoing]]:
    source = found.file.source()
    if found.kind in (Kind.XML, Kind.PDF):
        require_fitting([source], "pdf" if found.kind is Kind.PDF else "enveloped")
    contents = [Outgoing(file.source(), offer.need, name) for name, file in offer.documents.items()]
    return Outgoing(source, BYTES), contents


def _sha256(sent: Outgoing) -> str:
    digest = sent.digest
    if digest.algorithm != common_pb2.HASH_ALGORITHM_SHA256:
        digest = documents.as_digest(sent.source, "sha256").digest
    return digest.value.hex()


def _of_one_file(error: Error) -> Error:
    """Raise a failure that every other file would meet too."""
    if isinstance(error, errors.Refused) or error.reason in _OF_ALL_FILES:
        raise error
    return error.with_traceback(None)


def _checked(found: Found, answer: _Answer) -> Checked:
    offer, outcome, path = answer.offer, answer.outcome, found.file.path
    reasons = [outcome.reason] if isinstance(outcome, Error) else [one.reason for one in outcome.problems]
    # A bundle of certificates is CMS, and a schema may speak of signatures.
    if (
        found.kind is not Kind.ASIC
        and set(reasons) & set(_NOT_SIGNED)
        and not is_named_as_signed(found.file.name)
    ):
        return Checked(found, VerifiedFile(path))
    if isinstance(outcome, Error):
        return Checked(found, VerifiedFile(path, error=outcome, sha256=answer.sha256), offer.documents)
    paths = (file.path for file in offer.documents.values())
    digests = dict(zip(paths, answer.document_digests, strict=True))
    return Checked(found, VerifiedFile(path, outcome, None, answer.sha256, digests), offer.documents)
