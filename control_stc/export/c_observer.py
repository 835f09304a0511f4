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
    gains = np.hstack([observer.F, observer.G, observer.L, observer.M])
    point = np.concatenate([state, held, plant.outputs(state, held), measured])
    terms = np.flatnonzero(gains[:own].any(axis=0) | (np.arange(len(point)) < own))
    tables: dict[str, Table] = {
        "observer_terms": compact(terms),
        "observer_point": point[terms],
        "observer_gains": gains[:own, terms],
        "observer_origin": state[:own],
        "observer_constant": (gains @ point + observer.constant - state)[:own],
    }
    if shifts := len(state) - own:
        tables["observer_sources"] = compact(gains[own:].argmax(axis=1))
    signals, public = {"y": plant.output_labels}, {"NOUTPUTS": len(plant.C)}
    if len(measured):
        signals["measured"], public["NMEASURED"] = plant.measured_labels, len(measured)
    counts = {"SIGNALS": len(point), "TERMS": len(terms), "STATES": own, "SHIFTS": shifts}
    counts["MEASURES"] = len(measured)
    return replace(
        listing,
        signals={**listing.signals, **signals},
        public={**listing.public, **public},
        constants={**listing.constants, **{f"OBSERVER_{k}": v for k, v in counts.items()}},
        tables={**listing.tables, **tables},
        additions=(*listing.additions, "observer"),
    )
