"""Between python-control's systems and the package's records of them."""

import re
from contextlib import suppress

import numpy as np
from control import LTI, StateSpace

from ..arrays import Array, finite_array, real_part
from .limits import Limits
from .record import PlantRecord
from .transforms import check_added_states


def frozen_record(plant: StateSpace, limits: Limits) -> PlantRecord:
    """Return a frozen copy of a discrete plant."""
    if not plant.isdtime(strict=True):
        raise ValueError(
            "the plant is continuous-time, or has no timebase, but the method works on "
            "samples; call plant.sample(dt) first"
        )
    A, B, C, D = matrices_of(plant)
    dt = True if plant.dt is True else float(plant.dt)
    labels = plant.state_labels, plant.input_labels, plant.output_labels
    record = PlantRecord(A, B, C, D, dt, plant.name, *labels, **vars(limits))
    check_added_states(record)
    return record


def matrices_of(system: StateSpace) -> list[Array]:
    return [finite_array(getattr(system, name), f"the matrix {name}") for name in "ABCD"]


def real_matrix(matrix: object, name: str) -> object:
    """StateSpace would cast a complex matrix, so that its imaginary parts are lost."""
    with suppress(ValueError):  # StateSpace has its own words for a ragged one.
        if (array := np.asarray(matrix)).ndim or np.iscomplexobj(array):
            return real_part(array, f"the matrix {name}")
    return matrix


def names_of(system: LTI) -> dict[str, object]:
    generic = re.fullmatch(r"sys\[\d*\]", system.name)
    name = None if generic else system.name
    return {"inputs": system.input_labels, "outputs": system.output_labels, "name": name}


def plain_system(record: PlantRecord, name: str) -> StateSpace:
    return StateSpace(
        *(getattr(record, matrix) for matrix in "ABCD"),
        record.dt,
        name=name,
        states=record.state_labels,
        inputs=record.input_labels,
        outputs=record.output_labels,
        remove_useless_states=False,
    )
