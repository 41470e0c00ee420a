"""Checking the keywords of a method that takes many."""

from collections.abc import Mapping


def require_known(options: Mapping[str, object], known: type) -> None:
    """Refuse a keyword that `known` lacks, so that a misspelt option is never silently dropped."""
    if unknown := options.keys() - known.__annotations__.keys():
        raise TypeError(f"Unexpected keyword argument {min(unknown)!r}")
