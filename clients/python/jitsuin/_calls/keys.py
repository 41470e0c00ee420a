"""KeyService."""

from pathlib import Path
from typing import Literal

from jitsuin._calls.base import Calls
from jitsuin._disk.reading import small_file
from jitsuin._options.pin import Pin, pin_message
from jitsuin._transport.enums import enum_value
from jitsuin.v1 import keys_pb2 as pb

KeyTypeName = Literal["rsa2048", "rsa3072", "rsa4096", "p256", "p384"]

_GENERATION_SECONDS = 300


class KeyCalls(Calls):
    def create_key(
        self, name: str, key_type: KeyTypeName = "rsa2048", *, pin: str | Pin | None = None
    ) -> pb.Key:
        """Generate a key inside the token. It can never be exported."""
        kind = enum_value(pb.KeyType, "KEY_TYPE_", key_type, "key_type")
        request = pb.CreateKeyRequest(name=name, type=kind, pin=pin_message(pin))
        return self._connection.call(request, pb.CreateKeyResponse, extra_seconds=_GENERATION_SECONDS).key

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
