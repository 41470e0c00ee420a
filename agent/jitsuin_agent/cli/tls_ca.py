"""A small CA in HOME/tls, for those who have none. It issues the agent's and its clients' TLS certificates."""

import ipaddress
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from jitsuin._disk import writing
from jitsuin._disk.text import read_text
from jitsuin._language import tr
from jitsuin._transport.channel import CREDENTIAL_FILES
from jitsuin_agent.errors import AlreadyExists, BadInput, NotFound, Unsuitable
from jitsuin_agent.pki.certificate import MAX_FILE_SIZE
from jitsuin_agent.settings.home import require_private_file

_CA_DAYS = 7305
_CLOCK_SLACK = timedelta(hours=1)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_DNS_NAME = re.compile(r"(?=.{1,253}$)(\*\.)?([a-z0-9_-]{1,63}\.)*[a-z0-9_-]*[a-z][a-z0-9_-]*")

Key = ec.EllipticCurvePrivateKey


def host_names(hosts: Sequence[str]) -> list[x509.GeneralName]:
    """What the agent's certificate is valid for: `hosts`, and always loopback."""
    return [_host_name(host) for host in dict.fromkeys((*hosts, *_LOOPBACK))]


def _host_name(host: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host.strip("[]")))
    if not _DNS_NAME.fullmatch(name := host.lower().removesuffix(".")):
        raise BadInput(
            "FIELD_INVALID",
            tr("--host {host!r} is no DNS name or IP address. Leave out any port.", host=host),
        )
    return x509.DNSName(name)


class Authority:
    """The CA in `folder`, which is made if it is not there. An interrupted run can be repeated."""

    def __init__(self, folder: Path, now: datetime) -> None:
        self._folder = folder
        self._now = now
        key_path, path = folder / "ca.key", folder / "ca.crt"
        if not key_path.exists() and (path.exists() or self.agent_certificate.exists()):
            raise Unsuitable(
                "CA_UNUSABLE",
                tr(
                    "{folder} has certificates but no ca.key. Put it back, or ask the CA that issued them.",
                    folder=folder,
                ),
            )
        folder.mkdir(0o700, exist_ok=True)
        self._key = _key_at(key_path)
        if not path.exists():
            # not for translation
            name = _name(f"jitsuin CA {secrets.token_hex(4)}")
            draft = self._draft(name, self._key, now + timedelta(days=_CA_DAYS), ca=True).issuer_name(name)
            writing.write(path, _pem(draft.sign(self._key, hashes.SHA256())))
        self._certificate = _certificates_at(path)[0]
        if self._certificate.public_key() != self._key.public_key():
            raise Unsuitable(
                "CA_UNUSABLE",
                tr(
                    "{key_path} is not the key of {path}. Restore them from a backup.",
                    key_path=key_path,
                    path=path,
                ),
            )
        if self._certificate.not_valid_after_utc <= now:
            raise Unsuitable(
                "CA_UNUSABLE",
                tr(
                    "{path} has expired. Move {folder} away, and issue everything anew.",
                    path=path,
                    folder=folder,
                ),
            )

    @property
    def agent_certificate(self) -> Path:
        return self._folder / "agent.crt"

    def agent_hosts(self) -> list[x509.GeneralName]:
        extensions = (found.value for found in _certificates_at(self.agent_certificate)[0].extensions)
        return [
            name for value in extensions if isinstance(value, x509.SubjectAlternativeName) for name in value
        ]

    def issue_agent(self, hosts: list[x509.GeneralName], days: int, *, renew: bool) -> datetime:
        """A renewal keeps the key, so that one file changes and a reload never meets half a pair."""
        key = _key_at(self._folder / "agent.key")
        # not for translation
        draft = self._leaf("jitsuin agent", key, days, ExtendedKeyUsageOID.SERVER_AUTH)
        draft = draft.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        certificate = draft.sign(self._key, hashes.SHA256())
        writing.write(self.agent_certificate, _pem(certificate), force=renew)
        return certificate.not_valid_after_utc

    def issue_client(self, name: str, output: Path, days: int, *, renew: bool) -> datetime:
        """The client's key goes to `output` alone. After a renewal its earlier certificates work until they expire."""
        record = self._folder / "clients" / f"{name}.crt"
        if record.exists() and not renew:
            raise AlreadyExists(
                "FILE_EXISTS",
                tr("Client {name} has a certificate, {record}. Use --renew.", name=name, record=record),
            )
        if renew and not record.exists():
            raise NotFound(
                "FILE_UNREADABLE",
                tr("Client {name} has no certificate to renew. Leave out --renew.", name=name),
            )
        earlier = _certificates_at(record) if renew else []
        if output.exists() and (not output.is_dir() or any(output.iterdir())):
            raise AlreadyExists(
                "FILE_EXISTS", tr("{output} exists. Name a new folder with --output.", output=output)
            )
        output.mkdir(0o700, parents=True, exist_ok=True)
        record.parent.mkdir(0o700, exist_ok=True)

        key = ec.generate_private_key(ec.SECP256R1())
        certificate = self._leaf(name, key, days, ExtendedKeyUsageOID.CLIENT_AUTH).sign(
            self._key, hashes.SHA256()
        )
        contents = (_pem(self._certificate), _key_pem(key), _pem(certificate))
        for file_name, content in zip(CREDENTIAL_FILES, contents, strict=True):
            writing.write(output / file_name, content, mode=0o600)
        kept = (found for found in earlier if found.not_valid_after_utc > self._now)
        writing.write(record, _pem(certificate, *kept), force=renew)
        return certificate.not_valid_after_utc

    def _leaf(
        self, name: str, key: Key, days: int, purpose: x509.ObjectIdentifier
    ) -> x509.CertificateBuilder:
        """One purpose each, so that no client can pose as the agent."""
        until = min(self._now + timedelta(days=days), self._certificate.not_valid_after_utc)
        authority = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return (
            self._draft(_name(name), key, until, ca=False)
            .issuer_name(self._certificate.subject)
            .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
            .add_extension(authority, critical=False)
        )

    def _draft(self, subject: x509.Name, key: Key, until: datetime, *, ca: bool) -> x509.CertificateBuilder:
        usage = x509.KeyUsage(not ca, False, False, False, False, ca, ca, False, False)
        return (
            x509.CertificateBuilder()
            .subject_name(subject)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(self._now - _CLOCK_SLACK)
            .not_valid_after(until)
            .add_extension(x509.BasicConstraints(ca, 0 if ca else None), critical=True)
            .add_extension(usage, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        )


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _pem(*certificates: x509.Certificate) -> bytes:
    return b"".join(certificate.public_bytes(serialization.Encoding.PEM) for certificate in certificates)


def _key_pem(key: Key) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _key_at(path: Path) -> Key:
    if not path.exists():
        writing.write(path, _key_pem(ec.generate_private_key(ec.SECP256R1())), mode=0o600)
    require_private_file(path)
    with _ours(path):
        key = serialization.load_pem_private_key(read_text(path, MAX_FILE_SIZE).encode(), None)
        if not isinstance(key, Key):
            raise TypeError
        return key


def _certificates_at(path: Path) -> list[x509.Certificate]:
    with _ours(path):
        return x509.load_pem_x509_certificates(read_text(path, MAX_FILE_SIZE).encode())


@contextmanager
def _ours(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise Unsuitable(
            "CA_UNUSABLE",
            tr("{path} is damaged, or was not made by this command. Restore it from a backup.", path=path),
        ) from None
