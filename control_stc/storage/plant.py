"""The plant's section of a file."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..facade import core_of
from ..fileformat import limits
from ..fileformat.fields import TOLERANCE, Fields, refuse
from ..fileformat.limits import ROWS, check_work, lp_work
from ..geometry.polyhedron import Polyhedron, support
from ..model.interface import plain_system
from ..model.limits import (
    BOUNDS,
    CONSTRAINTS,
    DisturbanceInputs,
    Point,
    disturbance_labels,
    read_limits,
    read_rate_limits,
    signals_of,
)
from ..model.observer import Observer, observed
from ..model.past_inputs import MOST_ADDED, common_delay, delayed, without_delay
from ..model.record import PlantRecord
from ..model.scaled import MOST_INPUTS, MOST_STATES
from ..model.sensor import Reporting, read_reporting
from ..system import ConstrainedStateSpace, record_of
from ..tolerances import MEMBERSHIP


def plant_fields(plant: PlantRecord) -> dict[str, object]:
    """Return the section, in plain lists so that two can be compared."""
    # A delay that would pass the limit on states is stored as a count, with the plant without it.
    delay, rates, retries = 0, plant.rate_limits, plant.retries
    if plant.nstates > MOST_STATES:
        plant = without_delay(plant, delay := common_delay(plant))
    matrix, point, named = plant.disturbance_matrix, plant.operating_point, plant.disturbance_inputs
    return {
        "name": plant.name,
        "dt": plant.dt,
        "states": plant.state_labels,
        "inputs": plant.input_labels,
        "outputs": plant.output_labels,
        **{name: getattr(plant, name).tolist() for name in "ABCD"},
        **{name: _row_fields(getattr(plant, name)) for name in CONSTRAINTS},
        "disturbance_columns": None if matrix is None else matrix.T.tolist(),
        **{name: _bounded_fields(getattr(plant, name)) for name in BOUNDS},
        "operating_point": point and {key: part.tolist() for key, part in point._asdict().items()},
        "disturbance_inputs": named and {**named._asdict(), "origin": named.origin.tolist()},
        "rate_limits": rates and _row_fields(rates),
        "retries": retries or None,
        "delay": delay or None,
        "measured_disturbances": plant.measured_columns or None,
        "observer": _observer_fields(plant),
        "noise_std": _optional(plant.observer and plant.observer.noise_std),
        "reporting": plant.sensing.reporting
        and {name: _optional(values) for name, values in plant.sensing.reporting._asdict().items()},
    }


def _observer_fields(plant: PlantRecord) -> dict[str, object] | None:
    if plant.observer is None or plant.estimator is None:
        return None
    return {
        "gain": plant.observer.gain.tolist(),
        "noise_bounds": _bounded_fields(plant.observer.noise_bounds),
        "initial_error_bounds": _bounded_fields(plant.observer.initial_error_bounds),
        "error_bounds": [side.tolist() for side in plant.estimator.error_bounds],
    }


def _optional(values: Array | None) -> list[float | None] | None:
    return (
        None
        if values is None
        else [each if np.isfinite(each) else None for each in values.tolist()]
    )


def _row_fields(region: Polyhedron) -> dict[str, object]:
    return {"H": region.H.tolist(), "h": [None if h == np.inf else h for h in region.h.tolist()]}


def _bounded_fields(region: Polyhedron | None) -> dict[str, object] | None:
    """Keep the points of a set that was given by them, since its rows only round them."""
    if region is None:
        return None
    points = region.vertices.tolist() if core_of(region).hull else None
    return {**_row_fields(region), "vertices": points}


def read_plant(fields: Fields) -> ConstrainedStateSpace:
    """Return the plant of a section."""
    states = fields.names("states", range(1, MOST_STATES + 1))
    inputs = fields.names("inputs", range(1, MOST_INPUTS + 1))
    outputs = fields.names("outputs", range(1, limits.MOST_SIGNALS + 1))
    n, m, p = len(states), len(inputs), len(outputs)
    matrix = None
    if not fields.holds("disturbance_columns", None):
        matrix = fields.array("disturbance_columns", range(1, limits.MOST_SIGNALS + 1), n).T
    signals = signals_of(states, inputs, outputs, disturbance_labels(states, matrix, None))
    sets: dict[str, Any] = {
        name: (_bounded if name in BOUNDS else _constraint)(fields, name, len(on.labels))
        for name, on in signals.items()
    }
    plant = ConstrainedStateSpace(
        fields.array("A", n, n),
        fields.array("B", n, m),
        fields.array("C", p, n),
        fields.array("D", p, m),
        _sampling_time(fields),
        name="loaded",
        states=states,
        inputs=inputs,
        outputs=outputs,
        disturbance_matrix=matrix,
        **sets,
    )
    forms = core_of(plant).forms()
    if not fields.holds("operating_point", None):
        point = fields.section("operating_point")
        forms["operating_point"] = Point(*map(point.array, Point._fields, (n, m, p)))
        point.finish()
    count = 0 if matrix is None else matrix.shape[1]
    if not fields.holds("disturbance_inputs", None):
        forms["disturbance_inputs"] = _disturbance_inputs(fields, count, m)
    if not fields.holds("measured_disturbances", None):
        if not count:
            fields.refuse("measured_disturbances", "null with no disturbance_columns")
        some = range(1, count + 1)
        forms["measured_disturbances"] = fields.indices("measured_disturbances", some, count)
    if not fields.holds("delay", None):
        steps = fields.whole("delay", MOST_ADDED // m)
        # Each past input is a state, with the input's limits.
        entries = steps * len(plant.input_constraints.h) * (n + steps * m)
        what, fewer = "coefficients in the limits on past inputs", "give fewer input_constraints"
        limits.check_count(entries, limits.MOST_ENTRIES, what, fewer)
        plant.__wrapped__ = read_limits(plant, forms)
        record = delayed(record_of(plant), steps)
        plant, forms = ConstrainedStateSpace(plain_system(record, "loaded")), record.forms()
    if not fields.holds("rate_limits", None):
        forms["rate_limits"] = read_rate_limits(_constraint(fields, "rate_limits", m), inputs)
    if not fields.holds("retries", None):
        forms["retries"] = fields.whole("retries", MOST_ADDED)
    if forms["rate_limits"] or forms["retries"]:
        last = [f"{label}@1" for label in inputs]
        if plant.state_labels[-m:] != last:
            fields.refuse("states", f"names that end with those of the past inputs, {last}")
    plant.__wrapped__ = read_limits(plant, forms)
    std = (
        None if fields.holds("noise_std", None) else fields.optional_numbers("noise_std", p, np.nan)
    )
    reporting = (
        None
        if fields.holds("reporting", None)
        else _reporting(fields.section("reporting"), plant.output_labels)
    )
    if fields.holds("observer", None):
        if std is not None or reporting:
            fields.refuse("observer", "given where there is noise_std or reporting")
    else:
        record = _observed(fields.section("observer"), record_of(plant), _optional(std), reporting)
        plant.__wrapped__ = read_limits(plant, record.forms())
    plant.name = fields.text("name")  # The constructor would refuse some assigned names.
    fields.finish()
    return plant


def _sampling_time(fields: Fields) -> float | bool:
    dt = fields.take("dt")
    if dt is not True and not (isinstance(dt, float) and 0 < dt < np.inf):
        fields.refuse("dt", f"a positive number, or true if it is unspecified, but is {dt!r:.40}")
    return dt


def _reporting(fields: Fields, labels: list[str]) -> Reporting | None:
    given = {
        key: _optional(fields.optional_numbers(key, len(labels), np.nan))
        for key in Reporting._fields
    }
    fields.finish()
    return read_reporting(labels, **given)


def _observed(
    fields: Fields, plant: PlantRecord, std: object, reporting: Reporting | None
) -> PlantRecord:
    """Return the plant with the section's observer, whose error bounds are worked out again."""
    own, p = plant.own_states, len(plant.C)
    noise = _bounded(fields, "noise_bounds", p)
    if noise is None:
        fields.refuse("noise_bounds", "a bounded set")
    first = _bounded(fields, "initial_error_bounds", own)
    plant = observed(plant, noise, fields.array("gain", own, p), first, std, reporting)
    stated = fields.array("error_bounds", 2, own)
    fields.finish()
    lower, upper = Observer(plant).error_bounds
    slack = TOLERANCE * (np.abs(lower) + np.abs(upper))
    for index in np.flatnonzero((stated[0] > lower + slack) | (stated[1] < upper - slack)):
        refuse(
            f"the observer's error in {plant.state_labels[index]} ranges from {lower[index]:.6g} "
            f"to {upper[index]:.6g}, beyond its error_bounds"
        )
    return plant


def _disturbance_inputs(plant: Fields, count: int, ninputs: int) -> DisturbanceInputs:
    if not count:
        plant.refuse("disturbance_inputs", "null with no disturbance_columns")
    fields = plant.section("disturbance_inputs")
    named = DisturbanceInputs(
        fields.names("labels", range(count, count + 1)),
        fields.indices("indices", count, count + ninputs),
        fields.array("origin", count),
    )
    fields.finish()
    return named


def _rows(fields: Fields, size: int) -> Polyhedron:
    H = fields.array("H", ROWS, size)
    return Polyhedron(H, fields.bounds("h", len(H)))


def _constraint(plant: Fields, key: str, size: int) -> Polyhedron:
    fields = plant.section(key)
    region = _rows(fields, size)
    fields.finish()
    return region


def _bounded(plant: Fields, key: str, size: int) -> Polyhedron | None:
    if plant.holds(key, None):
        return None
    fields = plant.section(key)
    region = _rows(fields, size)
    slanted = (np.count_nonzero(region.H, axis=1) > 1).any()
    if not fields.holds("vertices", None):
        points = fields.array("vertices", ROWS[1:], size)
        limits.check_hull(points, fields.place("vertices"))
        hull = Polyhedron.from_vertices(points)
        _check_same_set(region, hull, plant.place(key))
        core_of(region).hull = core_of(hull).hull
    elif slanted and not limits.surely_few_faces(*region.H.shape):
        plant.refuse(key, "a box, a hull of points, or fewer rows: its vertices are too many")
    fields.finish()
    return region


def _check_same_set(rows: Polyhedron, hull: Polyhedron, name: str) -> None:
    """Raise unless the rows and the hull of the points are the same set."""
    check_work(len(hull.h) * lp_work(rows.H.size), name)
    sizes = np.abs(hull.vertices).max(axis=0)
    sizes[sizes == 0] = sizes.max() or 1.0
    errors = TOLERANCE * np.minimum(np.ptp(hull.vertices, axis=0), sizes) + MEMBERSHIP * sizes
    for inner, outer in ((hull, rows), (rows, hull)):
        if (support(inner, outer.H) > outer.h + np.abs(outer.H) @ errors).any():
            refuse(f"the rows and the vertices of {name} are different sets")
