"""Between python-control's systems and the package's records of them."""

from collections.abc import Iterator

import numpy as np
from control import StateSpace, TransferFunction, append, ss
from scipy.linalg import matrix_balance

from ... import tolerances
from ...arrays import Array, finite_array
from ..limits import Limits
from ..record import PlantRecord
from ..transforms.past_inputs import check_added_states, count_past_inputs


def frozen_record(plant: StateSpace, limits: Limits) -> PlantRecord:
    """Return a frozen copy of a discrete plant, whose delay shows in the names of its states."""
    if not plant.isdtime(strict=True):
        raise ValueError(
            "the plant is continuous-time, or has no timebase, but the method works on "
            "samples; call plant.sample(dt) first"
        )
    A, B, C, D = matrices_of(plant)
    dt = True if plant.dt is True else float(plant.dt)
    labels = plant.state_labels, plant.input_labels, plant.output_labels
    delay = count_past_inputs(plant.state_labels, plant.input_labels)
    record = PlantRecord(A, B, C, D, dt, plant.name, *labels, delay, **vars(limits))
    check_added_states(record)
    return record


def matrices_of(system: StateSpace) -> list[Array]:
    """Return copies of A, B, C and D, which must be finite."""
    return [finite_array(getattr(system, name), f"the matrix {name}") for name in "ABCD"]


def realisation(system: TransferFunction) -> StateSpace:
    """Return a state-space system with the frequency response of a transfer function."""
    for realised in _realisations(system):
        if _responds_alike(system, realised):
            return realised
    raise ValueError(
        f"the transfer function {system.name} cannot be converted to state space accurately; "
        "convert its factors of low order with control.ss, and connect those"
    )


def _realisations(system: TransferFunction) -> Iterator[StateSpace]:
    """Yield Slycot's realisation, which can have wrong poles, and then two made entry by entry."""
    yield ss(system, remove_useless_states=False)
    pairs = zip(system.num_array.flat, system.den_array.flat, strict=True)
    entries = append(*(_companion(*pair, system.dt) for pair in pairs))
    p, m = system.noutputs, system.ninputs
    whole = np.repeat(np.eye(p), m, axis=1) * entries * np.tile(np.eye(m), (p, 1))
    yield whole.minreal(tolerances.CONTROLLABLE)
    yield whole


def _companion(numerator: Array, denominator: Array, dt: float | None) -> StateSpace:
    """Return the balanced companion form of one entry of a transfer function."""
    # SciPy drops small leading coefficients, so it gets polynomials that begin with 1.
    monic = numerator / (numerator[0] or 1), denominator / denominator[0]
    A, B, C, D = matrices_of(ss(TransferFunction(*monic), method="scipy"))
    gain, n = numerator[0] / denominator[0], len(A)
    with np.errstate(invalid="ignore"):
        both = matrix_balance(np.block([[A, B], [gain * C, 0 * D]]), permute=False)[0]
    return ss(both[:n, :n], both[:n, n:], both[n:, :n], gain * D, dt)


def _responds_alike(system: TransferFunction, realised: StateSpace) -> bool:
    """Compare the two responses near the frequency of each pole, away from the stable poles."""
    discrete, denominators = system.isdtime(strict=True), list(system.den_array.flat)
    speeds = np.abs(np.concatenate([np.roots(each) for each in denominators]) - discrete)
    octaves = 2 ** np.unique(np.append(np.log2(speeds[speeds > 0]).round(), 0))
    points = octaves * np.exp(1.1j)
    if discrete:  # Far outside the unit circle, a delay leaves no response to compare.
        points = np.exp(np.minimum(octaves, 2) * (1j + 1 / max(map(len, denominators))))
    with np.errstate(all="ignore"):
        for each in denominators:  # Where its terms cancel, a polynomial gives only rounding.
            terms = np.polyval(np.abs(each), np.abs(points))
            points = points[np.abs(np.polyval(each, points)) > tolerances.REALISATION * terms]
    wanted = system(points, squeeze=False)
    peaks = np.abs(wanted).max(axis=2, keepdims=True, initial=0.0)
    others = np.minimum(peaks.max(axis=0, keepdims=True), peaks.max(axis=1, keepdims=True))
    allowed = tolerances.REALISATION * np.abs(wanted) + tolerances.CONTROLLABLE * others
    return bool((np.abs(realised(points, squeeze=False) - wanted) <= allowed).all())


def plain_system(record: PlantRecord, name: str) -> StateSpace:
    """Return the record's matrices and names as a system with no limits."""
    return StateSpace(
        *(getattr(record, matrix) for matrix in "ABCD"),
        record.dt,
        name=name,
        states=record.state_labels,
        inputs=record.input_labels,
        outputs=record.output_labels,
        remove_useless_states=False,
    )
