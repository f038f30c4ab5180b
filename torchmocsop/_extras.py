"""Imports of optional dependencies."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around imports: if a module is missing, the error names the extra of torchmocsop that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        message = f'{error}. This feature needs the extra {extra!r}: pip install "torchmocsop[{extra}]"'
        raise ModuleNotFoundError(message, name=error.name) from error
