"""The modes that no input can move."""

import numpy as np
from slycot import ab01nd, tb01id

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError
from .step import Step


def slowest_fixed_mode(A: Array, B: Array) -> tuple[complex, Array] | None:
    """Return the largest uncontrollable eigenvalue, and each state's share in its mode."""
    n, m = B.shape
    reach = np.abs(B).max(axis=0)
    inputs = B / np.where(reach > 0, reach, 1.0)
    # Limits far apart in size make real couplings tiny in the scaled model; balancing undoes that.
    _, A, B, _, _ = tb01id(n, m, n, 0.0, A.copy(), inputs, np.eye(n), job="A")
    staircase, _, moved, _, _, basis, _ = ab01nd(n, m, A, B, "I", tolerances.CONTROLLABLE)
    if moved == n:
        return None
    values, vectors = np.linalg.eig(staircase[moved:, moved:].T)
    slowest = np.abs(values).argmax()
    # Rounding scatters a repeated eigenvalue, but not the mean of its copies.
    copies = values[np.abs(values - values[slowest]) < 1e-4]
    return complex(copies.mean()), np.abs(basis[:, moved:] @ vectors[:, slowest])


def check_modes(step: Step, contraction: float) -> float:
    """Return the size of the largest uncontrollable mode, which must be below the contraction."""
    found = slowest_fixed_mode(step.A, step.B)
    if found is None:
        return 0.0
    mode, shares = found
    size = abs(mode)
    if size < contraction * (1 - 2 * tolerances.SLACK) or size < tolerances.CONTROLLABLE:
        return size
    names = [step.model.plant.state_labels[i] for i in np.flatnonzero(shares > 0.3 * shares.max())]
    value = f"{mode.real:.6g}" if abs(mode.imag) < 1e-7 else f"{mode:.6g} (magnitude {size:.6g})"
    if size < 1 - 1e-5:
        digits = 1 + int(-np.log10((1 - size) / 2.001)) + 1
        remedy = f"Use a contraction above {size:.6g}, such as {round((1 + size) / 2, digits):g}."
    else:
        remedy = (
            "It does not decay, so no contraction would work: add an input that reaches it, "
            "remove it from the model, or try another sampling time."
        )
    raise DesignError(
        f"the mode at {value}, mainly in {', '.join(names)}, is uncontrollable and not below the "
        f"contraction {contraction:g}. {remedy}"
    )
