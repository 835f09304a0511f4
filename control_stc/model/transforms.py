"""The matrices and constraints of a plant after sampling, with a delay, or less disturbed."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, expm, matrix_balance

from ..arrays import Array
from ..geometry.polyhedron import Polyhedron
from .record import PlantRecord


def held_response(A: Array, inputs: Array, period: float) -> tuple[Array, Array]:
    """Return the zero-order hold of (A, inputs), accurate also where units differ widely."""
    size, count = inputs.shape
    whole = np.block([[A, inputs], [np.zeros((count, size + count))]]) * period
    # Powers of two change no digit. The inputs' columns are scaled down to the size of A.
    _, (scale, _) = matrix_balance(A, permute=False, separate=True)
    reach = np.abs(whole[:size, size:] / scale[:, None]).max(axis=0, initial=0.0)
    scale = np.append(scale, 2.0 ** -np.frexp(reach)[1])
    with np.errstate(over="ignore", invalid="ignore"):
        sampled = expm(whole * scale / scale[:, None]) / scale * scale[:, None]
    if not np.isfinite(sampled).all():
        raise ValueError(f"the state overflows within one sample of {period:g}; sample faster")
    return sampled[:size, :size], sampled[:size, size:]


def delayed(plant: PlantRecord, steps: int) -> PlantRecord:
    """Return the plant whose inputs pass through `steps` more states, oldest first."""
    n, m, added = plant.nstates, plant.ninputs, steps * plant.ninputs
    if not steps:
        return plant
    # Over [x; the inputs under way; u], each input moves one place toward the plant.
    chain = block_diag(np.hstack([plant.A, plant.B]), np.eye(added))

    own = plant.state_labels[: n - plant.delay * m]
    point = plant.operating_point
    exact = Polyhedron.from_bounds(np.zeros(added), np.zeros(added))
    return replace(
        plant,
        A=chain[:, : n + added],
        B=chain[:, n + added :],
        C=np.hstack([plant.C, plant.D, np.zeros((len(plant.C), added - m))]),
        D=np.zeros_like(plant.D),
        state_labels=own + plant.under_way(plant.delay + steps),
        state_constraints=_product(plant.state_constraints, *[plant.input_constraints] * steps),
        operating_point=point
        and point._replace(states=np.append(point.states, [point.inputs] * steps)),
        disturbance_matrix=(
            None
            if plant.disturbance_bounds is None
            else np.pad(plant.disturbance_map, ((0, added), (0, 0)))
        ),
        noise_bounds=None if plant.noise_bounds is None else _product(plant.noise_bounds, exact),
    )


def less_disturbed(plant: PlantRecord, share: float) -> PlantRecord:
    """Return the plant with this share of its noise, and of its disturbance about the constant."""
    pushes, noise = plant.disturbance_bounds, plant.noise_bounds
    if pushes:
        fixed = (1 - share) * pushes.H @ plant.known_disturbance
        pushes = Polyhedron(pushes.H, share * pushes.h + fixed)
    noise = noise and Polyhedron(noise.H, share * noise.h)
    return replace(plant, disturbance_bounds=pushes, noise_bounds=noise)


def _product(*parts: Polyhedron) -> Polyhedron:
    return Polyhedron(block_diag(*(p.H for p in parts)), np.concatenate([p.h for p in parts]))
