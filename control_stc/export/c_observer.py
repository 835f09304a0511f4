"""An observer's tables for c/observer.c."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.record import PlantRecord
from .c_text import Listing, Table, compact


def with_observer(listing: Listing, plant: PlantRecord, state: Array, held: Array) -> Listing:
    """Add NAME_observe if the plant has an observer. It works about this state and input."""
    if (observer := plant.estimator) is None:
        return listing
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
        constants={**listing.constants, **constants, "MEASURED": len(measured)},
        tables={**listing.tables, **tables},
        additions=(*listing.additions, "observer"),
    )
