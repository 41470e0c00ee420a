"""What each token can do here: by its own word, or as a throw-away key has shown."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import pkcs12

import jitsuin
from jitsuin._language import tr
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.tokens.base import Abilities

_TRIED_TYPES = (KeyType.RSA2048, KeyType.P256)
"""A larger RSA key can take a small device minutes, in which the token signs nothing."""


@dataclass
class TokenAbilities:
    """As `check --json` prints them."""

    signs_with: list[str]
    creates: list[str]
    imports: str
    """One of yes, no and unknown."""
    certificates: str
    """Where a new one goes: token, home, no or unknown."""
    decrypts: str
    """For the registrar: yes, no, or listed where the token only says so."""
    tried: bool = False
    notes: list[str] = field(default_factory=list)

    @classmethod
    def as_listed(cls, listed: Abilities) -> "TokenAbilities":
        if listed.certificates == "home" or not (listed.writable or listed.certificates):
            certificates = "home"
        else:
            certificates = "unknown" if listed.writable else "no"
        return cls(
            signs_with=[key_type.value for key_type in listed.signs],
            creates=[key_type.value for key_type in listed.creates],
            imports="unknown" if listed.writable else "no",
            certificates=certificates,
            decrypts="listed" if listed.decrypts else "no",
        )

    def lines(self) -> list[str]:
        answers = {
            "yes": tr("yes"),
            "no": tr("no"),
            "token": tr("kept on the token"),
            "home": tr("kept in the home"),
            "unknown": tr("not known without writing to the token; `check --trial` finds out"),
            "listed": tr("the token lists the mechanism; `check --trial` and `shinsei create` try it"),
        }
        return [
            tr(
                "Key types that it signs with: {signs_with}",
                signs_with=", ".join(self.signs_with) or tr("none"),
            ),
            tr("Key types that it creates: {creates}", creates=", ".join(self.creates) or tr("none")),
            tr("Import of keys: {answer}", answer=answers[self.imports]),
            tr("Certificates: {answer}", answer=answers[self.certificates]),
            tr("Decryption for the registrar: {answer}", answer=answers[self.decrypts]),
            *self.notes,
        ]


class Trial:
    """The life of throw-away keys on one token. The agent does the work, so all of it is in the audit log."""

    def __init__(self, agent: jitsuin.Agent, token: str, found: TokenAbilities) -> None:
        self._agent = agent
        self._token = token
        self._found = found

    def run(self) -> None:
        """A refusal is an answer. Any other failure is raised, once the key at hand has been removed."""
        found = self._found
        for key_type in _TRIED_TYPES:
            with self._throw_away() as key:
                created = self._allows(self._agent.create_key, key, key_type.value) and self._use(key)
            kept = {*found.creates, key_type.value} if created else set(found.creates) - {key_type.value}
            found.creates = [other.value for other in KeyType if other.value in kept]
        bundle = pkcs12.serialize_key_and_certificates(
            None, rsa.generate_private_key(65537, 2048), None, None, serialization.NoEncryption()
        )
        with self._throw_away() as key:
            imported = self._allows(self._agent.import_key, key, bundle, "") and self._use(key)
        found.imports, found.tried = "yes" if imported else "no", True

    def _use(self, key: str) -> bool:
        """Whether the key signs."""
        agent, found = self._agent, self._found
        if not self._allows(agent.sign_challenge, key, secrets.token_bytes(32)):
            return False
        if self._allows(agent.self_sign, key, "CN=jitsuin trial"):
            found.certificates = "home" if agent.get_key(key).certificate_in_home else "token"
            if not self._allows(agent.sign, key, b"jitsuin trial"):
                return False
        else:
            found.certificates = "no"
        faults = [fault for fault in agent.check_application({}, key=key).faults if fault.field == "key"]
        if not faults:
            found.decrypts = "yes"
        elif faults[0].reason == "KEY_CANNOT_DECRYPT":
            found.decrypts = "no"
            self._note(faults[0].message)
        return True

    def _allows(self, step: Callable[..., object], *arguments: object) -> bool:
        try:
            step(*arguments)
        except jitsuin.Unsuitable as refusal:
            self._note(refusal.message)
            return False
        return True

    def _note(self, message: str) -> None:
        if message not in self._found.notes:
            self._found.notes.append(message)

    @contextmanager
    def _throw_away(self) -> Iterator[str]:
        key = f"{self._token}/jitsuin-trial-{secrets.token_hex(6)}"
        try:
            yield key
        finally:
            try:
                with suppress(jitsuin.NotFound):
                    self._agent.delete_key(key)
            except jitsuin.Error:
                self._note(
                    tr(
                        "The key {key} may be left on the token. Remove it with `jitsuin key delete`.",
                        key=key,
                    )
                )
                raise
