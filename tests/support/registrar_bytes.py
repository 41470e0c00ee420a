"""The registrar's messages, written out from the notice's tables without the product's encoder.

Everything is hexadecimal text. Only lengths that depend on a certificate or a name are computed.
"""

import hashlib

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

RSA = "06092A864886F70D010101 0500"
SHA256_RSA = "300D 06092A864886F70D01010B 0500"
TRIPLE_DES = "06082A864886F70D0307"
NEGOTIATION = f"302E 302C 300C {TRIPLE_DES} 0500 300D {RSA} 300D 0609608648016503040201 0500"
MOJ_2 = "0609 2A8308868F4C0102"

START = f"B53F 303D 303B {MOJ_2}15 {NEGOTIATION}"
STARTED = f"B646 3044 3042 {MOJ_2}16 3035 3003020100 {NEGOTIATION}"
START_REFUSED = f"B616 3014 3012 {MOJ_2}16 3005 3003020102"
ERROR = "B707 3005 3003020102"
FETCH_REFUSED = "A10E 300C 300A 3008 020100 3003020102"
MALFORMED_REQUEST = "3003 0A0101"
PAGE = bytes.fromhex("3C5449544C453E20 8381 8362 835A 815B 8357 88D9 8FED 203C2F5449544C453E")
"""<TITLE> メッセージ異常 </TITLE>"""


def raw(text):
    return bytes.fromhex(text)


def wrap(tag, *parts):
    content = raw("".join(parts))
    size = len(content)
    length = f"{size:02X}" if size < 128 else f"81{size:02X}" if size < 256 else f"82{size:04X}"
    return f"{tag}{length}{content.hex()}"


def number(value):
    """The content of an INTEGER."""
    return value.to_bytes(value.bit_length() // 8 + 1).hex()


def key_hash(key):
    """SHA-1 of an RSA-2048 subjectPublicKey, which starts 24 bytes into its SubjectPublicKeyInfo."""
    return hashlib.sha1(key.public_key.spki[24:]).hexdigest()


def sign(key, text):
    return key.private.sign(raw(text), padding.PKCS1v15(), hashes.SHA256()).hex()


def first_header(transaction, nonce):
    return f"3033 020101 A4023000 A4023000 A412 0410{transaction} A512 0410{nonce}"


def second_header(transaction, nonce, registrars):
    return f"3047 020101 A4023000 A4023000 A412 0410{transaction} A512 0410{nonce} A612 0410{registrars}"


def answer(key, transaction, registrars, nonce, body, certificates=None, signer=None):
    header = (
        f"3070 020101 A4023000 A4023000 A10F {SHA256_RSA} A216 0414{key_hash(key)}"
        f"A412 0410{transaction} A512 0410{registrars} A612 0410{nonce}"
    )
    protection = f"A0820105 0382010100 {sign(signer or key, wrap('30', header, body))}"
    extra = wrap("30", *(each.raw.hex() for each in certificates or [key.certificate]))
    return raw(wrap("30", header, body, protection, wrap("A1", extra)))


def fetch_request(key, serial, signer=None):
    template = wrap("30", wrap("81", number(serial)), "A6820122", key.public_key.spki[4:].hex())
    request = wrap("30", "020100", template)
    proof = f"A1820114 {SHA256_RSA} 0382010100 {sign(signer or key, request)}"
    return wrap("A0", wrap("30", wrap("30", request, proof)))


def fetch_answer(iv, encrypted_key, ciphertext):
    value = wrap(
        "30",
        f"A114 {TRIPLE_DES} 0408{iv.hex()}",
        wrap("82", "00", encrypted_key.hex()),
        f"A30D {RSA}",
        wrap("03", "00", ciphertext.hex()),
    )
    response = wrap("30", "020100 3003020100", wrap("30", wrap("A1", value)))
    return wrap("A1", wrap("30", wrap("30", response)))


def suspension_request(serial, issuer, encrypted, reason="03020102", code="020101"):
    template = wrap("30", wrap("81", number(serial)), wrap("A3", issuer.raw.hex()))
    content = wrap("30", template, reason, code, f"30820114 A30D {RSA} 0382010100 {encrypted.hex()}")
    return wrap("B5", wrap("30", wrap("30", f"{MOJ_2}01", content)))


def suspension_answer(serial, issuer, status=0):
    identity = wrap("30", wrap("A4", issuer.raw.hex()), wrap("02", number(serial)))
    return wrap("B6", wrap("30", wrap("30", f"{MOJ_2}02", wrap("30", f"30030201{status:02X}", identity))))


def time(moment):
    return "180F" + f"{moment:%Y%m%d%H%M%S}Z".encode().hex()


def _cert_id(issuer, serial):
    name = hashlib.sha1(issuer.certificate.subject.raw).hexdigest()
    return wrap(
        "30", f"3009 06052B0E03021A 0500 0414{name} 0414{key_hash(issuer)}", wrap("02", number(serial))
    )


def _nonce(nonce):
    return f"3021 301F 06092B0601050507300102 0412 0410{nonce}"


def _confirmation(at):
    return f"301E {MOJ_2}66 0411 {time(at)}"


def status_request(issuer, serial, nonce, at=None):
    request = wrap("30", _cert_id(issuer, serial), f"A022 3020 {_confirmation(at)}" if at else "")
    return raw(wrap("30", wrap("30", wrap("30", request), f"A223 {_nonce(nonce)}")))


def revoked(since, reason):
    return f"A116 {time(since)} A003 0A01{reason:02X}"


def status_answer(key, serial, nonce, now, status="8000", code="020100", at=None, issuer=None, signer=None):
    extensions = wrap("30", f"3010 {MOJ_2}67 0403 {code}", _confirmation(at) if at else "")
    single = wrap("30", _cert_id(issuer or key, serial), status, time(now), wrap("A1", extensions))
    data = wrap("30", f"A216 0414{key_hash(key)}", time(now), wrap("30", single), f"A123 {_nonce(nonce)}")
    certificates = wrap("A0", wrap("30", key.certificate.raw.hex()))
    basic = wrap("30", data, SHA256_RSA, "0382010100", sign(signer or key, data), certificates)
    return raw(wrap("30", "0A0100", wrap("A0", wrap("30", "06092B0601050507300101", wrap("04", basic)))))
