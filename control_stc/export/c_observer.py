"""An observer's tables for c/observer.c, and its rounding in single precision."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..constraints import plain_bounds
from ..model.gaps import Gaps
from ..model.record import PlantRecord
from ..model.sensing import ObserverSensing
from .c_text import FLOAT_ERROR, Listing, Table, compact


def with_observer(listing: Listing, plant: PlantRecord, state: Array, held: Array) -> Listing:
    """Add NAME_observe if the plant has an observer. It works about this state and input."""
    if (observer := plant.estimator) is None:
        return replace(listing, constants={**listing.constants, "OBSERVED": 0})
    own, measured = observer.own_states, plant.known_disturbance[list(plant.measured)]
    point, outputs = np.concatenate([state, held, measured]), plant.outputs(state, held)
    sensors = np.pad(np.hstack([plant.C, plant.D]), ((0, 0), (0, len(measured))))
    gains = np.hstack([plant.A, plant.B, observer.M])
    is_used = np.vstack([gains[:own], sensors]).any(axis=0)
    terms = np.flatnonzero(is_used | (np.arange(len(point)) < own))
    tables: dict[str, Table] = {
        "observer_terms": compact(terms),
        "observer_point": point,
        "observer_outputs": outputs,
        "observer_sensors": sensors[:, terms],
        "observer_changes": (gains - np.eye(*gains.shape))[:own, terms],
        "observer_gain": observer.L[:own],
        "observer_constant": (observer.update(state, held, outputs, measured) - state)[:own],
    }
    if shifts := len(state) - own:
        tables["observer_sources"] = compact(gains[own:].argmax(axis=1))
    signals, public = {"y": plant.output_labels}, {"NOUTPUTS": len(plant.C)}
    if len(measured):
        signals["measured"], public["NMEASURED"] = plant.measured_labels, len(measured)
    counts = {"SIGNALS": len(point), "TERMS": len(terms), "STATES": own, "SHIFTS": shifts}
    constants = {f"OBSERVER_{key}": count for key, count in counts.items()}
    return replace(
        listing,
        signals={**listing.signals, **signals},
        public={**listing.public, **public},
        constants={**listing.constants, **constants, "OBSERVED": 1, "MEASURED": len(measured)},
        tables={**listing.tables, **tables},
        additions=(*listing.additions, "observer"),
    )


def estimate_rounding(plant: PlantRecord, origin: Array, reach: Array, loads: Array) -> Array:
    """Return how far the estimate in floats can be from that of an exact observer.

    The whole state and the input stay within `reach` of `origin`, and the measured disturbances
    within `loads` of their known constants.
    """
    own = plant.own_states
    if not isinstance(sensing := plant.sensing, ObserverSensing):
        return np.zeros(own)
    observer = sensing.dynamics
    sensors, gain = np.abs(np.hstack([plant.C, plant.D])), np.abs(observer.L[:own])
    outputs = np.abs(plant.outputs(*np.split(origin, [plant.nstates])))
    signals = reach + np.abs(origin)
    counts = 2 + np.count_nonzero(sensors, axis=1)
    sensed = FLOAT_ERROR * (2 * outputs + counts * (sensors @ reach) + sensors @ np.abs(origin))
    noise = np.abs(plain_bounds(sensing.fed_noise)).max(axis=0)
    innovation = sensors[:, :own] @ np.abs(observer.error_bounds).max(axis=0) + noise
    loads = loads + np.abs(plant.known_disturbance[plant.measured_columns])
    # Each sample adds a change to the estimate. Both are rounded.
    change = np.abs(
        np.hstack([plant.A - np.eye(plant.nstates), plant.B, observer.M, observer.L])[:own]
    )
    terms = change @ np.concatenate([signals, loads, innovation])
    once = (
        FLOAT_ERROR * (signals[:own] + (3 + np.count_nonzero(change, axis=1)) * terms)
        + gain @ sensed
    )
    total, power = np.zeros(own), np.eye(own)
    while (
        (term := np.abs(power) @ once) > FLOAT_ERROR * total
    ).any() and total.max() < signals.max():
        total, power = total + term, observer.F[:own, :own] @ power
    if sensing.gaps:
        _check_gaps(plant, sensing.gaps, total, once, innovation)
    return total


def _check_gaps(
    plant: PlantRecord, gaps: Gaps, total: Array, once: Array, innovation: Array
) -> None:
    """Raise unless the noise that stands in for the gaps has room for the rounding in them."""
    own, powers = plant.own_states, np.abs(gaps.powers)
    A, corrected = plant.A[:own, :own], np.abs(plant.sensing.correction) @ innovation
    # This bounds what the corrections of one gap add to the estimate.
    summed, power = np.zeros(own), np.eye(own)
    for _ in powers:
        summed, power = summed + np.abs(power) @ corrected, A @ power
    share = FLOAT_ERROR * (own + len(innovation) + 3)
    errors = powers.sum(axis=0) @ (once + share * (np.abs(A) @ summed + corrected))
    errors += 2 * powers.max(axis=0) @ total + share * (powers[0] @ summed + innovation)
    for index in np.flatnonzero(powers[1].any(axis=1) & ~(errors <= gaps.spare)):
        raise ValueError(
            "single precision cannot serve this controller: its observer gathers too much rounding "
            f'between the reports of {plant.output_labels[index]}. Use precision="double".'
        )
