"""A predictive law's numbers, by the names that export/c/predictive.c has for them."""

from os import PathLike
from pathlib import Path

import numpy as np

from ... import tolerances
from ...export.c_observer import with_observer
from ...export.c_precision import DOUBLE
from ...export.c_text import MOST_BYTES, Listing, Table, input_tables, write_files
from .c_search import SearchTables, filled
from .law import PredictiveLaw


def write_c(law: PredictiveLaw, directory: str | PathLike[str], name: str) -> tuple[Path, Path]:
    """Write NAME.h and NAME.c, and return their paths."""
    plant, search = law.plant, SearchTables([law.search], law.holds, DOUBLE)
    search.add_targets(law.targets, law.targets)
    basis, fit, _ = law.targets.all_named
    inputs, input_counts = input_tables(law.model)
    estimator = _estimator(law)
    (n, m), tracked = plant.B.shape, len(law.tracked())
    estimates = len(estimator.get("estimate_lower", ()))
    memory = 8 * (tracked + 2 * n + m + max(estimates, 1) + 5)
    listing = Listing(
        run_time="predictive",
        plant_name=plant.name,
        dt=None if plant.dt is True else plant.dt,
        signals={"x": plant.state_labels, "u": plant.input_labels, "setpoint": law.targets.labels},
        summary=search.summary,
        public={
            "NTRACKED": tracked,
            "NESTIMATES": max(estimates, 1),
            "FALLBACK_INTERVAL": law.shortest,
            "MEMORY_BYTES": memory,
            "STACK_BYTES": search.stack_bytes + memory,
        },
        constants={
            **search.constants,
            **input_counts,
            "STEADY_PERIOD": search.periods.index(law.search.table.steady.period),
            "FLOORS": 1,
            "GAUGES_ABOUT": 1,
            "design_bound": float(law.targets.design.ultimate_bound),
            "ESTIMATES": estimates,
            "SLANTS": len(estimator.get("slants", ())),
        },
        tables={**inputs, **search.tables, **estimator, "equilibria": basis, "output_fit": fit},
        choices={"gauge.h": search.gauge.file},
    )
    listing = with_observer(listing, plant, law.model.state_origin, law.model.input_origin)
    check_size(listing)
    return write_files(listing, directory, name)


def check_size(listing: Listing) -> None:
    """Raise if the tables and the stack together are larger than any board's memory."""
    stack = listing.public["STACK_BYTES"]
    if listing.nbytes + stack > MOST_BYTES:
        raise ValueError(
            f"the C code would take {listing.nbytes:,} bytes of tables and {stack:,} of working "
            f"memory, but at most {MOST_BYTES:,} in all are written. Design with a longer "
            "min_interval, a shorter max_interval, or fewer states."
        )


def _estimator(law: PredictiveLaw) -> dict[str, Table]:
    if (estimator := law.estimator) is None:
        return {}
    steps = [estimator.steps[interval] for interval in law.search.intervals]
    effects, gains = zip(*steps, strict=True)
    slants, widths = filled(estimator.rows), estimator.upper - estimator.lower
    return {
        "effects": np.array(effects),
        "estimate_gains": np.array(gains),
        "estimate_lower": estimator.lower,
        "estimate_upper": estimator.upper,
        "estimate_middle": estimator.middle,
        "estimate_shift": law.targets.all_named.shift,
        "slants": slants,
        "slant_bounds": filled(estimator.slack),
        "slant_tolerances": tolerances.MEMBERSHIP * np.abs(slants) @ widths,
    }
