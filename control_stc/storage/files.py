"""Reading a file of bounded size, and replacing one in a single step."""

import errno
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path

from ..fileformat.limits import MOST_BYTES, SMALLER


def check_size(size: int) -> None:
    """Raise if a file of so many bytes is too large."""
    if size > MOST_BYTES:
        raise ValueError(
            f"its {size / 1e6:.1f} MB are above the limit of {MOST_BYTES / 1e6:g} MB; {SMALLER}"
        )


def read_whole(name: str) -> bytes:
    """Return a regular file's bytes."""
    check_size(_regular(name).st_size)
    with open(name, "rb") as file:
        return file.read(MOST_BYTES)


def write_whole(name: str, content: bytes) -> None:
    """Write the file, so that after any failure it has either its old content or its new one."""
    try:
        _replace(Path(os.path.realpath(name)), content)
    except OSError as error:
        # The user knows nothing of the temporary file that the error may name.
        raise OSError(error.errno, error.strerror or str(error), name) from None


def _regular(path: str | Path) -> os.stat_result:
    """Return the file's status. Opening a pipe could block, and a device must not be replaced."""
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is a folder, a pipe or a device; give the name of a regular file")
    return status


def _replace(target: Path, content: bytes) -> None:
    old = None
    with suppress(FileNotFoundError):
        old = _regular(target)
    if old and not os.access(target, os.W_OK):  # Renaming would get round a write protection.
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    temporary = target.with_name(f".stc-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            if old:
                _pass_on_access(old, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()
    # This makes the new name outlast a power cut. Windows and some file systems do not offer it.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _pass_on_access(old: os.stat_result, path: Path) -> None:
    """Give the file the old one's permissions, and its group and owner where that is allowed."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
    if stat.S_IMODE(path.stat().st_mode) != stat.S_IMODE(old.st_mode):
        path.chmod(stat.S_IMODE(old.st_mode))
