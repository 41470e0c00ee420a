"""One question to the registrar's OCSP (notice, part 6, 4)."""

import secrets
from datetime import datetime

from jitsuin._language import spelled, tr
from jitsuin_agent import der
from jitsuin_agent.errors import Refused
from jitsuin_agent.pki import ocsp
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.network import Network
from jitsuin_agent.registry import oids
from jitsuin_agent.registry.registrar import conditions, readings
from jitsuin_agent.registry.registrar.channel import Channel, reading_answer
from jitsuin_agent.registry.registrar.conditions import Meaning, State
from jitsuin_agent.registry.registrar.report import Report, Source
from jitsuin_agent.registry.registrar.transaction import NONCE_SIZE, mismatch
from jitsuin_agent.registry.registrar.trust import Trust

_MALFORMED_REQUEST = 1
_MEANINGS = {
    ocsp.Status.GOOD: Meaning(State.GOOD, "GOOD", tr("The certificate is neither suspended nor revoked.")),
    ocsp.Status.UNKNOWN: Meaning(
        State.UNKNOWN,
        "NOT_KNOWN_TO_REGISTRAR",
        tr("The registrar knows no such certificate under the trusted keys, or counts it as expired."),
    ),
}


async def ask(
    network: Network, url: str, trust: Trust, cert_id: ocsp.CertId, at: datetime | None, now: datetime
) -> Report:
    nonce = secrets.token_bytes(NONCE_SIZE)
    past = (Extension(oids.CONFIRMATION_TIME, readings.write_confirmation_time(at)),) if at else ()
    request = ocsp.Request((ocsp.Question(cert_id, past),), (ocsp.nonce_extension(nonce),))
    data = await Channel(network, url).post(request.write(), ocsp.REQUEST_TYPE)
    with reading_answer():
        # Part 6, 5.
        if der.read(data).fields().take().integer(der.ENUMERATED) == _MALFORMED_REQUEST:
            raise Refused(
                "REGISTRAR_STATUS_REQUEST_MALFORMED",
                tr(
                    "The registrar answered malformedRequest: it found the question not in the notice's "
                    "form. Check the time asked about, if any; the revocation lists are another way ({option}).",
                    option=spelled(
                        "--via crl", python='source="crl"', node='source: "CERTIFICATE_STATUS_SOURCE_CRL"'
                    ),
                ),
            )
        response = ocsp.OcspResponse(data)
        # The newest key signs, whichever issued the certificate, so RFC 6960's rule would refuse it.
        signer = trust.signer_of(
            lambda candidate: response.names(candidate) and response.signed_by(candidate),
            response.certificates,
            now,
        )
        # There is no nextUpdate. Only the nonce shows that the answer is fresh.
        if response.nonce != nonce:
            raise mismatch(tr("nonce"))
        if [answer.cert_id for answer in response.answers] != [cert_id]:
            raise mismatch(tr("certificate"))
        answer = response.answers[0]
        values = {extension.oid: extension.value for extension in answer.extensions}
        # The request is not signed, so a time could have been added to it or taken out on the way.
        echo = values.get(oids.CONFIRMATION_TIME)
        if (None if echo is None else readings.read_confirmation_time(echo)) != at:
            raise mismatch(tr("time asked about"))
        if oids.OCSP_STATUS_CODE not in values:
            raise der.malformed(tr("it has no ocspStatusCode"))
        code = readings.read_status_code(values[oids.OCSP_STATUS_CODE])
        if not 0 <= code < 256 or (code and not answer.revocation):
            raise der.malformed(tr("its ocspStatusCode does not fit its status"))
    meaning = (
        conditions.of_pair(answer.revocation.reason, code) if answer.revocation else _MEANINGS[answer.status]
    )
    return Report(
        cert_id.serial, meaning, Source.OCSP, answer.this_update, signer, data, answer.revocation, code
    )
