"""The feedback gains that a tube may have, and how much of the limits each one takes."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from ...arrays import Array
from ...errors import NoRobustSet
from ...model.step import Step
from ..lifted.rollout import Loop
from .rollout import error_reach

#: A gain is of use only if its tube takes less than this share of every limit.
MOST_SHARE = 0.99

#: The regulators' weights on the inputs, from the most forceful to the gentlest.
_EFFORTS = 10.0 ** np.arange(-3, 5)

#: An impulse response is summed until the loop has shrunk every state by the first factor. A loop
#: that needs more steps than the second is too slow for a terminal set.
_SETTLED, _MOST_STEPS = 1e-3, 2**14


class Feedback(NamedTuple):
    """A loop, and the largest share of a limit that its tube takes in the end."""

    loop: Loop
    share: float


def least_share(step: Step, contraction: float) -> float:
    """Return the share that the best gain takes. Below `MOST_SHARE`, the step has a tube set."""
    try:
        return min((each.share for each in feedbacks(step, contraction)), default=np.inf)
    except NoRobustSet:  # The errors alone break a limit inside the hold.
        return np.inf


def feedbacks(step: Step, factor: float) -> list[Feedback]:
    """Return linear quadratic regulators of the scaled plant, the most forceful first."""
    loops = filter(None, (_regulator(step, factor, effort) for effort in _EFFORTS))
    return [Feedback(loop, float(_shares(loop).max())) for loop in loops]


def _regulator(step: Step, factor: float, effort: float) -> Loop | None:
    """Return the LQR whose cost sums the squared shares of the limits, with U's times `effort`."""
    rows, n = np.vstack([step.bounding_rows, step.rows[: len(step.model.mixed_rows)]]), len(step.A)
    rows = rows * np.where(rows[:, :n].any(axis=1), 1.0, np.sqrt(effort))[:, None]
    cost = rows.T @ rows
    A, B, Q, R, S = step.A / factor, step.B / factor, cost[:n, :n], cost[n:, n:], cost[:n, n:]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Stability is checked below.
            P = solve_discrete_are(A, B, Q, R, s=S)
        loop = Loop(step, factor, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T), effort)
        return loop if np.abs(np.linalg.eigvals(loop.closed)).max() < 1 else None
    except (ValueError, ArithmeticError):
        return None


def _shares(loop: Loop) -> Array:
    """Return, for each limit, the sum of its responses to the errors of all earlier steps."""
    rows, power, count = loop.limits, loop.closed, len(loop.limits)
    shares = error_reach(loop, rows)
    while len(rows) < _MOST_STEPS * count:
        later = rows @ power
        shares = shares + error_reach(loop, later).reshape(-1, count).sum(axis=0)
        rows, power = np.vstack([rows, later]), power @ power
        if np.abs(power).max() < _SETTLED:
            return shares
    return np.full(count, np.inf)
