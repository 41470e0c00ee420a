"""Logs in to server.py with a My Number card. docs/guides/log-people-in.md explains it.

python client.py http://127.0.0.1:8080 --pin-file auth.pin
"""

import argparse
import json
from getpass import getpass
from http.client import HTTPConnection, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from google.protobuf.json_format import MessageToDict

import jitsuin


def post(origin: str, path: str, body: object) -> Any:
    """It follows no redirect, so the server that gets an answer is the one that the answer names."""
    address = urlsplit(origin)
    connection = (HTTPSConnection if address.scheme == "https" else HTTPConnection)(
        address.netloc, timeout=60
    )
    try:
        connection.request("POST", path, json.dumps(body), {"Content-Type": "application/json"})
        return json.load(connection.getresponse())
    finally:
        connection.close()


def main() -> None:
    parser = argparse.ArgumentParser(description="Log in by a signed challenge.")
    parser.add_argument("url")
    parser.add_argument("--key", default="card/auth")
    parser.add_argument("--pin-file", type=Path, help="otherwise the PIN is asked for")
    options = parser.parse_args()
    pin = options.pin_file.read_text().strip() if options.pin_file else getpass("PIN: ")

    # The audience is whom we are talking to. A server that could choose it could pass on another's challenge.
    address = urlsplit(options.url)
    origin = f"{address.scheme}://{address.netloc.lower()}"
    nonce = post(origin, "/nonce", {})["nonce"]
    with jitsuin.connect() as agent:
        answer = agent.sign_challenge(options.key, bytes.fromhex(nonce), audience=origin, pin=pin)
    reply = post(origin, "/login", {"nonce": nonce, "answer": MessageToDict(answer)})
    print(json.dumps(reply))
    raise SystemExit(1 if "refused" in reply else 0)


if __name__ == "__main__":
    main()
