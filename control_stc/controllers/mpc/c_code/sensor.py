"""The numbers of a run's sensor, by their names in export/c/mpc."""

import numpy as np

from .... import tolerances
from ....arrays import Array
from ....export.c_gauges import mirrored
from ....export.c_text import Numbers, compact
from ....geometry.polyhedron import support
from ...predictive.c_search import filled
from ..decisions import LevelLaw
from ..planning import timetables
from ..sensor import learning, trigger
from ..sensor.filters import FilterBank
from ..sensor.learning import RunningMean
from ..sensor.run import OTHER_INPUT
from .rounding import MOST_EXCESS, SUM_BLOCK, Rounding

#: Counters of samples stop here, which is beyond any silence and any memory of the statistics.
_MOST_SAMPLES = 30_000

#: In single precision, an error is a surprise only if it passes this many times its rounding.
_CLEARLY = 2.0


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
        "variance_span": learning.VARIANCE_MEMORY,
        "walk_span": learning.WALK_MEMORY,
        "first_walk": learning.FIRST_WALK,
        "first_walk_samples": learning.FIRST_WALK_SAMPLES,
        "most_counted": learning.MOST_COUNTED,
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
        "model_shares": -np.expm1(-np.array(samples) / max(learning.MODEL_MEMORY, memory or 0.0)),
        "load_span": learning.LOAD_MEMORY,
        "outlier": learning.OUTLIER,
        "step_outliers": float(learning.STEP_OUTLIERS),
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
        "past_weight": trigger.PAST_WEIGHT,
        "lookaheads": np.array([regret.weighed(0.0, 1.0, 0.0) for regret in regrets]),
        "measured_lookahead": trigger.MEASURED_LOOKAHEAD,
    }
    if (watch := law.soft_watch) and law.soft:
        used = law.soft.rows.any(axis=1)
        numbers["watched_rows"] = np.hstack([watch.on_state, watch.on_input, watch.on_loads])[used]
        numbers["watched_bounds"] = watch.bounds[used]
    return numbers
