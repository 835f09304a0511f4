"""Progress bars that stay out of the way of short work and of logs."""

import sys
from typing import Any

from tqdm import tqdm

#: Seconds of work before an automatic bar appears.
_PATIENCE = 2.0


def progress_bar(progress: bool | None, title: str, unit: str, total: int | None = None) -> Any:
    """Return a bar to use as a context manager.

    `progress` forces it on or off. With None it appears after a while, in a terminal or notebook.
    """
    if progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or None, but got {progress!r:.80}")
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        return _Silent()
    delay = 0.0 if progress else _PATIENCE
    return tqdm(desc=title, unit=f" {unit}", total=total, delay=delay, leave=bool(progress))


class _Silent:
    """Stands in for a disabled bar, which would still start tqdm's thread and lock."""

    def __enter__(self) -> "_Silent":
        return self

    def __exit__(self, *error: object) -> None:
        return None

    def update(self, count: int = 1) -> None:
        return None
