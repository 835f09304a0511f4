"""The errors that the package raises besides Python's and python-control's own."""

import inspect
import warnings
from collections.abc import Iterable

import numpy as np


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


class GuaranteeWarning(UserWarning):
    """A decision or a run is not covered by the guarantee. The message says why."""


class SetPointWarning(UserWarning):
    """A set point is out of reach, or the loop may settle short of it."""


class OutOfReach(SetPointWarning):
    """The nearest set point within reach is followed instead."""


class DesignWarning(UserWarning):
    """A design is valid, but has a shortcoming. The message names a remedy."""


def stack_level() -> int:
    """Return the `stacklevel` at which the caller's warning points at the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    return level


def told_apart(value: float, bound: float = 1.0, digits: int = 3) -> str:
    """Return a number with at least these digits, and enough to show its excess over a bound."""
    if 0 < value - bound < np.inf:
        digits = max(digits, 2 + int(np.ceil(-np.log10((value - bound) / value))))
    return f"{value:.{digits}g}"


def shorter_hold(length: int, retries: int) -> str:
    """Return the remedy for a hold that is too long. The retries may forbid a shorter one."""
    if length > 1 + retries:
        return "shorten min_interval"
    return "sample faster" + " or declare fewer retries" * (retries > 0)


def warn_of(findings: Iterable[str | Warning | None]) -> None:
    """Give one warning for all the shortcomings of a design."""
    if text := " Also, ".join(map(str, filter(None, findings))):
        warnings.warn(text, DesignWarning, stacklevel=stack_level())
