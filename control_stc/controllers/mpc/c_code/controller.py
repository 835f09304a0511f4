"""The numbers of the controller's side of `mpc`, by their names in export/c/mpc and c/search."""

import numpy as np

from .... import tolerances
from ....export.c_gauges import mirrored
from ....export.c_precision import Precision
from ....export.c_text import Numbers, compact
from ...predictive.c_search import filled
from ...predictive.objective import PRICE_SHARE
from ..decisions import FARTHEST_STATE, LevelLaw
from ..planning.centres import FIRM
from ..planning.recovery import input_rows

#: The slacks of a plan's soft rows take at most this many of the solver's unknowns.
_MOST_SLACKS = 128


def centre_numbers(law: LevelLaw, precision: Precision) -> Numbers:
    """Return the numbers of mpc/centres.h."""
    centres, tracked, default = law.centres, law.objective.tracked, law.settings.setpoint
    aim, given = centres.aim(default), np.full(len(default), np.nan)
    given[tracked] = law.outputs.origin[tracked]
    is_same = np.array_equal(np.isnan(given), np.isnan(default))
    balances = (
        [aim.balance] if is_same or not tracked else [centres.aim(given).balance, aim.balance]
    )
    moves, scales, gives = [], [], []
    for balance in balances:
        fixing, spare = np.hsplit(balance.moves, [balance.moves.shape[1] - balance.spare])
        spare = spare * precision.tolerances["spare_ease"]
        moves.append(np.hstack([fixing, spare]))
        scales.append(1 / np.abs(spare).max() if balance.spare else 1.0)
        gives.append(np.abs(law.soft.rows).max() / FIRM if law.soft else 0.0)
    # Python has the outputs in the plant's order, and C in the order of a set point.
    order = np.argsort(np.argsort(tracked))
    target = aim.target.point, [aim.target.opposite, aim.target.ultimate_bound]
    return {
        "CENTRE_MOVES": int(bool(tracked or law.loads.count)),
        "BALANCES": len(balances),
        "LEVELS": int(law.region.ultimate_bound < 1),
        "KNOTS": len(law.knots),
        "knots": compact(law.knots),
        # A design's set point that names other outputs is marked by values that none can have.
        "default_setpoint": default[tracked]
        if is_same
        else np.full(len(tracked), np.finfo(float).max),
        "default_goal": np.concatenate([aim.unloaded, *target]),
        "resting_input": law.default_target[1],
        "rest_basis": law.outputs.resting.T,
        "rest_point": balances[0].rest,
        "rest_bounds": filled(centres.bounds, 1.0),
        "rest_moves": np.array(moves),
        "from_outputs": balances[0].from_outputs[:, order] if tracked else np.zeros(0),
        "from_loads": np.array([balance.from_loads for balance in balances]),
        "spare_counts": compact([balance.spare for balance in balances]),
        "spare_scales": np.array(scales),
        "soft_gives": np.array(gives),
        "load_bias": law.loads.bias,
        "farthest_state": FARTHEST_STATE,
        "nearly_on_limit": tolerances.NEARLY_ON_LIMIT,
        "unnoticed": tolerances.UNNOTICED,
        "least_motion": tolerances.SLACK,
    }


def outlook_numbers(law: LevelLaw) -> Numbers:
    """Return the numbers of the preview, of the soft rows and of recovery."""
    model, m, measured = law.model, law.model.ninputs, len(law.plant.measured)
    weights = np.roll(law.regulators.weights, -m, axis=1)
    # A change at this sample and no later one gives each sample's share of the bias.
    ahead = min(law.preview, law.view.delay - 1) if law.view.delay and measured else 0
    pulses = np.eye((ahead + 1) * measured).reshape((ahead + 1) * measured, ahead + 1, measured)
    on_state = np.pad(model.state_rows, ((0, 0), (0, m)))
    kept = mirrored(np.vstack([model.mixed_rows, on_state])).kept
    hard = [
        np.ones(max(len(mirrored(model.input_rows).kept), 1)),
        filled(input_rows(model)[kept].astype(float)),
    ]
    numbers: Numbers = {
        "RECOVERS": 1,
        "PRICE_FOLLOWS": int(law.settings.follows_transient),
        "price_share": PRICE_SHARE,
        "scaled_magnitudes": model.magnitudes / model.state_scale,
        "state_values": np.square(law.plannings[0].table.quickest.stage.root).sum(axis=0),
        "PREVIEW": law.preview,
        "FORECAST_BIAS": ahead,
        "limit_is_hard": compact(np.concatenate(hard)),
        "cost_matrix": weights.T @ weights,
        "forecast_effects": np.array([*map(law.loads.forecast_bias, pulses[measured:])]),
    }
    numbers |= _soft_numbers(law)
    numbers["LOOKS_AHEAD"] = int(bool(law.preview or numbers["SOFT_ROWS"]))
    return numbers


def _soft_numbers(law: LevelLaw) -> Numbers:
    """Return the user's soft rows and then those of recovery, each divided by its size."""
    plannings, (n, m) = law.plannings, law.model.B.shape
    parts = plannings[0].softened
    rows = np.vstack([np.zeros((0, n + m)), *(part.rows for part in parts)])
    bounds = np.concatenate([np.zeros(0), *(part.bounds for part in parts)])
    sizes, groups = np.abs(rows).max(axis=1), law.soft.groups if law.soft else np.zeros(0, int)
    used = sizes > 0
    groups, has_limits = groups[used[: len(groups)]], len(parts) > bool(law.soft)
    checks = max(len(planning.courses.checks) for planning in plannings)
    samples, spreads = np.zeros((len(plannings), checks)), np.zeros((len(plannings), checks, 2))
    blocks = np.zeros(checks, int)
    for index, planning in enumerate(plannings):
        courses = planning.courses
        count = len(courses.checks)
        samples[index, :count], spreads[index, :count, 0] = (
            courses.checks,
            1 / np.sqrt(courses.spans),
        )
        if has_limits:
            # Each timetable weighs the rows of recovery in its own way.
            limits = planning.softened[-1]
            blocks[:count] = limits.slacks.reshape(count, -1)[:, 0]
            roots = np.sqrt(np.bincount(blocks[:count], courses.spans))[blocks[:count]]
            spreads[index, :count, 1] = parts[-1].bounds[0] / limits.bounds[0] / roots
    group_count = int(groups.max(initial=-1)) + 1
    slacks = checks * group_count + int(blocks.max()) + 1
    return {
        "SOFT_ROWS": int(used.sum()),
        "SOFT_LIMITS": len(groups),
        "SOFT_GROUPS": group_count,
        "SOFT_CHECKS": checks,
        "SOFT_SLACKS": slacks,
        "SLACK_UNKNOWNS": min(slacks, _MOST_SLACKS) if used.any() else 0,
        "soft_rows": rows[used] / sizes[used, None],
        "soft_bounds": bounds[used] / sizes[used],
        "soft_sizes": sizes[used],
        "soft_groups": compact(filled(groups)),
        "soft_blocks": compact(blocks),
        "soft_samples": compact(samples),
        "soft_spreads": spreads,
        "soft_check_counts": compact([len(planning.courses.checks) for planning in plannings]),
    }


def delay_numbers(law: LevelLaw) -> Numbers:
    """Return the limits on the samples that the inputs under way have fixed."""
    if (predictor := law.view.predictor) is None:
        return {}
    plant = predictor.undelayed
    state, held = law.view.whole(np.zeros(sum(law.model.B.shape)))
    rows, centre = plant.joint_limits.H, np.append(state[: plant.nstates], held)
    distances = plant.joint_limits.h - rows @ centre
    used = np.isfinite(distances) & rows.any(axis=1)
    return {
        "UNDELAYED": plant.nstates,
        "WAY_LIMITS": max(int(used.sum()), 1),
        "way_map": np.hstack([plant.A, plant.B]),
        "way_rows": filled(rows[used] / distances[used, None]),
        "way_bounds": filled(((predictor.bounds - rows @ centre)[:, used] / distances[used]).T).T,
    }
