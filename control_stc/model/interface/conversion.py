"""Between python-control's systems and the package's records of them."""

from control import StateSpace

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
