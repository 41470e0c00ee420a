"""ShinseiService."""

from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from jitsuin._calls.keys import KeyCalls
from jitsuin._disk.reading import small_file
from jitsuin._language import tr
from jitsuin._options.pin import Pin, pin_message
from jitsuin.errors import Unsuitable
from jitsuin.v1 import shinsei_pb2 as pb

if TYPE_CHECKING:
    from jitsuin._options.application import Source


_MONTH = timedelta(days=365.25 / 12)


class ShinseiCalls(KeyCalls):
    def renewal_application(self, key: str, *, pin: str | Pin | None = None) -> dict[str, str]:
        """The fields and months of a key's registry certificate, as an application for its successor.

        Have a person compare them with the register, which may have changed since.
        """
        from jitsuin._options.application import KEYS

        found = self.get_key(key, pin=pin)
        certificate = found.certificate
        if not certificate.registry.corporate_name:
            message = tr("{name} has no registry certificate to take the fields from.", name=found.name)
            raise Unsuitable("NOTHING_TO_RENEW", message, field="key")
        months = round((certificate.not_after.ToDatetime() - certificate.not_before.ToDatetime()) / _MONTH)
        return {
            name: str(months) if name == "months" else getattr(certificate.registry, name) for name in KEYS
        }

    def check_application(
        self,
        application: "Source",
        *,
        key: str = "",
        secret_code: str | None = None,
        fields: Iterable[str] = (),
        pin: str | Pin | None = None,
    ) -> pb.CheckApplicationResponse:
        """The final text of an application, and all its `faults`. Nothing is signed.

        `application` is a TOML or JSON file, a dictionary with the same keys, or an Application message.
        The key and the code are checked if given. `fields` limits the check, for a form in progress.
        """
        from jitsuin._options.application import KEYS, Draft

        draft = Draft.of(application)
        request = pb.CheckApplicationRequest(
            application=draft.message, key=key, secret_code=secret_code, fields=fields, pin=pin_message(pin)
        )
        reply = self._connection.call(request, pb.CheckApplicationResponse)
        unsent = {fault.field for fault in draft.faults}
        if any(fault.reason == "APPLICATION_EMPTY" for fault in draft.faults):
            unsent.update(KEYS)
        found = [f for f in reply.faults if not (f.reason == "FIELD_MISSING" and f.field in unsent)]
        return pb.CheckApplicationResponse(
            application=reply.application,
            conversions=reply.conversions,
            warnings=reply.warnings,
            faults=[*draft.faults, *found],
            key_has_copy=reply.key_has_copy,
        )

    def create_shinsei(
        self, key: str, application: "Source", secret_code: str, *, pin: str | Pin | None = None
    ) -> pb.CreateShinseiResponse:
        """Apply for a registry certificate. Save the reply's `shinsei` under the name SHINSEI.

        A faulty application raises `BadInput`, with `faults`.
        """
        from jitsuin._options.application import Draft, refusal

        draft = Draft.of(application)
        if draft.faults:
            raise refusal(self.check_application(draft, key=key, secret_code=secret_code, pin=pin).faults)
        request = pb.CreateShinseiRequest(
            key=key, application=draft.message, secret_code=secret_code, pin=pin_message(pin)
        )
        return self._connection.call(request, pb.CreateShinseiResponse)

    def create_code_change(self, secret_code: str) -> pb.CreateCodeChangeResponse:
        """Change a certificate's secret code. Save the reply's `shinsei` under the name SHINSEI."""
        request = pb.CreateCodeChangeRequest(secret_code=secret_code)
        return self._connection.call(request, pb.CreateCodeChangeResponse)

    def inspect_shinsei(
        self, shinsei: bytes | Path, *, secret_code: str | None = None
    ) -> pb.InspectShinseiResponse:
        """Read a SHINSEI from any software. Look at `pop_valid` and `findings`: neither raises."""
        request = pb.InspectShinseiRequest(shinsei=small_file(shinsei), secret_code=secret_code)
        return self._connection.call(request, pb.InspectShinseiResponse)
