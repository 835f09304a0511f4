"""The numbers of a run's sensor, by their names in export/c/mpc."""

import numpy as np

from .. import tolerances
from ..arrays import Array, filled
from ..export.c_gauges import mirrored
from ..export.c_text import FLOAT_ERROR, Numbers, Precision, compact
from ..geometry.polyhedron import support
from ..learning import band
from ..learning import filter as learning
from ..learning.model import LAG_VARIANCE
from ..search import messages, timetables
from ..search.cost import PRICE_SHARE
from ..search.equilibria import FIRM
from .law import TriggeredLaw
from .rounding import MOST_EXCESS, SUM_BLOCK, Rounding
from .screen import CONFIRMATIONS, FAR
from .triggered import GLITCH, OTHER_INPUT

#: Counters of samples stop here, which is beyond any silence and any memory of the statistics.
_MOST_SAMPLES = 30_000

#: In single precision, an error is a surprise only if it passes this many times its rounding.
_CLEARLY = 2.0


def channel_numbers(law: TriggeredLaw, tolerance: float) -> Numbers:
    """Return what turns the user's signals into scaled ones."""
    channel, measured = law.channel, len(law.plant.measured)
    # A change at this sample and no later one gives each sample's share of the bias.
    ahead = max(min(law.preview, channel.delay - 1), 0) if measured else 0
    pulses = np.eye((ahead + 1) * measured).reshape((ahead + 1) * measured, ahead + 1, measured)
    numbers: Numbers = {
        **channel.c_numbers(),
        "SUM_BLOCK": SUM_BLOCK,
        "MOST_SAMPLES": _MOST_SAMPLES,
        "whole_origin": law.interior_point[0],
        "held_lower": np.nan_to_num(law.input_box[0]),
        "held_upper": np.nan_to_num(law.input_box[1]),
        "measured_origin": law.plant.known_disturbance[list(law.plant.measured)],
        "wild": tolerances.WILD,
        "MEASURED": measured,
        "FORECAST_BIAS": ahead,
        "forecast_effects": np.array([*map(law.loads.forecast_bias, pulses[measured:])]),
    }
    if (bounds := law.plant.disturbance_bounds) is not None:
        axes = np.eye(len(law.plant.known_disturbance))[list(law.plant.measured)]
        sides = np.array([side * support(bounds, side * axes) for side in (-1, 1)])
        rounding = tolerance * np.abs(sides).sum(axis=0) * [[-1], [1]]
        numbers["measured_bounds"] = sides + rounding - numbers["measured_origin"]
    return numbers


def learning_numbers(law: TriggeredLaw, rounding: Rounding | None) -> Numbers:
    """Return the numbers of mpc/learning.h."""
    samples, boxes = [*law.error_boxes], [*law.error_boxes.values()]
    rows = np.array([box.from_before for box in boxes])
    bounds = np.array([np.column_stack([box.lower, box.upper]) for box in boxes])
    # The C code predicts the distance from the domain's centre, which changes only the constant.
    centre = np.concatenate([*law.interior_point, [1.0]])
    rows[:, :, -1] = rows @ centre - centre[: law.channel.own]
    errors = np.zeros(rows.shape[:2])
    if rounding:
        errors = np.array([rounding.prediction_error(each[:, :-1]) for each in rows])
    variances, walks = np.array(timetables.VARIANCES), np.array(timetables.WALKS)
    numbers: Numbers = {
        "LOADS": law.loads.count,
        "GEARED_LOADS": law.loads.geared.start,
        "STATE_ERRORS": int(law.loads.errors.start < law.loads.count),
        "NOISY": int(law.loads.is_noisy),
        "READS_ALWAYS": int(law.reads_always),
        "ERROR_MODELS": len(samples),
        "FURTHER_TIMETABLES": len(law.plannings) - 1,
        "LEAST_UPDATES": timetables.LEAST_UPDATES,
        "other_input": OTHER_INPUT,
        "glitch": GLITCH,
        "other_rounding": MOST_EXCESS,
        "error_samples": compact(samples),
        "error_rows": rows,
        "error_bounds": bounds + _CLEARLY * errors[:, :, None] * [-1, 1],
        "white_edges": np.sqrt(variances[:-1] * variances[1:]),
        "walk_edges": np.where(
            np.diff(walks), np.sqrt(walks[:-1] * walks[1:]), np.finfo(float).max
        ),
        "error_measured": np.array([box.from_measured for box in boxes]),
        "revealing": np.array([*law.revealing.values()]),
        "given_covariance": law.filter.given,
    }
    return numbers | _filter_numbers(law, rounding, samples)


def _filter_numbers(law: TriggeredLaw, rounding: Rounding | None, gaps: list[int]) -> Numbers:
    """Return the numbers of mpc/filter.h."""
    model, own, size = law.filter, law.channel.own, len(law.filter.transition)
    # A float's rounding counts as more noise, in the readings and in each prediction.
    errors = rounding.whole_error[:own] / model.scale if rounding else np.zeros(own)
    floor = np.square(_CLEARLY * errors)
    return {
        "MODES": len(model.modes) * law.filters,
        "FILTERED": size,
        "LEARNT": model.learnt.stop - own,
        "GAINS": int(law.loads.learns_gains),
        "READINGS": len(model.sensing),
        "TAPS": len(model.places),
        "tap_places": compact(model.places),
        "filter_taps": model.taps,
        "filter_transition": model.transition[:own],
        "filter_drift": model.drift,
        "filter_measured": model.on_measured,
        "filter_pushes": model.pushes + np.diag(np.pad(floor, (0, size - own))),
        "filter_sensing": model.sensing[:, :own],
        "filter_noise": model.noise + np.square(model.sensing[:, :own]) @ floor,
        "filter_sizes": model.sizes,
        "filter_rounding": 4 * size * FLOAT_ERROR if rounding else 0.0,
        "reading_scale": model.reading_scale,
        "operating_offsets": model.offsets,
        "variance_caps": model.caps,
        "mode_whites": model.whites,
        "mode_walks": model.walks,
        "mode_jumps": np.array([model.jumps / gap for gap in gaps]),
        "filter_stepping": model.stepping,
        "lag_samples": model.lag,
        "lag_variance": LAG_VARIANCE * model.lag,
        "least_move": model.least_move / (LAG_VARIANCE * model.lag),
        "move_fading": model.move_fading,
        "level_shares": model.levels,
        "white_growth": learning.WHITE_GROWTH,
        "mode_odds": model.odds,
        "mode_leavings": np.array([1 - (1 - 1 / model.durations) ** gap for gap in gaps]),
        "first_chances": model.fresh.chances,
        "first_variances": model.fresh.covariances.diagonal(0, 1, 2),
        "first_walk": learning.FIRST_WALK,
        "first_walk_samples": learning.FIRST_WALK_SAMPLES,
        "white_span": learning.WHITE_MEMORY,
        "walk_span": learning.WALK_MEMORY,
        "outlier": learning.OUTLIER,
        "far_outlier": learning.FAR_OUTLIER,
        "FIRST_SLOW": model.first_slow,
        "least_gain": learning.LEAST_GAIN,
        "most_gain": learning.MOST_GAIN,
    }


def update_numbers(law: TriggeredLaw, rounding: Rounding | None) -> Numbers:
    """Return the numbers of mpc/update.h."""
    screen, cold, rows = law.screen, law.cold_start, np.abs(law.plant.sensing.rows)
    known = law.plant.known_disturbance[law.plant.measured_columns]
    errors = _CLEARLY * rows @ rounding.whole_error if rounding else 0.0
    return _report_numbers(law) | {
        "SETTLING": law.settling,
        "GUESS_MATTERS": int(law.guess_matters),
        "CONFIRMATIONS": CONFIRMATIONS,
        "signal_origin": np.concatenate([*law.interior_point, known]),
        "innovation_bounds": np.array(law.innovation_box) + np.outer([-1, 1], errors),
        "reading_lower": screen.lower,
        "reading_upper": screen.upper,
        "reading_widths": screen.width,
        "persistence": screen.persistence,
        "follow_tolerances": screen.tolerance,
        "far_share": FAR,
        "same_input": tolerances.EQUILIBRIUM,
        "cold_covariance": cold.covariance,
        "resting_states": cold.states,
        "resting_inputs": cold.inputs,
    }


def _report_numbers(law: TriggeredLaw) -> Numbers:
    """Return the numbers of mpc/stock.h and mpc/band.h."""
    if not (reporting := law.plant.sensing.reporting):
        return {"STOCK": 0}
    own, has_heartbeat = law.channel.own, np.isfinite(reporting.heartbeat)
    return {
        "STOCK": 1,
        "silent_bands": reporting.silence,
        "report_periods": compact(reporting.period),
        "heartbeats": compact(np.where(has_heartbeat, reporting.heartbeat, 0).clip(max=2**31 - 1)),
        "look_gaps": compact(reporting.gaps),
        "own_transition": law.plant.A[:own, :own],
        "own_sensing": law.plant.C[:, :own],
        "NODES": len(band.NODES),
        "band_nodes": band.NODES,
        "band_weights": band.WEIGHTS,
        "band_tail": band.TAIL,
        "least_news": band.LEAST_NEWS,
    }


def trigger_numbers(law: TriggeredLaw, facets: Array | None, accepted: float) -> Numbers:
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


def centre_numbers(law: TriggeredLaw, precision: Precision) -> Numbers:
    """Return the numbers of mpc/centres.h."""
    equilibria, tracked, default = law.equilibria, law.objective.tracked, law.settings.setpoint
    aim, given = equilibria.aim(default), equilibria.whole(equilibria.origin[tracked])
    is_same = np.array_equal(np.isnan(given), np.isnan(default))
    balances = [aim.balance] if is_same or not tracked else [equilibria.usual, aim.balance]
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
        "rest_basis": equilibria.resting.T,
        "rest_point": balances[0].rest,
        "rest_bounds": filled(equilibria.bounds, 1.0),
        "rest_moves": np.array(moves),
        "from_outputs": balances[0].from_outputs[:, order] if tracked else np.zeros(0),
        "from_loads": np.array([balance.from_loads for balance in balances]),
        "spare_counts": compact([balance.spare for balance in balances]),
        "spare_scales": np.array(scales),
        "soft_gives": np.array(gives),
        "load_bias": law.loads.bias,
        "nearly_on_limit": tolerances.NEARLY_ON_LIMIT,
        "unnoticed": tolerances.UNNOTICED,
        "least_motion": tolerances.SLACK,
    }


def price_numbers(law: TriggeredLaw) -> Numbers:
    """Return what the price of a transient is found from."""
    return {
        "PRICE_FOLLOWS": int(law.settings.follows_transient),
        "price_share": PRICE_SHARE,
        "scaled_magnitudes": law.model.magnitudes / law.model.state_scale,
        "state_values": np.square(law.plannings[0].table.quickest.stage.root).sum(axis=0),
    }
