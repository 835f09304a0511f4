"""The feedback gains that a tube may have, and how much of the limits each one takes."""

import warnings
from collections.abc import Callable
from functools import partial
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

#: If the best of those takes a share between these two, the weight of each signal is tuned as well.
#: That lowers the share by up to a third.
_WORTH_TUNING = 0.5, 1.6

#: The tuning has this many tries, and each changes some weights by about this factor.
_TUNINGS, _TUNING_FACTOR = 80, 4.0

#: An impulse response is summed until the loop has shrunk every state by this factor.
_SETTLED = 1e-3

#: The most doublings of that sum's length, and the most of its terms that each doubling evaluates.
_DOUBLINGS, _TERMS = 24, 32

#: Gains are compared by the errors of at most so many samples of a hold, and by the limits at about
#: so many of its samples.
_ERROR_SAMPLES, _LIMIT_SAMPLES = 8, 3


class Feedback(NamedTuple):
    """A loop, and about the largest share of a limit that its tube takes in the end."""

    loop: Loop
    share: float


def least_share(step: Step, contraction: float) -> float:
    """Return the share that the best gain takes. Below `MOST_SHARE`, the step has a tube set."""
    try:
        found = feedbacks(step, contraction)
    except NoRobustSet:  # The errors alone break a limit inside the hold.
        return np.inf
    return found[0].share if found else np.inf


def feedbacks(step: Step, factor: float) -> list[Feedback]:
    """Return regulators of the scaled plant, the one with the least share first.

    The others are no more forceful than that one, and follow in the order of their `effort`.
    """
    rows = np.vstack([step.bounding_rows, step.rows[: len(step.model.mixed_rows)]])
    on_input, rough_reach = ~rows[:, : len(step.A)].any(axis=1), _rough_reach(step, factor)

    def tried(weights: Array, effort: float) -> Feedback | None:
        weights = weights * np.where(on_input, effort, 1.0)
        if (loop := _regulator(step, factor, np.sqrt(weights)[:, None] * rows, effort)) is None:
            return None
        limits = loop.limits[: _LIMIT_SAMPLES * len(rows)]
        return Feedback(loop, _share(loop.closed, limits, rough_reach))

    weights = np.ones(len(rows))
    found = [each for effort in _EFFORTS if (each := tried(weights, effort))]
    if not found:
        return []
    first = int(np.argmin([each.share for each in found]))
    best, others = found[first], found[first + 1 :]
    if _WORTH_TUNING[0] < best.share < _WORTH_TUNING[1]:
        # This is a random search with a fixed seed. The rows of one signal keep the same weight.
        rng, others = np.random.default_rng(0), found[first:]
        signals = np.unique(np.abs(rows).argmax(axis=1), return_inverse=True)[1]
        for _ in range(_TUNINGS):
            exponents = rng.normal(size=len(rows)) * (rng.random(size=len(rows)) < 0.5)
            changed = weights * _TUNING_FACTOR ** exponents[signals]
            if (other := tried(changed, best.loop.effort)) and other.share < best.share:
                best, weights = other, changed
    loop = best.loop
    return [Feedback(loop, _share(loop.closed, loop.limits, partial(error_reach, loop))), *others]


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


def _rough_reach(step: Step, factor: float) -> Callable[[Array], Array]:
    """Return a quick estimate of `error_reach`, in which a few samples stand for the whole hold."""
    groups, each = step.errors.groups, len(step.model.disturbance.groups)
    count = min(step.length, _ERROR_SAMPLES)
    weight = step.length / count
    firsts = each * ((np.arange(count) + 0.5) * weight).astype(int)
    kept = [weight * group for first in firsts for group in groups[first : first + each]]
    kept += groups[each * step.length :]  # These are the noise's.
    corners = np.zeros((len(kept), 1 + max(map(len, kept), default=0), len(step.A)))
    for padded, group in zip(corners, kept, strict=True):
        padded[: len(group)] = group / ((step.ultimate_bound or np.inf) * factor)

    def reach(rows: Array) -> Array:
        spend(len(rows) * corners.size / 4)
        return (corners @ rows.T).max(axis=1).sum(axis=0)

    return reach


def _share(closed: Array, limits: Array, reach: Callable[[Array], Array]) -> float:
    """Estimate the largest sum, over all steps, of a limit's response to one step's error.

    The number of steps doubles at each pass. Late ones are sampled, each standing for `stride`.
    """
    rows, power, stride, shares = limits[None], closed, 1, reach(limits)
    for _ in range(_DOUBLINGS):
        later = rows @ power
        added = reach(later.reshape(-1, len(power))).reshape(len(later), -1)
        shares = shares + stride * added.sum(axis=0)
        rows, power = np.concatenate([rows, later]), power @ power
        if np.abs(power).max() < _SETTLED:
            return float(shares.max())
        if len(rows) > _TERMS:
            rows, stride = rows[::2], 2 * stride
    return np.inf
