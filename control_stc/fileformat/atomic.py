"""Writing files so that a failure or a power cut leaves the old content whole."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    """Write each content to a temporary file, and rename them once all are on the disk.

    A link is followed, and a replaced file passes on its permissions.
    """
    targets = {path: Path(os.path.realpath(path)) for path in contents}
    drafts = {path: targets[path].with_name(f".stc-{secrets.token_hex(8)}.tmp") for path in targets}
    try:
        for path, content in contents.items():
            with _naming(path):
                _write_draft(drafts[path], targets[path], content)
        for path in contents:
            with _naming(path):
                os.replace(drafts[path], targets[path])
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
    # Syncing the folder makes the new name survive a power cut. Windows does not offer it.
    for parent in {target.parent for target in targets.values()}:
        with suppress(OSError):
            folder = os.open(parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Make an error name the user's file, instead of the temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _write_draft(draft: Path, target: Path, content: bytes) -> None:
    old = None
    with suppress(FileNotFoundError):
        old = target.stat()
    if old and not stat.S_ISREG(old.st_mode):
        code = errno.EISDIR if stat.S_ISDIR(old.st_mode) else errno.EINVAL
        raise OSError(code, "A folder, a pipe or a device has this name; use another")
    if old and not os.access(target, os.W_OK):  # Renaming would get round a write protection.
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    with open(draft, "xb") as file:
        if old:
            _copy_access(old, draft)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _copy_access(old: os.stat_result, path: Path) -> None:
    """Give the file the old one's permissions, and its group and owner where that is allowed."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
    if stat.S_IMODE(path.stat().st_mode) != stat.S_IMODE(old.st_mode):
        path.chmod(stat.S_IMODE(old.st_mode))
