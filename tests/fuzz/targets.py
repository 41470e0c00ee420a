"""Every target. Importing a module enters its own in the table."""

from fuzz import format_targets, local_targets, pki_targets, registry_targets  # noqa: F401
from fuzz.harness import TARGETS

__all__ = ["TARGETS"]
