"""RegistryService."""

from datetime import datetime
from pathlib import Path
from typing import Literal

from jitsuin._calls.base import Calls
from jitsuin._disk.reading import small_file
from jitsuin._language import tr
from jitsuin._options.pin import Pin, pin_message
from jitsuin._transport.enums import enum_value
from jitsuin.errors import BadInput, OutcomeUnknown
from jitsuin.v1 import registry_pb2 as pb

StatusSourceName = Literal["ocsp", "crl", "ldap"]

_REGISTRAR_SECONDS = 60


def unknown_outcome_advice(serial_number: int | str) -> str:
    # not for translation
    check = f"jitsuin registry status --serial {''.join(str(serial_number).split())}"
    return tr(
        "It is unknown whether the certificate is suspended. Check with `{check}`, and try again if it is still good.",
        check=check,
    )


class RegistryCalls(Calls):
    """A `serial_number` is a number, or text as it is printed for the applicant."""

    def fetch_certificate(
        self, key: str, serial_number: int | str, *, replace: bool = False, pin: str | Pin | None = None
    ) -> pb.FetchCertificateResponse:
        """Collect a registry certificate and store it on the key's token. It is safe to repeat."""
        request = pb.FetchCertificateRequest(
            key=key, serial_number=str(serial_number), replace=replace, pin=pin_message(pin)
        )
        return self._connection.call(request, pb.FetchCertificateResponse, extra_seconds=_REGISTRAR_SECONDS)

    def suspend_certificate(
        self, serial_number: int | str, secret_code: str
    ) -> pb.SuspendCertificateResponse:
        """Suspend a registry certificate, without asking. Resuming takes a filing at the registry office."""
        request = pb.SuspendCertificateRequest(serial_number=str(serial_number), secret_code=secret_code)
        try:
            return self._connection.call(
                request, pb.SuspendCertificateResponse, extra_seconds=_REGISTRAR_SECONDS
            )
        except OutcomeUnknown as error:
            if not error.reason.startswith("AGENT_"):
                raise
            advice = unknown_outcome_advice(serial_number)
            raise OutcomeUnknown(
                error.reason, tr("{cause} {advice}", cause=error.message, advice=advice)
            ) from None

    def certificate_status(
        self,
        certificate: bytes | Path | None = None,
        *,
        key: str | None = None,
        serial_number: int | str | None = None,
        at: datetime | None = None,
        source: StatusSourceName | None = None,
        pin: str | Pin | None = None,
    ) -> pb.GetCertificateStatusResponse:
        """Ask the registrar about a certificate, given as a file, by its key, or by its serial number.

        Read `state` in the reply: a revoked certificate raises nothing. `at` is a past time with a zone.
        """
        if sum(given is not None for given in (certificate, key, serial_number)) != 1:
            raise BadInput(
                "FIELD_INVALID", tr("Give one of certificate, key and serial_number."), field="certificate"
            )
        if at and at.utcoffset() is None:
            raise BadInput("FIELD_INVALID", tr("The time needs a time zone."), field="at")
        request = pb.GetCertificateStatusRequest(
            source=enum_value(pb.CertificateStatusSource, "CERTIFICATE_STATUS_SOURCE_", source, "source"),
            pin=pin_message(pin),
        )
        if certificate is not None:
            request.certificate = small_file(certificate)
        elif key is not None:
            request.key = key
        else:
            request.serial_number = str(serial_number)
        if at:
            request.at.FromDatetime(at)
        return self._connection.call(
            request, pb.GetCertificateStatusResponse, extra_seconds=_REGISTRAR_SECONDS
        )

    def get_registrar(self) -> pb.GetRegistrarResponse:
        """The certificate offered at the registrar's address. Unless `trusted` is set, it may be anyone's."""
        return self._connection.call(
            pb.GetRegistrarRequest(), pb.GetRegistrarResponse, extra_seconds=_REGISTRAR_SECONDS
        )
