"""The error of a prediction of the state, and how large the declared bounds let it be."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .... import tolerances
from ....arrays import Array
from ....model.estimation.dynamics import Image
from ..view import PlantView


class ErrorBox(NamedTuple):
    """The prediction of the own states over some samples, under the known constant load.

    It is ``from_before`` times [whole state; held input; 1]. The declared disturbance and noise,
    and rounding, keep its error between `lower` and `upper`.
    """

    from_before: Array
    lower: Array
    upper: Array

    def holds(self, error: Array) -> bool:
        """Tell whether an error is one that the guarantee allows for."""
        return bool(((error >= self.lower) & (error <= self.upper)).all())


def error_boxes(view: PlantView, holds: Collection[int]) -> dict[int, ErrorBox]:
    """Return the boxes for these numbers of samples."""
    plant, own, m = view.plant, view.own, view.plant.ninputs
    constant = plant.affine_term(plant.known_disturbance)
    step = np.column_stack([plant.A[:own], plant.B[:own], constant[:own]])
    # With an observer it is the estimate that is predicted, and the innovation that disturbs it.
    given = view.predictor.undelayed if view.predictor else view.design
    pushes = Image.of(
        given.disturbance_map[:own], given.disturbance_bounds, given.known_disturbance
    )
    noise = Image.of(given.noise_map[:own], given.noise_bounds)
    sides, scale = np.vstack([np.eye(own), -np.eye(own)]), view.model.state_scale[:own]
    rounding = tolerances.BOUNDARY * scale + tolerances.NEGLIGIBLE * view.model.magnitudes[:own]

    boxes, rows, reach = {}, np.eye(own, step.shape[1]), noise.support(sides)
    for samples in range(1, max(holds) + 1):
        turned = sides @ rows[:, :own]
        reach = reach + pushes.support(turned) + np.abs(turned) @ rounding
        # One sample earlier, each input under way stood one place further back.
        earlier = rows[:, :own] @ step
        earlier[:, own + m : -1] += rows[:, own : -1 - m]
        earlier[:, -1 - m :] += rows[:, -1 - m :]
        rows = earlier
        if samples in holds:
            turned = sides @ rows[:, :own]
            box = reach + noise.support(-turned) + np.abs(turned) @ rounding
            boxes[samples] = ErrorBox(rows, -box[own:], box[:own])
    return boxes
