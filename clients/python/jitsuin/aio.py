"""The asyncio flavour: the methods of `jitsuin.Agent`, awaited.

    async with jitsuin.aio.connect() as agent:
        signature = await agent.sign("company", Path("contract.pdf"))
        async for signed in agent.sign_many("company", invoices):
            ...

Each runs its blocking twin in a thread, which keeps hashing and file work off the loop. Cancelling the task
cancels the gRPC call, and the agent drops whatever it has not begun.
"""

import asyncio
import threading
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from jitsuin._calls import agent as blocking
from jitsuin._calls.agent import Agent as Blocking
from jitsuin._transport.cancellation import Scope

__all__ = ["Agent", "connect"]

P = ParamSpec("P")
T = TypeVar("T")

_THREADS = 64
_END: Any = object()


def _awaited(
    method: Callable[Concatenate[Blocking, P], T],
) -> "Callable[Concatenate[Agent, P], Coroutine[Any, Any, T]]":
    @wraps(method)
    async def twin(self: "Agent", /, *args: P.args, **kwargs: P.kwargs) -> T:
        scope = Scope()
        try:
            return await self._in_thread(scope, lambda: method(self._blocking, *args, **kwargs))
        finally:
            scope.cancel()

    return twin


def _iterated(
    method: Callable[Concatenate[Blocking, P], Iterator[T]],
) -> "Callable[Concatenate[Agent, P], AsyncGenerator[T, None]]":
    @wraps(method)
    async def twin(self: "Agent", /, *args: P.args, **kwargs: P.kwargs) -> AsyncGenerator[T, None]:
        def produce() -> Generator[T, None, None]:
            yield from method(self._blocking, *args, **kwargs)

        # After a cancellation a step may still be running, and a running generator cannot be closed.
        scope, items, turn = Scope(), produce(), threading.Lock()

        def step() -> T:
            with turn:
                return next(items, _END)

        def close() -> None:
            with turn:
                items.close()

        try:
            while (item := await self._in_thread(scope, step)) is not _END:
                yield item
        finally:
            scope.cancel()
            with suppress(RuntimeError):  # The agent was closed first.
                self._threads.submit(close)

    return twin


class Agent:
    """A connection to an agent, made by `connect`. Tasks may share it; 64 calls run at once, and more wait."""

    def __init__(self, agent: Blocking) -> None:
        self._blocking = agent
        self._threads = ThreadPoolExecutor(_THREADS, "jitsuin")

    status = _awaited(Blocking.status)
    unlock = _awaited(Blocking.unlock)
    lock = _awaited(Blocking.lock)

    create_key = _awaited(Blocking.create_key)
    create_key_with_copy = _awaited(Blocking.create_key_with_copy)
    import_key = _awaited(Blocking.import_key)
    list_keys = _awaited(Blocking.list_keys)
    get_key = _awaited(Blocking.get_key)
    delete_key = _awaited(Blocking.delete_key)
    import_certificate = _awaited(Blocking.import_certificate)
    export_certificate = _awaited(Blocking.export_certificate)
    export_certificate_into = _awaited(Blocking.export_certificate_into)

    sign_cert_request = _awaited(Blocking.sign_cert_request)
    create_csr = _awaited(Blocking.create_csr)
    self_sign = _awaited(Blocking.self_sign)
    sign_challenge = _awaited(Blocking.sign_challenge)
    verify_challenge = _awaited(Blocking.verify_challenge)
    sign_digest = _awaited(Blocking.sign_digest)

    sign = _awaited(Blocking.sign)
    sign_file = _awaited(Blocking.sign_file)
    sign_many = _iterated(Blocking.sign_many)
    sign_files = _iterated(Blocking.sign_files)
    sign_egov = _awaited(Blocking.sign_egov)
    add_signature = _awaited(Blocking.add_signature)
    add_signature_file = _awaited(Blocking.add_signature_file)

    request_approval = _awaited(Blocking.request_approval)
    list_approvals = _awaited(Blocking.list_approvals)
    grant_approval = _awaited(Blocking.grant_approval)
    deny_approval = _awaited(Blocking.deny_approval)

    verify_or_raise = _awaited(Blocking.verify_or_raise)
    verify = _awaited(Blocking.verify)
    verify_files = _iterated(Blocking.verify_files)
    archive = _iterated(Blocking.archive)
    extend = _awaited(Blocking.extend)
    extend_file = _awaited(Blocking.extend_file)
    verify_certificate = _awaited(Blocking.verify_certificate)
    extract = _awaited(Blocking.extract)
    extract_file = _awaited(Blocking.extract_file)
    timestamp = _awaited(Blocking.timestamp)
    timestamp_files = _iterated(Blocking.timestamp_files)
    describe_certificates = _awaited(Blocking.describe_certificates)

    renewal_application = _awaited(Blocking.renewal_application)
    check_application = _awaited(Blocking.check_application)
    create_shinsei = _awaited(Blocking.create_shinsei)
    create_code_change = _awaited(Blocking.create_code_change)
    inspect_shinsei = _awaited(Blocking.inspect_shinsei)

    fetch_certificate = _awaited(Blocking.fetch_certificate)
    suspend_certificate = _awaited(Blocking.suspend_certificate)
    certificate_status = _awaited(Blocking.certificate_status)
    get_registrar = _awaited(Blocking.get_registrar)

    card_status = _awaited(Blocking.card_status)
    change_card_pin = _awaited(Blocking.change_card_pin)

    async def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        await asyncio.to_thread(self._blocking.close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _in_thread(self, scope: Scope, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, scope.run, work)


def _connecting(connect: Callable[P, Blocking]) -> Callable[P, Agent]:
    @wraps(connect, assigned=("__name__", "__qualname__", "__doc__"))
    def twin(*args: P.args, **kwargs: P.kwargs) -> Agent:
        return Agent(connect(*args, **kwargs))

    return twin


connect = _connecting(blocking.connect)
