"""What a caller may choose when signing with CAdES, and what comes back."""

from dataclasses import dataclass, field
from datetime import datetime

from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties
from jitsuin_agent.pki.signer import Signer
from jitsuin_agent.pki.validation.extender import Extender


@dataclass(frozen=True)
class Job:
    """What to sign with, and what the signature is to have."""

    signer: Signer
    algorithm: SignatureAlgorithm
    extender: Extender
    now: datetime
    level: Level = Level.BES
    properties: Properties = field(default_factory=Properties)


@dataclass(frozen=True)
class Extended:
    file: SignatureFile
    level: Level
    """What the first signer now has, which may be more than was asked for."""
    findings: tuple[Finding, ...] = ()
