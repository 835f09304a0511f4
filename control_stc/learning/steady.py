"""A filter with a constant gain, as the analysis of a loop at rest takes it."""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from .. import tolerances
from ..arrays import Array
from .filter import Filter

#: In the design of a steady gain, a load fades by this share each sample. Then even one that the
#: sensor cannot see has a finite variance.
_FADING = 1e-7

#: Where SciPy finds no steady covariance, this many steps of the filter's recursion stand in.
_RICCATI_STEPS = 300


class SteadyFilter(NamedTuple):
    """Every so many samples, the estimate of [x; d] gains ``gain @ innovation``.

    Attributes
    ----------
    pushes : array
        What each of the loads d adds to the own states x in a sample, in the user's units.
    adapts : bool
        Whether the run's filter is like this one only just after a step of the load.
    reads : bool
        Whether the innovation is that of the sensors' readings, and not of the state that is sent.
    """

    samples: int
    pushes: Array
    gain: Array
    adapts: bool = False
    reads: bool = False

    @classmethod
    def given(cls, samples: int, pushes: Array, on_loads: Array) -> "SteadyFilter":
        """Return the filter that takes the state as it is sent, and has this gain for the loads."""
        return cls(samples, pushes, np.vstack([np.eye(len(pushes)), on_loads]))


def quickest(bank: Filter, samples: int) -> SteadyFilter:
    """Return the steady filter of the mode in which the load steps, with no gain learnt yet."""
    kept, own, sizes = slice(bank.gains.start), len(bank.scale), bank.sizes
    mode = bank.jumps.argmax()
    pushes = (bank.pushes[mode] + bank.stepping * bank.jumps[mode] / bank.durations[mode])[
        kept, kept
    ]
    step, H = bank.transition[kept, kept].copy(), bank.sensing[:, kept]
    step[own:] *= 1 - _FADING
    A, Q = np.eye(len(step)), 0 * step
    for _ in range(samples):
        A, Q = step @ A, step @ Q @ step.T + pushes
    # The Riccati equation is best solved in signals of the size of their pushes.
    units = np.append([np.sqrt(Q[:own, :own].trace())] * own, np.sqrt(Q.diagonal()[own:]))
    noise = np.diag(bank.noise / units[0] ** 2 + tolerances.MEMBERSHIP)
    gain = _kalman_gain(A * units / units[:, None], H, Q / units / units[:, None], noise)
    gain = (sizes * units / units[0])[:, None] * gain / bank.reading_scale
    on_state = bank.transition[:own, bank.learnt] * bank.scale[:, None] / sizes[own:]
    return SteadyFilter(samples, on_state, gain, bank.memory is None, reads=True)


def _kalman_gain(A: Array, H: Array, Q: Array, R: Array) -> Array:
    spread, steps = Q, _RICCATI_STEPS
    with warnings.catch_warnings(), suppress(ValueError, np.linalg.LinAlgError):
        warnings.simplefilter("ignore")
        found = solve_discrete_are(A.T, H.T, (Q + Q.T) / 2, R)
        # This raises unless the solution is positive semidefinite, but for rounding.
        np.linalg.cholesky(found + tolerances.NO_SLOPE * np.abs(found).max() * np.eye(len(A)))
        spread, steps = found, 1
    for _ in range(steps):
        gain = np.linalg.solve(H @ spread @ H.T + R, H @ spread).T
        left = np.eye(len(A)) - gain @ H
        spread = A @ (left @ spread @ left.T + gain @ R @ gain.T) @ A.T + Q
    return np.asarray(gain, float)
