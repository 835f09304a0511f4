"""What a longer shortest hold would cost, by which that hold is chosen before there is a set."""

import numpy as np
from scipy.linalg import null_space

from .... import tolerances
from ....model.record import PlantRecord
from ....model.scaled import Model
from ...cost import rough_cost
from ...predictive.objective import Objective, ScaledCost
from ..loads import Loads
from ..view import PlantView
from .timetables import VARIANCES, WALKS, disturbed_price, fees_for, slew_samples, unchecked_holds


def hold_cost(plant: PlantRecord, objective: Objective, model: Model, length: int) -> float:
    """Return by what factor the loop gets worse if it cannot act within so many samples.

    For a transient, that is the cost of the hold's LQR over that of the every-sample LQR, as a
    mean over the plant's states. A hold is also the time for which a step of the load can go
    unanswered, so it must be well below the best fixed rate's period. That is judged by the total,
    with the price, of four times the hold over that of twice the hold. The larger factor counts.
    """
    if objective.price == 0 and length > 1 + plant.retries:  # Nothing pays for a longer hold.
        return np.inf
    if slew_samples(model) > 1 and length > 1 + plant.retries:
        return np.inf  # The input moves once a hold, so a longer one would slow it down.
    cost = ScaledCost(
        model,
        unchecked_holds(model, 4 * length),
        rough_cost(objective.cost, model, objective.tracked),
    )
    regulators, own = cost.regulators, plant.own_states
    if (stage := regulators.steady(length)) is None:
        return np.inf
    roots = stage.root, regulators.every_sample().root
    held, best = (np.square(root).sum(axis=0)[:own] for root in roots)
    factor = float(np.mean(held / best))
    # One slow mode can dominate the cost of every state, and hide what the hold costs the others.
    steps = null_space(np.hstack([model.A - np.eye(len(model.A)), model.B]))[: len(model.A)]
    held, best = (np.square(root @ steps).sum(axis=0) + tolerances.COST_TRACE for root in roots)
    factor = max(factor, np.sqrt((held / best).max(initial=0.0)))
    if not model.disturbance or length == 1 + plant.retries:
        return factor
    stages = [regulators.steady(times * length) for times in (4, 2)]
    if None in stages:
        return np.inf
    loads = Loads(PlantView(plant, model))
    price = cost.price(objective.price, lambda: disturbed_price(model, loads, regulators))
    fees = fees_for(
        model, loads, regulators, cost.scaled(price), 4 * length, VARIANCES[2], WALKS[2]
    )
    longer, shorter = (fees.of(s, s) / s.period for s in stages if s)
    return max(factor, longer / shorter) if shorter else factor
