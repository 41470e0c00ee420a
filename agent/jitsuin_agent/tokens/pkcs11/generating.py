"""Having a token make a key pair that cannot leave it."""

import os
from typing import Any

import pkcs11
from pkcs11 import Attribute, MechanismFlag

from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.tokens.pkcs11 import failures, mechanisms, objects
from jitsuin_agent.tokens.pkcs11.objects import ObjectFinder


def generate_key_pair(session: Any, finder: ObjectFinder, label: str, key_type: KeyType) -> Any:
    """The public key's object and the private key's."""

    def generate(capabilities: MechanismFlag, public: objects.Template, private: objects.Template) -> Any:
        return session.generate_keypair(
            pkcs11.KeyType.RSA if key_type.is_rsa else pkcs11.KeyType.EC,
            key_type.bits if key_type.is_rsa else None,
            id=os.urandom(20),
            label=label,
            store=True,
            capabilities=MechanismFlag.SIGN | MechanismFlag.VERIFY | capabilities,
            mechanism=mechanisms.for_generating(key_type),
            public_template={Attribute.PRIVATE: False, **public},
            private_template=objects.PROTECTED | private,
        )

    curve: objects.Template = {} if key_type.is_rsa else {Attribute.EC_PARAMS: objects.CURVES[key_type]}
    # A registry certificate arrives encrypted to its key.
    decrypting = MechanismFlag.ENCRYPT | MechanismFlag.DECRYPT if key_type.is_rsa else MechanismFlag(0)
    with failures.unless_declined() as declined:
        return generate(decrypting, curve, {})
    if finder.private_keys(label):
        raise declined[0]
    # Some tokens decide for themselves whether a key that signs may decrypt, and refuse to be told.
    return generate(
        decrypting, curve | {Attribute.ENCRYPT: pkcs11.DEFAULT}, {Attribute.DECRYPT: pkcs11.DEFAULT}
    )
