"""Putting a private key that was made elsewhere on a token."""

import os
from contextlib import ExitStack, suppress
from typing import Any

import pkcs11
from asn1crypto import keys
from pkcs11 import MGF, Attribute, Mechanism, MechanismFlag, ObjectClass

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.errors import Unsuitable
from jitsuin_agent.tokens.pkcs11 import failures, objects
from jitsuin_agent.tokens.pkcs11.mechanisms import MechanismList
from jitsuin_agent.tokens.pkcs11.objects import Template

_WRAPPINGS = (Mechanism.AES_KEY_WRAP_KWP, Mechanism.AES_KEY_WRAP_PAD, Mechanism.AES_CBC_PAD)
_RSA_SECRETS = {
    Attribute.PRIVATE_EXPONENT: "private_exponent",
    Attribute.PRIME_1: "prime1",
    Attribute.PRIME_2: "prime2",
    Attribute.EXPONENT_1: "exponent1",
    Attribute.EXPONENT_2: "exponent2",
    Attribute.COEFFICIENT: "coefficient",
}


class ImportedKey:
    def __init__(self, label: str, key_id: bytes, pkcs8: bytes, spki: bytes) -> None:
        info = keys.PrivateKeyInfo.load(pkcs8)
        secret, is_rsa = info["private_key"].parsed, info.algorithm == "rsa"

        def number(name: str) -> bytes:
            value: int = secret[name].native
            return value.to_bytes((value.bit_length() + 7) // 8)

        shared: Template = {
            Attribute.TOKEN: True,
            Attribute.LABEL: label,
            Attribute.ID: key_id,
            Attribute.KEY_TYPE: pkcs11.KeyType.RSA if is_rsa else pkcs11.KeyType.EC,
        }
        self._pkcs8 = pkcs8
        self._private: Template = {
            **shared,
            **objects.PROTECTED,
            Attribute.CLASS: ObjectClass.PRIVATE_KEY,
            Attribute.SIGN: True,
            Attribute.DECRYPT: is_rsa,
            Attribute.UNWRAP: False,
        }
        self.public: Template = {
            **shared,
            Attribute.CLASS: ObjectClass.PUBLIC_KEY,
            Attribute.PRIVATE: False,
            Attribute.VERIFY: True,
        }
        self._values: Template
        self.type: KeyType | None
        if is_rsa:
            both = {
                Attribute.MODULUS: number("modulus"),
                Attribute.PUBLIC_EXPONENT: number("public_exponent"),
            }
            self._values = both | {attribute: number(name) for attribute, name in _RSA_SECRETS.items()}
            self.type = next((kind for kind in KeyType if kind.bits == info.bit_size), None)
        else:
            algorithm, point = der.read(spki).members()
            both = {Attribute.EC_PARAMS: algorithm.members()[1].raw}
            self._values = both | {Attribute.VALUE: secret["private_key"].contents}
            self.public[Attribute.EC_POINT] = der.octet_string(point.bits())
            self.type = {oid: kind for kind, oid in objects.CURVES.items()}.get(both[Attribute.EC_PARAMS])
        self.public |= both

    def create_private(self, session: Any, mechanisms: MechanismList) -> Any:
        """By C_CreateObject or, for a token that takes no secret in the clear, by C_UnwrapKey."""
        with failures.unless_declined() as declined:
            return session.create_object(self._private | self._values)
        for wrapping in _WRAPPINGS:
            if wrapping in mechanisms.listed and mechanisms.allows(wrapping, MechanismFlag.UNWRAP):
                with failures.unless_declined(), ExitStack() as temporary:
                    return self._unwrap(session, wrapping, temporary)
        raise Unsuitable(
            "TOKEN_CANNOT",
            tr(
                "The token cannot import this private key, plain ({failure}) or wrapped. "
                "Make a key on it with `jitsuin key create`, or import this one with the token's own tool "
                "(for a TPM, `tpm2_ptool import`) and run `jitsuin-agent reload`.",
                failure=failures.name(declined[0]),
            ),
            field="pkcs12",
        )

    def _unwrap(self, session: Any, wrapping: Mechanism, temporary: ExitStack) -> Any:
        # Imported here, so that a worker starts without it.
        from cryptography.hazmat.primitives import ciphers, keywrap, padding

        secret, iv = os.urandom(32), None
        if wrapping is Mechanism.AES_CBC_PAD:
            iv, padder = os.urandom(16), padding.PKCS7(128).padder()
            cipher = ciphers.Cipher(ciphers.algorithms.AES(secret), ciphers.modes.CBC(iv)).encryptor()
            wrapped = cipher.update(padder.update(self._pkcs8) + padder.finalize()) + cipher.finalize()
        else:
            wrapped = keywrap.aes_key_wrap_with_padding(secret, self._pkcs8)
        return _send_secret(session, secret, temporary).unwrap_key(
            ObjectClass.PRIVATE_KEY,
            self._private[Attribute.KEY_TYPE],
            wrapped,
            mechanism=wrapping,
            mechanism_param=iv,
            capabilities=MechanismFlag.SIGN,
            template=dict.fromkeys((Attribute.ENCRYPT, Attribute.WRAP, Attribute.VERIFY), pkcs11.DEFAULT)
            | self._private,
        )


def _send_secret(session: Any, secret: bytes, temporary: ExitStack) -> Any:
    """`secret` as an AES key of this session, sent under an RSA key that the token makes for the purpose."""
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import padding

    pair = session.generate_keypair(
        pkcs11.KeyType.RSA,
        2048,
        capabilities=MechanismFlag.WRAP | MechanismFlag.UNWRAP,
        mechanism=Mechanism.RSA_PKCS_KEY_PAIR_GEN,
    )
    for half in pair:
        temporary.callback(_discard, half)
    public: Any = serialization.load_der_public_key(objects.spki_of(pair[0]))

    def send(hash_: hashes.HashAlgorithm, parameter: tuple[Mechanism, MGF, None]) -> Any:
        key = pair[1].unwrap_key(
            ObjectClass.SECRET_KEY,
            pkcs11.KeyType.AES,
            public.encrypt(secret, padding.OAEP(padding.MGF1(hash_), hash_, None)),
            mechanism=Mechanism.RSA_PKCS_OAEP,
            mechanism_param=parameter,
            capabilities=MechanismFlag.UNWRAP,
            template=objects.PROTECTED,
        )
        temporary.callback(_discard, key)
        return key

    with failures.unless_declined():
        return send(hashes.SHA256(), (Mechanism.SHA256, MGF.SHA256, None))
    return send(hashes.SHA1(), (Mechanism.SHA_1, MGF.SHA1, None))


def _discard(item: Any) -> None:
    with suppress(pkcs11.PKCS11Error):
        item.destroy()
