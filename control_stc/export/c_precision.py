"""The two precisions of the C code, each with the tolerances that its digits allow."""

from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array


class Precision(NamedTuple):
    """A type of real numbers, the file of c/ that defines it, and its tolerances by name.

    Attributes
    ----------
    tightenings : tuple of arrays, or None
        For holds of 1, 2, ... samples, what rounding takes from the limits and from the level of
        the end. With None, the holds' own margins for rounding are enough.
    """

    real: type[np.floating]
    file: str
    tolerances: dict[str, float]
    tightenings: tuple[Array, Array] | None = None

    @property
    def size(self) -> int:
        """The bytes of one number."""
        return np.dtype(self.real).itemsize


#: The tolerances are Python's, so that the decisions are too.
DOUBLE = Precision(
    np.float64,
    "double.h",
    {
        "boundary": tolerances.BOUNDARY,
        "accepted": tolerances.ACCEPTED,
        "sensor_tolerance": tolerances.ACCEPTED,
        "broken": tolerances.BROKEN,
        # A row that no input moves can be broken by as much as the state is outside the domain.
        "planned": tolerances.PLANNED + tolerances.BOUNDARY,
        "most_slack": tolerances.SLACK,
        "most_limit_leeway": tolerances.BOUNDARY,
        "most_end_leeway": tolerances.SLACK,
        "on_limit": tolerances.SLACK,
        "negligible": tolerances.NEGLIGIBLE,
        "flat": tolerances.FLAT_ROW,
        "dependent": tolerances.DEPENDENT**2,
        "feasibility": tolerances.DAQP_FEASIBILITY,
        "optimality": tolerances.DAQP_OPTIMALITY,
        "perturbation": tolerances.PERTURBATION,
        "least_pivot": tolerances.LEAST_PIVOT,
        "output_tolerance": tolerances.PRINTED,
        "least_level": tolerances.LEAST_LEVEL,
        "tie": 0.0,
        "spare_ease": 1.0,
    },
)

_EPS = float(np.finfo(np.float32).eps)

#: These are multiples of a float's last digit. A design raises those that its own rounding needs.
SINGLE = Precision(
    np.float32,
    "single.h",
    {
        "boundary": 200 * _EPS,
        "accepted": 16 * _EPS,
        "broken": 8 * _EPS,
        # A plan's later holds bear on no guarantee, and their rounding grows along the plan.
        "planned": 800 * _EPS,
        "most_slack": 8000 * _EPS,
        "most_end_leeway": 0.0,
        "on_limit": 800 * _EPS,
        "negligible": 2 * _EPS,
        "flat": 8 * _EPS,
        "dependent": (80 * _EPS) ** 2,
        "feasibility": 40 * _EPS,
        "optimality": 400 * _EPS,
        "perturbation": _EPS,
        "least_pivot": 80 * _EPS,
        "output_tolerance": 8000 * _EPS,
        "least_level": 8000 * _EPS,
        "tie": 2000 * _EPS,
        # A set point is moved in from afar, and moves that change no output are weighed more, so
        # that the nearest equilibrium keeps about five digits.
        "farthest": 100.0,
        "spare_ease": 0.01,
    },
)
