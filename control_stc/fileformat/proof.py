"""What the proofs of a loaded file share."""

from typing import NoReturn

from .. import tolerances

#: Twice the design's tolerance, so that what passed there passes with another machine's rounding.
TOLERANCE = 2 * tolerances.CERTIFICATE

#: The share of a sum's terms that its rounding may amount to.
ROUNDING = 1e-14


class Unproved(ValueError):
    """A file is well formed, but wrong. The message is the cause alone."""


def refuse(cause: str) -> NoReturn:
    """Raise the error for a file whose guarantee does not hold."""
    raise Unproved(cause)
