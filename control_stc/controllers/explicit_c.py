"""An explicit controller's tables for c/explicit.c, which follows its `decide` in Python."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..export.c_observer import with_observer
from ..export.c_text import MOST_BYTES, Listing, Table, compact, input_tables, write_files
from ..geometry.fan import Fan
from ..model.record import PlantRecord
from ..model.scaled import Model

_SMALLER = (
    'Pass a Polyhedron with fewer vertices as `domain`: the manual\'s page "C code" builds one '
    "from the modes of an LQR loop. Above 6 states, reduce the model or the delay first."
)


@dataclass(frozen=True, eq=False)
class ShellTables:
    """What an explicit controller decides from.

    Attributes
    ----------
    inputs : array
        By shell and point, the scaled input for a level of 1: the vertices', then the centre's.
    most_miss : float
        By how much the vertices' weights may miss a point of unit gauge.
    at_setpoint : tuple
        The input and the interval for a state that is exactly the set point.
    fallback_interval : int
        The interval that goes with any status but OK.
    """

    plant: PlantRecord
    model: Model
    fan: Fan | None
    levels: Array
    intervals: Indices
    inputs: Array
    ultimate_bound: float
    most_miss: float
    at_setpoint: tuple[Array, int]
    fallback_interval: int = 1


def write_c(law: ShellTables, directory: str | os.PathLike[str], name: str) -> tuple[Path, Path]:
    """Write NAME.h and NAME.c, and return their paths."""
    inputs, input_counts = input_tables(law.model)
    plant, tables = law.plant, inputs | _tables(law)
    counts = {key: len(tables[key]) for key in ("facets", "vertices")}
    counts = {"shells": len(law.levels), **counts, "cones": len(tables["members"])}
    listing = Listing(
        run_time="explicit",
        plant_name=plant.name,
        dt=None if plant.dt is True else plant.dt,
        signals={"x": plant.state_labels, "u": plant.input_labels},
        summary=", ".join(f"{count} {key}" for key, count in counts.items()),
        public={"FALLBACK_INTERVAL": law.fallback_interval},
        constants={
            **{key.upper(): count for key, count in counts.items()},
            **input_counts,
            "SETPOINT_INTERVAL": law.at_setpoint[1],
            "ultimate_bound": float(law.ultimate_bound),
            "negative_weight": tolerances.NEGATIVE_WEIGHT,
            "near_cone": tolerances.NEAR_CONE,
            "exact_fit": tolerances.EXACT_FIT,
            "most_miss": law.most_miss,
        },
        tables=tables,
    )
    listing = with_observer(listing, plant, law.model.state_origin, law.model.input_origin)
    if (size := listing.nbytes) > MOST_BYTES:
        shells = "Use fewer shells. " if 2 * tables["inputs"].nbytes > size else ""
        raise ValueError(
            f"the C tables would take {size:,} bytes, but at most {MOST_BYTES:,} are written. "
            f"{shells}{_SMALLER}"
        )
    return write_files(listing, directory, name)


def _tables(law: ShellTables) -> dict[str, Table]:
    """Return the constant arrays by their names in C."""
    fan, model = law.fan, law.model
    if fan is None:
        raise ValueError(
            f"the domain, with {law.inputs.shape[1] - 1:,} vertices in {model.nstates} dimensions, "
            f"is too complex for C tables: in Python each decision solves an LP. {_SMALLER}"
        )
    # Within each facet the widest cones come first, since the search ends at the first that fits.
    owners = np.repeat(np.arange(len(fan.facets)), np.diff(fan.starts))
    order = np.lexsort((np.linalg.slogdet(fan.inverses)[1], owners))
    return {
        "state_origin": model.state_origin,
        "state_scale": model.state_scale,
        "setpoint_input": law.at_setpoint[0],
        "edges": law.levels * (1 + tolerances.BOUNDARY),
        "intervals": compact(law.intervals),
        "facets": fan.facets,
        "starts": compact(fan.starts),
        "vertices": fan.vertices,
        "members": compact(fan.simplices[order]),
        "inverses": fan.inverses[order],
        "weight_errors": fan.weight_errors[order],
        "inputs": law.inputs * model.input_scale,
    }
