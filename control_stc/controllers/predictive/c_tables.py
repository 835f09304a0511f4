"""A predictive law's numbers, by the names that export/c/predictive.c has for them."""

from os import PathLike
from pathlib import Path

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...export.c_gauges import GaugeTables, gauge_tables, halved, mirrored, reach_of
from ...export.c_text import MOST_BYTES, Listing, Table, compact, input_tables, write_files
from ...sets.region import MOST_PLANES
from ..problem.acceptance import WIDEST
from .first_hold import MOST_CUTS
from .law import PredictiveLaw
from .plans import FLAT
from .targets import FARTHEST, REACH

#: The most rows that one plan may take for each of its unknowns, and one search in all.
_PLAN_ROWS, _SEARCH_ROWS = 20, 20_000

#: Beside its `Work`, the stack holds so many vectors of a pair's size, and this for the calls.
_VECTORS, _FRAMES = 24, 1536


def write_c(law: PredictiveLaw, directory: str | PathLike[str], name: str) -> tuple[Path, Path]:
    """Write NAME.h and NAME.c, and return their paths."""
    plant, search, gauge = law.plant, law.search, gauge_tables(law.region)
    inputs, input_counts = input_tables(law.model)
    tables = {**inputs, **gauge.tables, **_limits(law), **_targets(law), **_estimator(law)}
    tables |= _holds(law, bool(gauge.constants["FACETS"])) | _schedules(law, tables)
    counts = _counts(law, tables, gauge)
    (n, m), tracked, estimates = plant.B.shape, len(law.tracked()), max(counts["ESTIMATES"], 1)
    memory = 8 * (tracked + 2 * n + m + estimates + 5)
    variables = int(gauge.constants.get("VARIABLES", 0))
    stack = counts["WORK_BYTES"] + memory + 8 * (_VECTORS * (n + m) + tracked + 2 * variables)
    stack += _FRAMES
    listing = Listing(
        run_time="predictive",
        plant_name=plant.name,
        dt=None if plant.dt is True else plant.dt,
        signals={"x": plant.state_labels, "u": plant.input_labels, "setpoint": law.targets.labels},
        summary=f"{len(search.table.schedules)} schedules; {law.region.name} set, "
        + law.region.size(),
        public={
            "NTRACKED": tracked,
            "NESTIMATES": estimates,
            "FALLBACK_INTERVAL": law.shortest,
            "MEMORY_BYTES": memory,
            "STACK_BYTES": stack,
        },
        constants={**counts, **input_counts, **gauge.constants, **_numbers(law)},
        tables=tables,
        choices={"gauge.h": gauge.file},
    ).with_observer(plant)
    if listing.nbytes + stack > MOST_BYTES:
        raise ValueError(
            f"the C code would take {listing.nbytes:,} bytes of tables and {stack:,} of working "
            f"memory, but at most {MOST_BYTES:,} in all are written. Design with a longer "
            "min_interval, a shorter max_interval, or fewer states."
        )
    return write_files(listing, directory, name)


def _counts(law: PredictiveLaw, tables: dict[str, Table], gauge: GaugeTables) -> dict[str, int]:
    (n, m), table, periods = law.model.B.shape, law.search.table, law.search.intervals
    holds, freedoms = int(tables["lengths"].astype(int).max()), len(tables["output_fit"])
    unknowns, cuts = max(1 + holds * m, freedoms), 0 if gauge.constants["FACETS"] else MOST_CUTS
    inputs, schedules = len(_input_limits(law)), len(table.schedules)
    solver = unknowns * (unknowns + 6) + unknowns * (unknowns + 1) // 2 + 1
    posed = 3 * (n + m) + (2 + cuts) * n + len(periods) + 8
    plan = solver + holds // 2 + m + len(periods) + 3
    return {
        "RUNGS": len(periods),
        "STEADY_RUNG": periods.index(table.steady.period),
        "SCHEDULES": schedules,
        "QUICKEST": table.schedules.index(table.quickest),
        "HOLDS": holds,
        "LIMITS": len(tables["limit_rows"]),
        "INPUT_LIMITS": inputs,
        "SAMPLE_LIMITS": len(tables["limit_mirrors"]) - inputs,
        "MARGINS": tables["margins"].shape[1],
        "CHECKS": len(tables["checks"]),
        "WALLS": len(tables["walls"]),
        "EXPONENTIAL": int(law.options.exponential),
        "FREEDOMS": freedoms,
        "REST_LIMITS": len(tables["rest_limits"]),
        "CORNERS": len(law.targets.corners),
        "ESTIMATES": len(tables.get("estimate_lower", ())),
        "SLANTS": len(tables.get("slants", ())),
        "UNKNOWNS": unknowns,
        "CUTS": cuts,
        "PLANES": MOST_PLANES,
        "PLAN_ROWS": _PLAN_ROWS * unknowns,
        "FULL_SEARCH": _SEARCH_ROWS,
        "WORK_BYTES": gauge.work_bytes + 8 * (posed + plan + schedules + len(periods) // 8 + 2),
    }


def _numbers(law: PredictiveLaw) -> dict[str, float]:
    numbers = {
        "contraction": law.region.contraction,
        "ultimate_bound": law.region.ultimate_bound,
        "design_bound": law.targets.design.ultimate_bound,
        "softness": law.search.later.softness,
        "wall_reach": np.abs(law.search.later.gauge_rows).sum(axis=1).max(),
        "widest": WIDEST,
        "flat": FLAT,
        "most_reach": REACH,
        "farthest": FARTHEST,
        "boundary": tolerances.BOUNDARY,
        "accepted": tolerances.ACCEPTED,
        "broken": tolerances.BROKEN,
        # A row that no input moves can be broken by as much as the state is outside.
        "planned": tolerances.PLANNED + tolerances.BOUNDARY,
        "planned_room": tolerances.PLANNED_ROOM,
        "most_slack": tolerances.SLACK,
        "dependent": tolerances.DEPENDENT**2,
    }
    return {name: float(value) for name, value in numbers.items()}


def _filled(rows: Array, value: float = 0.0) -> Array:
    """C has no empty arrays, so a row that never binds stands in."""
    return rows if len(rows) else np.full((1, *rows.shape[1:]), value)


def _input_limits(law: PredictiveLaw) -> Array:
    return _filled(halved(law.model.input_rows)[0])


def _limits(law: PredictiveLaw) -> dict[str, Table]:
    """Return Problem 1's own rows, on U and then sample by sample."""
    model, first, later = law.model, law.search.first, law.search.later
    each = np.vstack([model.mixed_rows, np.pad(model.state_rows, ((0, 0), (0, model.ninputs)))])
    starts = [len(model.input_rows) + len(each) * index for index in range(len(first.holds))]
    on_inputs, on_samples = mirrored(model.input_rows), mirrored(each)
    rows, bounds, tightened = [], [], first.bounds - first.tightening
    for start, pairs in [(0, on_inputs), *((start, on_samples) for start in starts)]:
        rows.append(_filled(first.rows[start + pairs.kept]))
        opposite = np.where(pairs.mirrors > 0, tightened[start + pairs.partners], 1.0)
        bounds.append(_filled(np.column_stack([tightened[start + pairs.kept], opposite]), 1.0))
    walls, wall_mirrors = halved(later.gauge_rows)
    return {
        "limit_rows": np.vstack(rows),
        "limit_bounds": np.vstack(bounds),
        "limit_mirrors": np.append(_filled(on_inputs.mirrors), _filled(on_samples.mirrors)),
        "roundings": np.array([0.0, *(hold.rounding for hold in first.holds)]),
        "checks": compact([0, *later.checks]),
        "walls": walls,
        "wall_mirrors": wall_mirrors,
    }


def _holds(law: PredictiveLaw, by_facet: bool) -> dict[str, Table]:
    holds = [law.holds[period - 1] for period in law.search.intervals]
    margins = np.array([hold.margin for hold in holds], float)
    assert by_facet or margins.shape[1] == 1
    return {
        "periods": compact(law.search.intervals),
        "hold_maps": np.array([np.hstack([hold.from_state, hold.from_input]) for hold in holds]),
        "margins": margins,
    }


def _schedules(law: PredictiveLaw, limits: dict[str, Table]) -> dict[str, Table]:
    """Return the stages of all schedules, of which each schedule's first has the same index."""
    table, n = law.search.table, law.model.nstates
    places = {schedule: index for index, schedule in enumerate(table.schedules)}
    for schedule in table.schedules:
        while schedule.following:
            places.setdefault(schedule := schedule.following, len(places))
    stages = [schedule.stage for schedule in places]

    rows, inputs = np.asarray(limits["limit_rows"], float), len(_input_limits(law))
    mirrors, each = (
        np.asarray(limits["limit_mirrors"], float),
        len(limits["limit_mirrors"]) - inputs,
    )
    samples = np.append(np.zeros(inputs, int), np.arange(len(rows) - inputs) // each + 1)
    mirrors = np.append(mirrors[:inputs], np.resize(mirrors[inputs:], len(rows) - inputs))
    reaches = []
    for period, gain, correction, _ in stages:
        used = (samples <= period) & np.isin(samples, limits["checks"])
        on_state, on_input = np.hsplit(rows[used], [n])
        closed = np.hstack([on_state + on_input @ gain, on_input @ correction])
        reaches.append(reach_of(closed, mirrors[used]))

    roots = [np.linalg.qr(schedule.stage.root, "r") for schedule in table.schedules]
    plans = [schedule.planned(table.span, table.most_holds) for schedule in table.schedules]
    return {
        "fees": np.array([schedule.fee for schedule in table.schedules]),
        "roots": np.array([np.asarray(root)[np.triu_indices(n)] for root in roots]),
        "lengths": compact([*map(len, plans)]),
        "rungs": compact([law.search.intervals.index(stage.period) for stage in stages]),
        "following": compact([places[schedule.following or schedule] for schedule in places]),
        "gains": np.array([stage.gain for stage in stages]),
        "corrections": np.array([stage.correction for stage in stages]),
        "reaches": np.array(reaches),
    }


def _targets(law: PredictiveLaw) -> dict[str, Table]:
    targets = law.targets
    basis, fit, shift = targets.all_named
    sizes = 1 + np.abs(targets.origin / targets.scale)
    tables: dict[str, Table] = {
        "state_origin": law.model.state_origin,
        "state_scale": law.model.state_scale,
        "input_scale": law.model.input_scale,
        "output_origin": targets.origin,
        "output_scale": targets.scale,
        "output_rows": targets.rows,
        "output_tolerances": 10 * tolerances.EQUILIBRIUM * sizes,
        "output_fit": fit,
        "equilibria": basis,
        "rest_limits": _filled(targets.limits),
    }
    if len(targets.corners):
        tables["corner_moves"] = targets.corners @ shift.T
    return tables


def _estimator(law: PredictiveLaw) -> dict[str, Table]:
    if (estimator := law.estimator) is None:
        return {}
    effects, gains = zip(*(estimator.steps[period] for period in law.search.intervals), strict=True)
    slants, widths = _filled(estimator.rows), estimator.upper - estimator.lower
    return {
        "effects": np.array(effects),
        "estimate_gains": np.array(gains),
        "estimate_lower": estimator.lower,
        "estimate_upper": estimator.upper,
        "estimate_middle": estimator.middle,
        "estimate_shift": law.targets.all_named.shift,
        "slants": slants,
        "slant_rooms": _filled(estimator.slack),
        "slant_tolerances": tolerances.MEMBERSHIP * np.abs(slants) @ widths,
    }
