"""What the settings say about one PKCS#11 token."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Pkcs11Config:
    module: str
    label: str = ""
    serial: str = ""
    workers: int = 1
    timeout: float = 4
    """Seconds that a signature may take before its worker counts as hung."""
    queue: int = 1024
    """Calls that may wait for a worker."""
    environment: Mapping[str, str] = field(default_factory=dict)
    softhsm_folder: Path | None = None
    tpm_folder: Path | None = None
    login: bool = True
    init_string: str = field(default="", repr=False)
    """For the reserved pointer of CK_C_INITIALIZE_ARGS."""
    certificates: str = ""
    """Where they are stored: "token", "home", or by default the token, and the home where the token refuses."""
    certificate_folder: Path = Path()
