"""The feedback gains that a tube may have, and how much of the limits each one takes."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from ...arrays import Array
from ...errors import NoRobustSet
from ...lp.work import spend
from ...model.step import Step
from ..lifted.rollout import Loop, riccati_work
from .rollout import error_reach

#: A gain is of use only if its tube takes less than this share of every limit.
MOST_SHARE = 0.99

#: The regulators' weights on the inputs, from the most forceful to the gentlest.
_EFFORTS = 10.0 ** np.arange(-3, 5)

#: Where the best of those takes a share between these two, the weight of each signal is tuned too,
#: which lowers the share by up to a third. Each of so many tries changes weights by about a factor.
_WORTH_TUNING, _TUNINGS, _TUNING_FACTOR = (0.5, 1.6), 80, 4.0

#: An impulse response is summed until the loop has shrunk every state by this factor.
_SETTLED = 1e-3

#: The most doublings of that sum's length, and the most of its terms that each one evaluates.
_DOUBLINGS, _SAMPLES = 24, 32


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
    """Return regulators of the scaled plant, the one with the least share first.

    The others are no more forceful than that one, and follow in the order of their `effort`.
    """
    rows = np.vstack([step.bounding_rows, step.rows[: len(step.model.mixed_rows)]])
    on_input = ~rows[:, : len(step.A)].any(axis=1)

    def tried(weights: Array, effort: float) -> Feedback | None:
        weights = weights * np.where(on_input, effort, 1.0)
        loop = _regulator(step, factor, np.sqrt(weights)[:, None] * rows, effort)
        return Feedback(loop, float(_shares(loop).max())) if loop else None

    weights = np.ones(len(rows))
    found = [each for effort in _EFFORTS if (each := tried(weights, effort))]
    if not found:
        return []
    best = min(found, key=lambda each: each.share)
    found = found[found.index(best) :]
    if _WORTH_TUNING[0] < best.share < _WORTH_TUNING[1]:
        # A random search, with a fixed seed. Opposite rows get the same weight.
        rng = np.random.default_rng(0)
        signals = np.unique(np.abs(rows).argmax(axis=1), return_inverse=True)[1]
        for _ in range(_TUNINGS):
            exponents = rng.normal(size=len(rows)) * (rng.random(size=len(rows)) < 0.5)
            changed = weights * _TUNING_FACTOR ** exponents[signals]
            if (other := tried(changed, best.loop.effort)) and other.share < best.share:
                best, weights = other, changed
        found.insert(0, best)
    return found


def _regulator(step: Step, factor: float, rows: Array, effort: float) -> Loop | None:
    """Return the LQR whose cost is the sum of the squares of ``rows @ [z; v]``."""
    spend(riccati_work(n := len(step.A)))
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
    """Estimate, for each limit, the sum of its responses to the errors of all earlier steps.

    The number of steps doubles at each pass. Late ones are sampled, each standing for `stride`.
    """
    rows, power, stride = loop.limits[None], loop.closed, 1
    shares = error_reach(loop, loop.limits)
    for _ in range(_DOUBLINGS):
        later = rows @ power
        reach = error_reach(loop, later.reshape(-1, len(power))).reshape(len(later), -1)
        shares = shares + stride * reach.sum(axis=0)
        rows, power = np.concatenate([rows, later]), power @ power
        if np.abs(power).max() < _SETTLED:
            return shares
        if len(rows) > _SAMPLES:
            rows, stride = rows[::2], 2 * stride
    return np.full(len(shares), np.inf)
