"""What to tell a caller whose signature must wait for revocation data."""

from collections.abc import Iterator
from contextlib import contextmanager

from jitsuin_agent.errors import Indeterminate


@contextmanager
def after_new_timestamp(is_new: bool = True) -> Iterator[None]:
    """Coming back with the same file would only meet a newer time-stamp and the same wait."""
    try:
        yield
    except Indeterminate as error:
        if not is_new or error.retry_at is None:
            raise
        message = f"{error} Ask for level t now, and extend that file then."
        raise Indeterminate(error.reason, message, retry_at=error.retry_at) from None
