"""What happens to a loop in one run."""

from dataclasses import dataclass

from ..arrays import Array, Mask
from ..model.record import PlantRecord
from ..model.scaled import Model
from .actual import ActualPlant
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Scenario:
    """The start of a run, and its signals from outside, with one sample a row.

    Attributes
    ----------
    noise : array
        What is added to the state, or with an observer to the outputs.
    setpoints : array or None
        The values of the tracked outputs, with NaN for one that is free.
    first_error : array or None
        The first state less its estimate.
    lost : array or None
        Whether an exchange that is tried at that sample fails.
    source : PlantRecord or None
        The plant that declares the disturbances, if it is not the controller's own.
    actual : ActualPlant or None
        The plant to simulate, if it is not the declared one.
    actual_state : array or None
        Its first state, if it has other states and they were given.
    """

    grid: Grid
    initial_state: Array
    inputs: Array
    disturbances: Array
    noise: Array
    until_settled: bool = False
    setpoints: Array | None = None
    first_error: Array | None = None
    lost: Mask | None = None
    source: PlantRecord | None = None
    actual: ActualPlant | None = None
    actual_state: Array | None = None


def resting_disturbance(plant: PlantRecord, model: Model) -> Array:
    """Return the w under which the set point is an equilibrium.

    With an observer, the model is that of the estimate, whose disturbance is another signal.
    """
    return plant.known_disturbance if plant.observer else model.known_disturbance
