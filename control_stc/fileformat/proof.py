"""What the proofs of a loaded file share."""

from typing import NoReturn

from .. import tolerances

#: Twice the design's tolerance, so that what passed there passes with another machine's rounding.
TOLERANCE = 2 * tolerances.CERTIFICATE


class Unproved(ValueError):
    """A file is well formed, but its guarantee does not hold. The message gives the cause."""


def refuse(cause: str) -> NoReturn:
    """Raise the error for a file whose guarantee does not hold."""
    raise Unproved(cause)
