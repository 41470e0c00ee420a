"""Checking the keywords of a method that takes many."""

from collections.abc import Mapping, Sequence


def require_known(options: Mapping[str, object], known: type) -> None:
    """Refuse a keyword that `known` lacks, so that a misspelt option is never silently dropped."""
    if unknown := options.keys() - known.__annotations__.keys():
        raise TypeError(f"Unexpected keyword argument {min(unknown)!r}")


def listed_texts(values: Sequence[str]) -> Sequence[str]:
    return [values] if isinstance(values, str) else values
