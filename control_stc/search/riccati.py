"""Linear quadratic regulators for held inputs, in square roots.

A long hold of an unstable plant has costs twenty orders of magnitude apart. The usual Riccati step
subtracts them from each other; a QR factorisation of their roots does not.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from .. import tolerances
from ..arrays import Array
from ..problem.holds import Hold

#: The most Riccati steps toward a steady LQR.
_MOST_STEPS = 300


class Stage(NamedTuple):
    """One hold of a plan.

    With the input ``gain @ z + correction @ c``, the cost from here on is
    ``|root @ z|² + |c|²``, as long as the later holds have no corrections.
    """

    period: int
    gain: Array
    correction: Array
    root: Array


class Regulators:
    """The Riccati steps of one cost, for every length of hold."""

    def __init__(self, holds: Sequence[Hold], weights: Array) -> None:
        self._holds, (n, m) = holds, holds[0].from_input.shape
        self.nstates = n
        #: One sample costs ``|weights @ [z; v]|²``.
        self.weights = weights
        # The sums over a hold are on [v; z], since a QR factorisation eliminates v first.
        pair = np.block([[np.zeros((n, m)), np.eye(n)], [np.eye(m), np.zeros((m, n))]])
        self._sums = [weights @ pair]
        for hold in holds[:-1]:
            pair[:n] = np.hstack([hold.from_input, hold.from_state])
            self._sums.append(_merged(self._sums[-1], weights @ pair))

    def before(self, period: int, following: Array) -> Stage:
        """Return the best hold of this period before a cost with the given root."""
        hold, m = self._holds[period - 1], self._holds[0].from_input.shape[1]
        end = following @ np.hstack([hold.from_input, hold.from_state])
        factor = _merged(self._sums[period - 1], end)
        correction = np.asarray(np.linalg.inv(factor[:m, :m]), float)
        return Stage(period, -correction @ factor[:m, m:], correction, factor[m:, m:])

    def steady(self, period: int) -> Stage | None:
        """Return the LQR that keeps this period for ever, or None if it does not stabilise."""
        hold = self._holds[period - 1]
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            stage = self.before(period, self._first_guess(period))
            for _ in range(_MOST_STEPS):
                sizes = np.linalg.norm(stage.root, axis=0)
                stage = self.before(period, stage.root)
                if (
                    np.abs(np.linalg.norm(stage.root, axis=0) - sizes) <= tolerances.RICCATI * sizes
                ).all():
                    break
            closed = hold.from_state + hold.from_input @ stage.gain
            if np.abs(np.linalg.eigvals(closed)).max() < 1 and np.isfinite(stage.root).all():
                return stage
        return None

    def every_sample(self) -> Stage:
        """Return the LQR that acts at every sample, or one Riccati step if there is none."""
        return self.steady(1) or self.before(1, np.eye(self.nstates))

    def _first_guess(self, period: int) -> Array:
        """Return the root of SciPy's solution, from which the Riccati steps begin, or zeros.

        SciPy's solver fails for long holds of unstable plants, where the steps converge quickly.
        """
        hold, total = self._holds[period - 1], self._sums[period - 1]
        n, m = hold.from_input.shape
        form = total.T @ total
        with warnings.catch_warnings(), suppress(ValueError, np.linalg.LinAlgError):
            warnings.simplefilter("ignore")
            weights = form[m:, m:], form[:m, :m], None, form[m:, :m]
            value = solve_discrete_are(hold.from_state, hold.from_input, *weights)
            return np.linalg.cholesky(value).T
        return np.zeros((n, n))


def _merged(first: Array, second: Array) -> Array:
    """Return the triangular root of the sum of two costs."""
    return np.asarray(np.linalg.qr(np.vstack([first, second]), "r"))


def root_of(weights: Array) -> Array:
    """Return a square root of Q or R, with a trace of weight for what it leaves out."""
    sizes = np.sqrt(np.abs(weights.diagonal()))
    if (
        not sizes.all()
        or np.linalg.eigvalsh(weights / sizes / sizes[:, None]).min() < tolerances.COST_TRACE
    ):
        values, vectors = np.linalg.eigh(weights)
        return np.sqrt(np.maximum(values, 0.0) + tolerances.COST_TRACE)[:, None] * vectors.T
    return np.asarray(np.linalg.cholesky(weights).T, float)
