"""One clear error for a file that its format's library cannot read."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def damage_reported(source: object, kind: str) -> Iterator[None]:
    """Libraries raise errors of any type on a damaged file, from struct.error to IndexError."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(
            f"{source} cannot be read as {kind}, and may be cut short or damaged "
            f"({str(error) or type(error).__name__}); copy or export it again"
        ) from error
