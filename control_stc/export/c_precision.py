"""The two precisions of the C code, each with the tolerances that its digits allow."""

from typing import NamedTuple

import numpy as np

from .. import tolerances


class Precision(NamedTuple):
    """A type of real numbers, the file of c/ that defines it, and its tolerances by name."""

    real: type[np.floating]
    file: str
    tolerances: dict[str, float]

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
        "broken": tolerances.BROKEN,
        # A row that no input moves can be broken by as much as the state is outside the domain.
        "planned": tolerances.PLANNED + tolerances.BOUNDARY,
        "most_slack": tolerances.SLACK,
        "dependent": tolerances.DEPENDENT**2,
        "feasibility": tolerances.DAQP_FEASIBILITY,
        "optimality": tolerances.DAQP_OPTIMALITY,
        "perturbation": tolerances.PERTURBATION,
        "least_pivot": tolerances.LEAST_PIVOT,
    },
)
