"""From a continuous plant to a discrete one, by zero-order hold."""

import numpy as np
from scipy.linalg import expm, matrix_balance

from ...arrays import Array


def held_response(A: Array, inputs: Array, period: float) -> tuple[Array, Array]:
    """Return the zero-order hold of (A, inputs), accurate also where units differ widely."""
    size, count = inputs.shape
    whole = np.block([[A, inputs], [np.zeros((count, size + count))]]) * period
    # The states are balanced and the inputs' columns scaled to about 1, by powers of two, which
    # adds no rounding.
    _, (scale, _) = matrix_balance(A, permute=False, separate=True)
    reach = np.abs(whole[:size, size:] / scale[:, None]).max(axis=0, initial=0.0)
    scale = np.append(scale, 2.0 ** -np.frexp(reach)[1])
    with np.errstate(over="ignore", invalid="ignore"):
        sampled = expm(whole * scale / scale[:, None]) / scale * scale[:, None]
    if not np.isfinite(sampled).all():
        raise ValueError(f"the state overflows within one sample of {period:g}; sample faster")
    return sampled[:size, :size], sampled[:size, size:]
