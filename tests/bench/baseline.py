"""A process that signs on the token without the agent. Its input is numbers of signatures to make, or digests."""

import asyncio
import hashlib
import os
import sys
from pathlib import Path

import pkcs11

SHA256_DIGEST_INFO = bytes.fromhex("3031300d060960864801650304020105000420")


def digest_signer(session):
    key = session.get_key(pkcs11.ObjectClass.PRIVATE_KEY, label="company")
    return lambda digest: key.sign(SHA256_DIGEST_INFO + digest, mechanism=pkcs11.Mechanism.RSA_PKCS)


def bare(session):
    sign = digest_signer(session)
    return lambda documents: [sign(hashlib.sha256(document).digest()) for document in documents]


def pyhanko(session):
    from pyhanko.sign.pkcs11 import PKCS11Signer

    signer = PKCS11Signer(session, "company", other_certs_to_pull=("company issuer 1", "company issuer 2"))
    loop = asyncio.new_event_loop()

    async def sign(documents):
        for document in documents:
            (await signer.async_sign_general_data(document, "sha256", use_cades=True)).dump()

    return lambda documents: loop.run_until_complete(sign(documents))


def work_for_skeleton(session):
    sign = digest_signer(session)
    os.write(1, b"ready")
    while digest := os.read(0, 32):
        os.write(1, sign(digest))


def sign_by_count(sign):
    print("ready", flush=True)
    for line in sys.stdin:
        sign([os.urandom(1024)] * int(line))
        print("done", flush=True)


def main(kind, module, pin_file):
    token = pkcs11.lib(module).get_token(token_label="soft")
    with token.open(rw=True, user_pin=Path(pin_file).read_text().strip()) as session:
        if kind == "worker":
            work_for_skeleton(session)
        else:
            sign_by_count({"bare": bare, "pyhanko": pyhanko}[kind](session))


if __name__ == "__main__":
    main(*sys.argv[1:])
