"""[tokens.NAME] with kind = "pkcs11"."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import jitsuin
from jitsuin._disk.text import read_pin
from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.settings.base import TokenSettings
from jitsuin_agent.settings.home import Home, require_private_file
from jitsuin_agent.settings.table import Table
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config
from jitsuin_agent.tokens.pkcs11.token import Pkcs11Token


@dataclass(frozen=True)
class Pkcs11Settings(TokenSettings):
    KIND = "pkcs11"
    EXAMPLE = """
[tokens.hsm]
kind = "pkcs11"
module = "/usr/lib/vendor/libpkcs11.so"
label = "production"   # or serial = "..."; never a slot number
pin_file = "hsm.pin"   # without it the token waits for `jitsuin unlock`
workers = 2
"""

    config: Pkcs11Config
    pin_file: Path | None

    @classmethod
    def read(cls, table: Table) -> Self:
        module, environment = table.text("module"), table.table("environment")
        config = Pkcs11Config(
            # A bare file name is left to the system's library search.
            module=str(table.home / module) if "/" in module else module,
            label=table.text("label").rstrip(),
            serial=table.text("serial").strip(),
            workers=table.integer("workers", Pkcs11Config.workers, 1, 64),
            timeout=table.number("timeout_seconds", Pkcs11Config.timeout, 0.1, 3600),
            queue=table.integer("queue", Pkcs11Config.queue, 1, 100_000),
            environment={name: environment.text(name) for name in environment},
            softhsm_folder=table.path("softhsm_folder"),
            tpm_folder=table.path("tpm_folder"),
            login=table.flag("login", Pkcs11Config.login),
            init_string=table.text("init_string"),
            certificates=table.text("certificates") and table.choice("certificates", ("token", "home")),
        )
        for name in environment:
            if not name or "=" in name or "\0" in name:
                raise environment.error(name, tr("is no name for an environment variable."))
        pin_file = table.path("pin_file")
        if pin_file and not config.login:
            raise table.error("pin_file", tr("has no use with `login = false`. Remove one of the two."))
        if pin_file:
            with table.reading("pin_file"):
                _read_pin(pin_file)
        if not module:
            raise table.missing("module", tr("Give the path of the vendor's PKCS#11 library."))
        if not config.label and not config.serial:
            raise table.missing("label", tr("Choose the token by `label` or `serial`."))
        return cls(config, pin_file)

    def build(self, name: str, home: Home) -> Pkcs11Token:
        read_pin = partial(_read_pin, self.pin_file) if self.pin_file else None
        config = replace(self.config, certificate_folder=home.certificates(name))
        return Pkcs11Token(name, config, home.latch(name), read_pin)


def _read_pin(path: Path) -> str:
    require_private_file(path)
    try:
        return read_pin(path)
    except jitsuin.Error as error:
        raise BadInput("SETTINGS_INVALID", error.message) from None
