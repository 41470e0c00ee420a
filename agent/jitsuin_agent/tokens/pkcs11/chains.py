"""Where a key's certificate and issuers are kept: on the token, or in the home for a token that cannot.

On the token, the certificate has the key's CKA_LABEL and CKA_ID. An issuer is stored once for all keys, since
some tokens refuse a second copy, or two certificates with one CKA_ID. A data object, the key's issuer list,
says which of them are its own. A key without one has those that carry its `_chain_id`, as version 0.1 stored
them, or else any that fit by name.
"""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import pkcs11
from pkcs11 import Attribute, ObjectClass

from jitsuin._language import system_cause, tr
from jitsuin_agent import der
from jitsuin_agent.durable import sync_folder, write_durably
from jitsuin_agent.errors import BadInput, Unavailable, Unsuitable
from jitsuin_agent.tokens.certificate_fields import Field
from jitsuin_agent.tokens.pkcs11 import failures
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config
from jitsuin_agent.tokens.pkcs11.objects import ObjectFinder, Template, read, undone_on_failure

_CHAIN_PREFIX = b"chain:"
_MAX_BY_NAME = 16


class Chain:
    """The certificates of the key `private`, whose public half is `spki`."""

    def __init__(self, config: Pkcs11Config, finder: ObjectFinder, private: Any, spki: bytes) -> None:
        self._config = config
        self._finder = finder
        self._private = private
        self._spki = spki
        self._key_id = read(private, Attribute.ID, b"")
        self._chain_id = _CHAIN_PREFIX + hashlib.sha256(spki + self._key_id).digest()[:14]
        name = self._chain_id.removeprefix(_CHAIN_PREFIX).hex()
        # not for translation
        self._list_label = f"jitsuin issuers {name}"
        self._file = _ChainFile(config.certificate_folder / f"{name}.der")

    def load(self) -> tuple[tuple[bytes, ...], bool]:
        """The certificates, and whether they are in the home."""
        if in_home := self._file.read():
            return in_home, True
        return tuple(dict.fromkeys(map(_value, self._on_token()))), False

    def store(self, chain: tuple[bytes, ...]) -> None:
        if self._config.certificates != "home":
            with failures.unless_declined() as declined:
                self._store_on_token(chain)
                self._file.remove()
                return
            if self._config.certificates == "token":
                raise Unsuitable(
                    "TOKEN_CANNOT",
                    tr(
                        "The token refused the certificates ({failure}). "
                        'To keep them in the home, set `certificates = "home"` for it and restart the agent.',
                        failure=failures.name(declined[0]),
                    ),
                )
        self._file.write(chain)

    def delete_with_key(self) -> None:
        """Once the private key is gone, a token's refusal to part with the rest fails nothing."""
        finder, private = self._finder, self._private
        public = finder.belongings(private, self._spki, ObjectClass.PUBLIC_KEY)
        own, lists = self._own(), self._lists()
        issuers = list(filter(_is_stored_issuer, self._on_token()))
        private.destroy()
        for item in public + lists:
            with failures.unless_declined():
                item.destroy()
        self._release(own, issuers)
        self._file.remove()

    def _own(self) -> list[Any]:
        return self._finder.belongings(self._private, self._spki, ObjectClass.CERTIFICATE)

    def _lists(self) -> list[Any]:
        return self._finder.having(ObjectClass.DATA, Attribute.LABEL, self._list_label)

    def _named(self, subject: bytes) -> list[Any]:
        return self._finder.having(ObjectClass.CERTIFICATE, Attribute.SUBJECT, subject)

    def _on_token(self) -> list[Any]:
        """The objects of the key's certificates, and then of their issuers."""
        if not (found := list(self._finder.companions(self._private, ObjectClass.CERTIFICATE))):
            return []
        if issuers := self._listed() or self._finder.having(
            ObjectClass.CERTIFICATE, Attribute.ID, self._chain_id
        ):
            return found + issuers
        values = list(map(_value, found))
        for certificate in values:
            for item in self._named(Field.ISSUER.of(certificate)):
                if (value := _value(item)) not in values and len(values) < _MAX_BY_NAME:
                    values.append(value)
                    found.append(item)
        return found

    def _listed(self) -> list[Any]:
        found = []
        for issuer_list in self._lists():
            with suppress(BadInput):
                for entry in der.read(_value(issuer_list)).members():
                    fields = entry.fields()
                    named, digest = self._named(fields.take().raw), fields.take().octets()
                    found += [item for item in named if _digest(_value(item)) == digest][:1]
        return found

    def _store_on_token(self, chain: tuple[bytes, ...]) -> None:
        session, own, lists = self._finder.session, self._own(), self._lists()
        outdated = [item for item in own if _value(item) != chain[0]]
        issuers = list(filter(_is_stored_issuer, self._on_token()))
        with undone_on_failure() as made:
            # Issuers first, so that an interrupted write never leaves a certificate without them.
            for issuer in reversed(chain[1:]):
                if issuer not in map(_value, self._named(Field.SUBJECT.of(issuer))):
                    made.append(session.create_object(_issuer_template(issuer)))
            if len(outdated) == len(own):
                made.append(self._create_own(chain[0], outdated))
            if chain[1:]:
                with failures.unless_declined():
                    made.append(session.create_object(self._list_template(chain[1:])))
            # A token may take an object and then not find it again.
            if not set(chain) <= set(map(_value, self._on_token())):
                raise pkcs11.FunctionFailed
            for item in lists:
                item.destroy()
        self._release(outdated, issuers)
        if any(_value(item) != chain[0] for item in self._own()):
            raise pkcs11.FunctionFailed

    def _create_own(self, certificate: bytes, outdated: list[Any]) -> Any:
        """`outdated` is emptied if those must go first, as on a token with one certificate to a CKA_ID."""
        session = self._finder.session
        template = _template(read(self._private, Attribute.LABEL, ""), self._key_id, certificate)
        with failures.unless_declined() as declined:
            return session.create_object(template)
        if not outdated or not self._finder.public_half(self._private, in_certificate=False):
            raise declined[0]
        # Whatever happens next, the key keeps a chain.
        self._file.write(self.load()[0])
        self._release(outdated, [])
        outdated.clear()
        return session.create_object(template)

    def _release(self, own: list[Any], issuers: list[Any]) -> None:
        """Destroy `own`, and those of `issuers` that no key has any more."""
        gone = {item.handle for item in own}
        issuers = [item for item in issuers if item.handle not in gone]
        # A CA's own key may be on the token, and its certificate in the chains of other keys.
        authorities = [item for item in own if self._has_issued(item)]
        needed = self._in_use(gone) if issuers or authorities else set()
        to_keep = [_value(item) for item in authorities if item.handle in needed]
        for item in own + [item for item in issuers if item.handle not in needed]:
            with failures.unless_declined():
                item.destroy()
        for certificate in to_keep:
            with failures.unless_declined():
                self._finder.session.create_object(_issuer_template(certificate))

    def _has_issued(self, item: Any) -> bool:
        issued = self._finder.having(
            ObjectClass.CERTIFICATE, Attribute.ISSUER, Field.SUBJECT.of(_value(item))
        )
        return any(Field.SUBJECT.of(other) != Field.ISSUER.of(other) for other in map(_value, issued))

    def _in_use(self, leaving: set[int]) -> set[int]:
        """The handles of every key's certificates. Those in `leaving` no longer count as this key's."""
        finder, used = ObjectFinder(self._finder.session, whole=True), set()
        for private in finder.every(ObjectClass.PRIVATE_KEY):
            chain = Chain(self._config, finder, private, finder.public_half(private))
            handles = {item.handle for item in chain._on_token()}
            used |= handles - leaving if chain._chain_id == self._chain_id else handles
        return used

    def _list_template(self, issuers: tuple[bytes, ...]) -> Template:
        entries = (der.sequence(Field.SUBJECT.of(item), der.octet_string(_digest(item))) for item in issuers)
        return {
            Attribute.CLASS: ObjectClass.DATA,
            Attribute.TOKEN: True,
            Attribute.PRIVATE: True,
            Attribute.LABEL: self._list_label,
            Attribute.APPLICATION: "jitsuin",
            Attribute.VALUE: der.sequence(*entries),
        }


class _ChainFile:
    """A chain in the home, as a SEQUENCE OF Certificate."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> tuple[bytes, ...]:
        try:
            return tuple(member.raw for member in der.read(self._path.read_bytes()).members())
        except (FileNotFoundError, NotADirectoryError, BadInput):
            # Like a damaged object, a damaged file leaves the key free to be given its certificate again.
            return ()
        except OSError as error:
            raise self._failed(error) from None

    def write(self, chain: tuple[bytes, ...]) -> None:
        try:
            for folder in (self._path.parent.parent, self._path.parent):
                folder.mkdir(mode=0o700, exist_ok=True)
                sync_folder(folder.parent)
            write_durably(self._path, der.sequence(*chain))
        except OSError as error:
            raise self._failed(error) from None

    def remove(self) -> None:
        try:
            if self._path.exists():
                self._path.unlink()
                sync_folder(self._path.parent)
        except OSError as error:
            raise self._failed(error) from None

    def _failed(self, error: OSError) -> Unavailable:
        return Unavailable(
            "CERTIFICATE_FILE_UNUSABLE",
            tr("{path} cannot be used: {cause}.", path=self._path, cause=system_cause(error)),
        )


def _value(item: Any) -> bytes:
    return bytes(read(item, Attribute.VALUE, b""))


def _digest(certificate: bytes) -> bytes:
    return hashlib.sha256(certificate).digest()


def _is_stored_issuer(item: Any) -> bool:
    """Whether the agent, and no other tool, stored it as an issuer. A token may have cut its CKA_ID short."""
    label = _issuer_template(_value(item))[Attribute.LABEL]
    return bool(
        read(item, Attribute.LABEL) == label or read(item, Attribute.ID, b"").startswith(_CHAIN_PREFIX)
    )


def _issuer_template(certificate: bytes) -> Template:
    digest = _digest(certificate)
    # not for translation
    return _template(f"jitsuin issuer {digest[:8].hex()}", digest[:20], certificate)


def _template(label: str, object_id: bytes, certificate: bytes) -> Template:
    return {
        Attribute.CLASS: ObjectClass.CERTIFICATE,
        Attribute.CERTIFICATE_TYPE: pkcs11.CertificateType.X_509,
        Attribute.TOKEN: True,
        Attribute.PRIVATE: False,
        Attribute.LABEL: label,
        Attribute.ID: object_id,
        Attribute.SUBJECT: Field.SUBJECT.of(certificate),
        Attribute.ISSUER: Field.ISSUER.of(certificate),
        Attribute.SERIAL_NUMBER: Field.SERIAL.of(certificate),
        Attribute.VALUE: certificate,
    }
