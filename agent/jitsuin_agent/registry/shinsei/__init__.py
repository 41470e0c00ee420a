"""The file named SHINSEI: an application for a certificate, or a change of the secret code.

checked = shinsei.check(shinsei.Draft(corporate_name="サンプル商事株式会社", ...))
data = shinsei.write_application(checked.accepted(), shinsei.SecretCode.parse(code), signer)
assert shinsei.read_strict(data).pop_valid
"""

from jitsuin_agent.registry.shinsei.application import (
    FIELD_NAMES,
    PERIODS,
    Application,
    Checked,
    Draft,
    check,
    refusal,
)
from jitsuin_agent.registry.shinsei.reading import Kind, ShinseiFile, read, read_strict
from jitsuin_agent.registry.shinsei.secret_code import SecretCode, secret_code_faults
from jitsuin_agent.registry.shinsei.subscriber_key import CARD_KEY_FAULT, key_faults
from jitsuin_agent.registry.shinsei.writing import write_application, write_code_change

__all__ = [
    "CARD_KEY_FAULT",
    "FIELD_NAMES",
    "PERIODS",
    "Application",
    "Checked",
    "Draft",
    "Kind",
    "SecretCode",
    "ShinseiFile",
    "check",
    "key_faults",
    "read",
    "read_strict",
    "refusal",
    "secret_code_faults",
    "write_application",
    "write_code_change",
]
