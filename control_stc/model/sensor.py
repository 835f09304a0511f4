"""What a plant declares about the observer at its sensor."""

from typing import NamedTuple

from ..arrays import Array
from ..geometry.polyhedron import Polyhedron


class Sensor(NamedTuple):
    """The set of v in y = Cx + Du + v, the gain L, and the set of the first x - x̂.

    The last two cover the plant's own states only. With no set for the first error, it is any
    that can be reached from zero.
    """

    noise_bounds: Polyhedron
    gain: Array
    initial_error_bounds: Polyhedron | None
