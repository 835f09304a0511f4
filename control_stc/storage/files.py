"""Reading and writing a saved file, which must be a regular file of bounded size."""

import os
from pathlib import Path

from ..fileformat.atomic import write_atomically
from ..fileformat.limits import MOST_BYTES, SMALLER


def check_size(size: int) -> None:
    """Raise if a file of so many bytes is too large."""
    if size > MOST_BYTES:
        raise ValueError(
            f"its {size / 1e6:.1f} MB are above the limit of {MOST_BYTES / 1e6:g} MB; {SMALLER}"
        )


def read_file(name: str) -> bytes:
    """Return the file's bytes."""
    _check_regular(name)
    check_size(os.path.getsize(name))
    with open(name, "rb") as file:
        return file.read(MOST_BYTES)


def write_file(name: str, content: bytes) -> None:
    """Write the file, so that after any failure it has either its old content or its new one."""
    _check_regular(name)
    write_atomically({Path(name): content})


def _check_regular(name: str) -> None:
    """Refuse a pipe, since opening it could block, and a device, which must not be replaced."""
    if os.path.exists(name) and not os.path.isfile(name):
        raise ValueError("it is a folder, a pipe or a device; give the name of a regular file")
