"""Finding the classes of a package that has one module for each handler, setting or kind of token."""

import importlib
import pkgutil
from types import ModuleType
from typing import Any


def subclasses_in(package: ModuleType, base: type) -> list[Any]:
    """The subclasses of `base` that the modules of `package` define, by module name."""
    found = []
    for entry in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for value in vars(importlib.import_module(entry.name)).values():
            if isinstance(value, type) and issubclass(value, base) and value.__module__ == entry.name:
                found.append(value)
    return found
