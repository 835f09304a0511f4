"""The holds on offer: what each does, and how long a guarantee can survive rounding."""

from typing import NamedTuple

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...fileformat.limits import MOST_HELD, check_count, check_work
from ...fileformat.proof import ROUNDING, TOLERANCE, refuse
from ...sets.region import Region


class Hold(NamedTuple):
    """What holding an input for some number of samples does, in scaled signals."""

    from_state: Array
    from_input: Array
    #: The limits on the way to the last sample, as in `Sample`.
    rows: Array
    tightening: Array
    #: The domain's margin for the measurement at the end.
    margin: Array
    #: A bound of the gauge of the amplified rounding errors; 0 while it is below every tolerance.
    rounding: float


def offered_holds(domain: Region, max_interval: int) -> list[Hold]:
    """Return the holds of 1, 2, ... samples, for as long as a guarantee can survive them."""
    domain.check_rounding()
    holds: list[Hold] = []
    steps = zip(domain.model.samples(), domain.margins(), domain.roundings(), strict=False)
    for sample, margin, rounding in steps:
        if len(holds) < domain.step.length:  # The domain's certificate covers these.
            rounding = 0.0
        elif rounding > tolerances.AMPLIFIED_ROUNDING or margin.min() > 2:
            break
        holds.append(Hold(*sample, margin, rounding if rounding > tolerances.ACCEPTED / 4 else 0.0))
        if len(holds) == max_interval:
            break
    return holds


def proved_holds(domain: Region, max_interval: int) -> list[Hold]:
    """Return the offered holds, after checking that the set point stays put over each."""
    check_work(max_interval * domain.margin_work, "the disturbance")
    model = domain.model
    each = model.sample_rows * (model.nstates + model.ninputs) + len(domain.step_margin)
    check_count(max_interval * each, MOST_HELD, "coefficients in its longest hold")
    holds = offered_holds(domain, max_interval)
    plant, state, held = model.plant, model.state_origin, model.input_origin
    drift = plant.A @ state + plant.B @ held + plant.affine_term(model.known_disturbance) - state
    rounding = ROUNDING * model.magnitudes
    step = (drift - np.clip(drift, -rounding, rounding)) / model.state_scale
    if step.any():
        total = step
        for hold in holds:
            if not domain.axis_gauges @ np.abs(total) <= TOLERANCE + hold.rounding:
                worst = np.abs(step).argmax()
                refuse(
                    f"the set point is no equilibrium: {plant.state_labels[worst]} changes by "
                    f"{drift[worst]:.4g} each sample"
                )
            total = model.A @ total + step
    return holds
