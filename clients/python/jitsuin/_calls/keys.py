"""KeyService."""

import os
from pathlib import Path
from typing import Literal

from jitsuin._calls.base import Calls
from jitsuin._disk import writing
from jitsuin._disk.reading import small_file
from jitsuin._language import tr
from jitsuin._options.pin import Pin, pin_message
from jitsuin._transport.enums import enum_value
from jitsuin.errors import AlreadyExists, BadInput, Error, OutcomeUnknown
from jitsuin.v1 import keys_pb2 as pb

KeyTypeName = Literal["rsa2048", "rsa3072", "rsa4096", "p256", "p384"]

_GENERATION_SECONDS = 300
_PRIVATE = 0o600


def require_free_for_copy(path: Path) -> None:
    """Nothing replaces a file here, as it may be the only copy of another key."""
    try:
        writing.require_free(path)
    except AlreadyExists:
        raise AlreadyExists(
            "FILE_EXISTS", tr("{path} exists, and a copy never replaces a file. Name another.", path=path)
        ) from None


class KeyCalls(Calls):
    def create_key(
        self, name: str, key_type: KeyTypeName = "rsa2048", *, pin: str | Pin | None = None
    ) -> pb.Key:
        """Generate a key inside the token. It can never be exported."""
        kind = enum_value(pb.KeyType, "KEY_TYPE_", key_type, "key_type")
        request = pb.CreateKeyRequest(name=name, type=kind, pin=pin_message(pin))
        return self._connection.call(request, pb.CreateKeyResponse, extra_seconds=_GENERATION_SECONDS).key

    def create_key_with_copy(
        self,
        name: str,
        copy_to: Path,
        password: str,
        key_type: KeyTypeName = "rsa2048",
        *,
        pin: str | Pin | None = None,
    ) -> pb.Key:
        """Make a key for the token, and save an encrypted .p12 copy of it. No copy can be made later."""
        require_free_for_copy(copy_to)
        kind = enum_value(pb.KeyType, "KEY_TYPE_", key_type, "key_type")
        request = pb.CreateKeyWithCopyRequest(name=name, type=kind, password=password, pin=pin_message(pin))
        advice = tr(
            "If `jitsuin key list` shows {name}, delete it and start again: its copy was not saved.",
            name=name,
        )
        try:
            reply = self._connection.call(
                request, pb.CreateKeyWithCopyResponse, extra_seconds=_GENERATION_SECONDS
            )
        except OutcomeUnknown as error:
            raise OutcomeUnknown(error.reason, tr("{error} {advice}", error=error, advice=advice)) from None
        try:
            writing.write(copy_to, reply.pkcs12, mode=_PRIVATE)
        except BadInput as error:
            cause = (
                tr("{copy_to} has appeared meanwhile.", copy_to=copy_to)
                if isinstance(error, AlreadyExists)
                else error.message
            )
            # Whoever found the key later would count on a copy, and might pay for a certificate.
            try:
                self.delete_key(reply.key.name, fingerprint=reply.key.fingerprint, pin=pin)
            except Error:
                raise OutcomeUnknown(
                    error.reason, tr("{cause} {advice}", cause=cause, advice=advice)
                ) from None
            raise type(error)(
                error.reason, tr("{cause} The new key was removed again.", cause=cause)
            ) from None
        return reply.key

    def import_key(
        self, name: str, pkcs12: bytes | Path, password: str = "", *, pin: str | Pin | None = None
    ) -> pb.ImportKeyResponse:
        """Copy the key and certificates of a .p12 file onto the token."""
        request = pb.ImportKeyRequest(
            name=name, pkcs12=small_file(pkcs12), password=password, pin=pin_message(pin)
        )
        return self._connection.call(request, pb.ImportKeyResponse)

    def list_keys(self) -> pb.ListKeysResponse:
        """The keys, with warnings about tokens that could not be listed and certificates near expiry."""
        return self._connection.call(pb.ListKeysRequest(), pb.ListKeysResponse)

    def get_key(self, key: str, *, pin: str | Pin | None = None) -> pb.Key:
        """One key, with its public half in `public_key`."""
        return self._connection.call(pb.GetKeyRequest(key=key, pin=pin_message(pin)), pb.GetKeyResponse).key

    def delete_key(self, key: str, *, fingerprint: str = "", pin: str | Pin | None = None) -> pb.Key:
        """Destroy a key and its certificates for good; with `fingerprint`, only if it is that very key."""
        request = pb.DeleteKeyRequest(key=key, fingerprint=fingerprint, pin=pin_message(pin))
        return self._connection.call(request, pb.DeleteKeyResponse).key

    def import_certificate(
        self, key: str, *files: bytes | Path, replace: bool = False, pin: str | Pin | None = None
    ) -> pb.ImportCertificateResponse:
        """Store the key's certificate and its issuers, from files in DER, PEM or PKCS#7."""
        request = pb.ImportCertificateRequest(
            key=key, files=[small_file(file) for file in files], replace=replace, pin=pin_message(pin)
        )
        return self._connection.call(request, pb.ImportCertificateResponse)

    def export_certificate(self, key: str, *, pin: str | Pin | None = None) -> list[bytes]:
        """The key's certificate and then its issuers, in DER."""
        request = pb.ExportCertificateRequest(key=key, pin=pin_message(pin))
        return list(self._connection.call(request, pb.ExportCertificateResponse).chain)

    def export_certificate_into(
        self, key: str, copy: Path, password: str, *, pin: str | Pin | None = None
    ) -> pb.ExportCertificateIntoResponse:
        """Put the key's certificate and its issuers into the key's own .p12 copy, which is replaced whole."""
        if os.path.islink(copy):
            copy = Path(os.path.realpath(copy))
        writing.require_free(copy, force=True)
        request = pb.ExportCertificateIntoRequest(
            key=key, pkcs12=small_file(copy), password=password, pin=pin_message(pin)
        )
        reply = self._connection.call(request, pb.ExportCertificateIntoResponse)
        writing.write(copy, reply.pkcs12, force=True, mode=_PRIVATE)
        return reply
