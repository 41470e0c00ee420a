"""Suspending a certificate's use (休止届; notice, part 5). It takes the secret code, and no key."""

from dataclasses import dataclass
from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import AgentError, OutcomeUnknown, Refused
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.network import NetworkError
from jitsuin_agent.registry import oids
from jitsuin_agent.registry.registrar import messages, readings
from jitsuin_agent.registry.registrar.channel import Registrar, reading_answer
from jitsuin_agent.registry.registrar.envelope import encrypt_to
from jitsuin_agent.registry.registrar.messages import Body, Message
from jitsuin_agent.registry.registrar.transaction import Transaction, mismatch

BY_HOLDER = 1
"""The only suspensionReasonCode."""


@dataclass(frozen=True)
class Suspension:
    """A request that is ready for a trusted registrar. Until `send`, nothing has been asked of it."""

    transaction: Transaction
    serial: int
    body: bytes

    @classmethod
    async def prepare(
        cls, registrar: Registrar, serial: int, secret_code: bytes, now: datetime
    ) -> "Suspension":
        transaction = await Transaction.start(registrar, now)
        # Part 5, 4 (4), note 3: the header's hash ties the code to this transaction.
        secret = secret_code + Hash.SHA1.of(transaction.header.write()).value
        content = der.sequence(
            # Every key of a registrar has one name, so the signer's is also that of an older issuer.
            der.sequence(
                der.implicit(1, der.integer(serial)), der.explicit(3, transaction.signer.subject.raw)
            ),
            readings.SUSPENSION_REASON,
            der.integer(BY_HOLDER),
            der.sequence(
                der.implicit(3, messages.write_algorithm(identifiers.RSA_ENCRYPTION)),
                der.bit_string(encrypt_to(transaction.signer.public_key, secret)),
            ),
        )
        body = messages.write_info(Body.GENERAL_REQUEST, oids.SUSPENSION_REQUEST, content)
        return cls(transaction, serial, body)

    async def send(self) -> None:
        """Returns once the registrar has signed that the certificate is suspended. Never sent twice."""
        try:
            accepted = self._read(await self.transaction.request(self.body))
        except AgentError as error:
            # Only the registrar's signed word, or a request that never left, shows that nothing happened.
            never_left = isinstance(error, NetworkError) and not error.maybe_sent
            if never_left or error.reason == "REGISTRAR_REQUEST_MALFORMED":
                raise
            raise OutcomeUnknown(
                "SUSPENSION_OUTCOME_UNKNOWN",
                tr(
                    "The request was sent but no answer that can be trusted came ({reason}), so it is "
                    "unknown whether certificate {serial} is suspended. "
                    "Check with `jitsuin registry status --serial {serial}`, and try again if it is still "
                    "good.",
                    reason=error.reason,
                    serial=self.serial,
                ),
            ) from None
        if not accepted:
            raise Refused(
                "REGISTRAR_SUSPENSION_REFUSED",
                tr(
                    "The registrar refused to suspend certificate {serial} (status 2), and gives no cause. "
                    "Check the serial number and the secret code; `jitsuin registry status --serial "
                    "{serial}` shows whether it is out of use already.",
                    serial=self.serial,
                ),
            )

    def _read(self, answer: Message) -> bool:
        # Part 5, 4 (5) and 5 (4).
        with reading_answer():
            fields = answer.info(Body.GENERAL_ANSWER, oids.SUSPENSION_RESPONSE).fields()
            if messages.read_status(fields.take()) == messages.REJECTED:
                return False
            # Nothing protects the serial number on its way there, so see which one was suspended.
            suspended = fields.take().fields()
            issuer = Name(suspended.take(der.context(4)).inner().raw)
            if suspended.take().integer() != self.serial or not issuer.matches(
                self.transaction.signer.subject
            ):
                raise mismatch(tr("certificate"))
        return True
