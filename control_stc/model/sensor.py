"""What a plant declares about the observer at its sensor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron, support


class Sensor(NamedTuple):
    """The set of v in y = Cx + Du + v, the gain L, and the set of the first x - x̂.

    The last two cover the plant's own states only. With no set for the first error, it is any
    that can be reached from zero.
    """

    noise_bounds: Polyhedron
    gain: Array
    initial_error_bounds: Polyhedron | None


def refuse_state_noise(noise: Polyhedron, labels: Sequence[str]) -> None:
    """Raise if any state has noise, which a plant with an observer cannot have."""
    axes = np.eye(len(labels))
    noisy = np.flatnonzero((support(noise, axes) != 0) | (support(noise, -axes) != 0)).tolist()
    if noisy:
        raise DesignError(
            f"the plant has noise_bounds on its states ({', '.join(labels[i] for i in noisy)}), "
            "but with an observer the sensor reads the outputs and sends its estimate. Leave out "
            "the plant's noise_bounds, and give the outputs' noise to with_observer."
        )
