"""The inside of a worker process: run one driver's methods, one call at a time, until the agent hangs up.

A call is a pickled (method, arguments), and its answer a pickled (result, error), each after four bytes of
length. Only the agent holds the other end of the socket.
"""

import importlib
import os
import pickle
import socket
import sys
import traceback
from typing import Any

from jitsuin._language import tr
from jitsuin_agent import hardening
from jitsuin_agent.errors import AgentError, Unavailable


def frame(message: object) -> bytes:
    body = pickle.dumps(message)
    return len(body).to_bytes(4) + body


def _answer(driver: object, method: str, arguments: tuple[Any, ...]) -> tuple[Any, AgentError | None]:
    try:
        return getattr(driver, method)(*arguments), None
    except AgentError as error:
        return None, error
    except Exception as error:
        # An exception's text could quote its arguments, so only its type and place are shown.
        print(type(error).__name__, *traceback.format_tb(error.__traceback__), file=sys.stderr)
        return None, Unavailable(
            "TOKEN_FAULT", tr("The token's driver failed with {kind}.", kind=type(error).__name__)
        )


def main(driver_path: str, descriptor: int, agent_pid: int) -> None:
    hardening.become_worker(agent_pid)
    module, _, name = driver_path.partition(":")
    driver = getattr(importlib.import_module(module), name)()
    os.set_inheritable(descriptor, False)
    try:
        with socket.socket(fileno=descriptor) as agent, agent.makefile("rb") as calls:
            while length := calls.read(4):
                agent.sendall(frame(_answer(driver, *pickle.loads(calls.read(int.from_bytes(length))))))
    except ConnectionError:
        pass
    finally:
        driver.close()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
