"""The modes that no held input can move, and those that a hold lets grow too far."""

import numpy as np
from slycot import ab01nd, tb01id

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError, LostControl
from .step import Step
from .wording import shorter_hold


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
    copies = values[np.abs(values - values[slowest]) < tolerances.REPEATED_MODE]
    return complex(copies.mean()), np.abs(basis[:, moved:] @ vectors[:, slowest])


def check_modes(step: Step, contraction: float) -> float:
    """Return the size of the largest uncontrollable mode, which must be below the contraction."""
    # A hold of half an oscillation's period cancels a coupling up to rounding. So an entry counts
    # as zero if it is tiny beside its own largest value during the hold.
    maps = np.array([np.hstack([sample.from_state, sample.from_input]) for sample in step.samples])
    real = np.abs(maps[-1]) > tolerances.CONTROLLABLE * np.abs(maps).max(axis=0)
    found = slowest_fixed_mode(*np.hsplit(maps[-1] * real, [len(step.A)]))
    if found is None:
        return 0.0
    mode, shares = found
    size = abs(mode)
    if size < contraction * (1 - 2 * tolerances.SLACK) or size < tolerances.CONTROLLABLE:
        return size
    names = [step.model.plant.state_labels[i] for i in np.flatnonzero(shares > 0.3 * shares.max())]
    value = (
        f"{mode.real:.6g}"
        if abs(mode.imag) < tolerances.REAL_MODE
        else f"{mode:.6g} (magnitude {size:.6g})"
    )
    subject = f"the mode at {value}, mainly in {', '.join(names)},"
    if step.length > 1:
        own = slowest_fixed_mode(step.model.A, step.model.B)
        if own is None or abs(own[0]) ** step.length < size * (1 - tolerances.REPEATED_MODE):
            raise LostControl(
                f"the plant loses controllability under a hold of {step.length} samples, which is "
                f"a multiple of half the period of an oscillation, mainly in {', '.join(names)}"
            )
        subject = f"over {step.length} samples, {subject}"
    if size < 1 - 10 * tolerances.SLACK:
        digits = 1 + int(-np.log10((1 - size) / 2.001)) + 1
        remedy = f"Use a contraction above {size:.6g}, such as {round((1 + size) / 2, digits):g}."
    else:
        remedy = (
            "It does not decay, so no contraction would work: add an input that reaches it, "
            "remove it from the model, or try another sampling time."
        )
    raise DesignError(
        f"{subject} is uncontrollable and not below the contraction {contraction:g}. {remedy}"
    )


def check_growth(step: Step) -> None:
    """Raise if a hold is so long that even the state's rounding errors grow past the tolerances."""
    if step.length == 1:
        return
    digits = step.length * np.log10(max(np.abs(np.linalg.eigvals(step.model.A)).max(), 1.0))
    if digits > np.log10(tolerances.BOUNDARY / (4 * np.finfo(float).eps)):
        raise DesignError(
            f"the plant outgrows its limits within a hold of {step.length} samples, over which "
            f"its unstable mode grows about 1e{digits:.0f} times; "
            + shorter_hold(step.length, step.model.plant.declared.retries)
        )
