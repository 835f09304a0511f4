"""The errors that the package raises besides Python's and python-control's own."""

import inspect


class OutsideDomainError(ValueError):
    """The state is outside the controller's domain, where nothing is guaranteed.

    Parameters
    ----------
    message : str
        What is wrong, and what would help.
    gauge : float, optional
        The state's gauge.

    Attributes
    ----------
    gauge : float
        The state's gauge, which is above 1.
    """

    def __init__(self, message: str, gauge: float = float("nan")) -> None:
        super().__init__(message)
        self.gauge = gauge


class DesignError(ValueError):
    """No such set or controller exists. The message says why, and what would help."""


class LostControl(DesignError):
    """The hold is a multiple of half a mode's period, which a slightly different one is not."""


class StateLeftOut(DesignError):
    """There is a set, but it does not hold a state of `containing`."""


class ExactTooCostly(DesignError):
    """The exact recursion, which no other kind of set may replace, has used up its budget."""


class OverBudget(Exception):
    """One attempt at a set is not affordable. The design tries another, or raises DesignError."""


class NoRobustSet(Exception):
    """No set withstands the disturbance at this ultimate bound. Users get a DesignError."""


def stack_level() -> int:
    """Return the `stacklevel` at which the caller's warning points at the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    return level
