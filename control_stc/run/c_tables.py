"""The numbers of a run's sensor, by their names in export/c/mpc."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..export.c_gauges import mirrored
from ..export.c_text import Numbers, Precision, compact
from ..geometry.polyhedron import support
from ..learning import learner, mean
from ..learning.filters import FilterBank
from ..learning.learner import MODEL_MEMORY
from ..learning.mean import RunningMean
from ..search import messages, timetables
from ..search.c_tables import filled
from ..search.cost import PRICE_SHARE
from ..search.decisions import FARTHEST_STATE, LevelLaw
from ..search.equilibria import FIRM
from ..search.recovery import input_rows
from .rounding import MOST_EXCESS, SUM_BLOCK, Rounding
from .triggered import OTHER_INPUT

#: Counters of samples stop here, which is beyond any silence and any memory of the statistics.
_MOST_SAMPLES = 30_000

#: In single precision, an error is a surprise only if it passes this many times its rounding.
_CLEARLY = 2.0

#: The slacks of a plan's soft rows take at most this many of the solver's unknowns.
_MOST_SLACKS = 128


def view_numbers(law: LevelLaw, tolerance: float) -> Numbers:
    """Return what turns the user's signals into scaled ones, and the step of one sample."""
    view, model, sample = law.view, law.model, law.holds[0]
    numbers: Numbers = {
        "DELAY": view.delay,
        "OWN_STATES": view.own,
        "PAST_INPUTS": law.plant.delay,
        "OBSERVED": int(law.plant.observer is not None),
        "SUM_BLOCK": SUM_BLOCK,
        "MOST_SAMPLES": _MOST_SAMPLES,
        "whole_origin": view.whole(np.zeros(sum(model.B.shape)))[0],
        "sample_map": np.hstack([sample.from_state, sample.from_input]),
        "held_lower": np.nan_to_num(law.input_box[0]),
        "held_upper": np.nan_to_num(law.input_box[1]),
        "measured_origin": law.plant.known_disturbance[list(law.plant.measured)],
        "wild": tolerances.WILD,
    }
    if (bounds := law.plant.disturbance_bounds) is not None:
        axes = np.eye(len(law.plant.known_disturbance))[list(law.plant.measured)]
        sides = np.array([side * support(bounds, side * axes) for side in (-1, 1)])
        rounding = tolerance * np.abs(sides).sum(axis=0) * [[-1], [1]]
        numbers["measured_bounds"] = sides + rounding - numbers["measured_origin"]
    if view.predictor:
        numbers["predictor"] = view.predictor.matrix / model.state_scale[:, None]
    return numbers


def learning_numbers(law: LevelLaw, rounding: Rounding | None) -> Numbers:
    """Return the numbers of mpc/learning.h."""
    samples, boxes = [*law.error_boxes], [*law.error_boxes.values()]
    rows = np.array([box.from_before for box in boxes])
    bounds = np.array([np.column_stack([box.lower, box.upper]) for box in boxes])
    # The C code predicts the distance from the domain's centre, which changes only the constant.
    centre = np.concatenate([*law.view.whole(np.zeros(sum(law.model.B.shape))), [1.0]])
    rows[:, :, -1] = rows @ centre - centre[: law.view.own]
    errors = np.zeros(rows.shape[:2])
    if rounding:
        errors = np.array([rounding.prediction_error(each[:, :-1]) for each in rows])
    variances, walks = np.array(timetables.VARIANCES), np.array(timetables.WALKS)
    numbers: Numbers = {
        "LOADS": law.loads.count,
        "LEARNT": len(law.loads.unmeasured),
        "LEARNS": int(law.loads.is_noisy or bool(law.loads.unmeasured)),
        "FILTERS": 0,
        "ERROR_MODELS": len(samples),
        "FURTHER_TIMETABLES": len(law.plannings) - 1,
        "LEAST_UPDATES": timetables.LEAST_UPDATES,
        "other_input": OTHER_INPUT,
        "other_rounding": MOST_EXCESS,
        "error_samples": compact(samples),
        "error_rows": rows,
        "error_bounds": bounds + _CLEARLY * errors[:, :, None] * [-1, 1],
        "white_edges": np.sqrt(variances[:-1] * variances[1:]),
        "walk_edges": np.where(
            np.diff(walks), np.sqrt(walks[:-1] * walks[1:]), np.finfo(float).max
        ),
        "variance_span": learner.VARIANCE_MEMORY,
        "walk_span": learner.WALK_MEMORY,
        "first_walk": learner.FIRST_WALK,
        "first_walk_samples": learner.FIRST_WALK_SAMPLES,
        "most_counted": learner.MOST_COUNTED,
    }
    if isinstance(law.learner, FilterBank):
        return numbers | _filter_numbers(law.learner, samples)
    return numbers | (_mean_numbers(law.learner, samples, errors) if numbers["LEARNS"] else {})


def _mean_numbers(learner: RunningMean, samples: list[int], errors: Array) -> Numbers:
    """Return the numbers of mpc/mean.h. `errors` has the rounding of each prediction."""
    effects, gains, deviations = map(
        np.array, zip(*map(learner.evidence.get, samples), strict=True)
    )
    spreads, memory = learner.loads.spreads[learner.loads.declared], learner.memory
    # Rounding alone must not look like an outlier.
    rounded = (np.abs(gains[:, : len(spreads)]) @ errors[:, :, None])[:, :, 0] / deviations
    return {
        "OFFSET_FREE": int(learner.offset_free),
        "FIXED_MEMORY": int(memory is not None),
        "load_spreads": spreads,
        "error_effects": effects,
        "error_gains": gains,
        "error_deviations": deviations,
        "error_informations": np.square(spreads / deviations),
        "least_variances": np.maximum(np.square(rounded).max(axis=1), tolerances.LEAST_VARIANCE),
        "load_shares": -np.expm1(-np.array(samples) / (memory or 1.0)),
        "model_shares": -np.expm1(-np.array(samples) / max(MODEL_MEMORY, memory or 0.0)),
        "load_span": mean.LOAD_MEMORY,
        "outlier": mean.OUTLIER,
        "step_outliers": float(mean.STEP_OUTLIERS),
    }


def _filter_numbers(learner: FilterBank, samples: list[int]) -> Numbers:
    """Return the numbers of mpc/filters.h. Filters with fewer innovations are padded with zeros."""
    filters = [learner.filters[count] for count in samples]
    numbers: Numbers = {
        "FILTERS": len(learner.modes),
        "SENSED": max(len(each.sensing) for each in filters),
        "first_chances": learner.fresh.inner[:, 0],
        "filter_whites": np.array([mode.white for mode in learner.modes]),
        "filter_walks": np.array([mode.walk for mode in learner.modes]),
    }
    for name, parts in zip(filters[0]._fields, zip(*filters, strict=True), strict=True):
        shape = np.max([part.shape for part in parts], axis=0)
        padded = [np.pad(part, np.outer(shape - part.shape, [0, 1])) for part in parts]
        numbers[f"filter_{name}"] = np.array(padded)
    return numbers


def trigger_numbers(law: LevelLaw, facets: Array | None, accepted: float) -> Numbers:
    """Return the numbers of mpc/trigger.h. `facets` are those that the gauge's tables hold."""
    regrets = [planning.regret for planning in law.plannings]
    numbers: Numbers = {
        "EVENT": int(law.is_event),
        "HAS_WITNESS": 0,
        "steady_gains": np.array([regret.gain for regret in regrets]),
        "steady_lengths": compact([regret.period for regret in regrets]),
        "regret_roots": np.array([regret.root for regret in regrets]),
        "scaled_price": float(law.scaled_price),
    }
    if (tests := law.safety) is None:
        return numbers
    kept, partners, mirrors = mirrored(tests.limits)
    upper = tests.bounds + accepted
    lower = -np.divide(upper[partners], mirrors, np.full(len(kept), np.inf), where=mirrors > 0)
    margins = tests.margins + np.zeros(len(tests.facets))
    numbers |= {
        "SILENCE": law.settings.silence,
        "INNER_FACETS": int(facets is None or not np.array_equal(facets, tests.facets)),
        "HAS_WITNESS": int(not tests.is_exact),
        "INNER_ROWS": len(tests.facets),
        "NEXT_LIMITS": max(len(kept), 1),
        "inner_facets": tests.facets,
        "inner_margins": margins,
        "inner_envelope": np.abs(tests.facets).max(axis=0),
        "largest_inner_margin": float(margins.max()),
        "next_rows": filled(tests.limits[kept]),
        "next_bounds": filled(np.nan_to_num(np.column_stack([lower, upper[kept]]))),
        "load_effects": law.loads.on_state,
        "FORECASTS": int(bool(law.preview and law.plant.measured)),
        "past_weight": messages.PAST_WEIGHT,
        "lookaheads": np.array([regret.weighed(0.0, 1.0, 0.0) for regret in regrets]),
        "measured_lookahead": messages.MEASURED_LOOKAHEAD,
    }
    if (watch := law.soft_watch) and law.soft:
        used = law.soft.rows.any(axis=1)
        numbers["watched_rows"] = np.hstack([watch.on_state, watch.on_input, watch.on_loads])[used]
        numbers["watched_bounds"] = watch.bounds[used]
    return numbers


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
