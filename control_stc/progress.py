"""Progress bars that stay out of the way of short work and of logs."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

from tqdm import tqdm

#: Seconds of work before an automatic bar appears.
_DELAY = 2.0


class Bar(Protocol):
    """What long work reports its progress to."""

    def update(self, count: int = 1, /) -> object:
        """Count more steps as done."""


class SilentBar:
    """Stands in for a disabled bar, which would still start tqdm's thread and lock."""

    def update(self, count: int = 1, /) -> None:
        """Show nothing."""


def progress_bar(
    progress: bool | None, title: str, unit: str, total: int | None = None
) -> AbstractContextManager[Bar]:
    """Return a bar to use as a context manager.

    `progress` forces it on or off. With None it appears after a while, in a terminal or notebook.
    """
    if progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or None, but got {progress!r:.80}")
    if not _is_shown(progress):
        return nullcontext(SilentBar())
    delay = 0.0 if progress else _DELAY
    return tqdm(desc=title, unit=f" {unit}", total=total, delay=delay, leave=bool(progress))


def _is_shown(progress: bool | None) -> bool:
    # A program without a console has no stderr, and a logger in its place may have only `write`.
    stream = sys.stderr
    if progress is False or not hasattr(stream, "write") or getattr(stream, "closed", False):
        return False
    return progress or "ipykernel" in sys.modules or getattr(stream, "isatty", bool)()
