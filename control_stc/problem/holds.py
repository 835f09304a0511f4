"""The effect of holding an input for each interval, and the longest interval that is offered."""

from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..fileformat.fields import TOLERANCE, refuse
from ..fileformat.limits import MOST_HELD, check_count, check_work
from ..sets.region import Region


class Hold(NamedTuple):
    """What holding the scaled input v for j samples does to the scaled state z.

    Attributes
    ----------
    from_state, from_input : array
        The undisturbed state at the end is ``from_state @ z + from_input @ v``.
    rows, tightening : array
        The limits that sample j adds to those of a shorter hold, as in `Sample`.
    margin : array
        The domain's margin for the disturbance and noise in the measurement at the end.
    rounding : float
        A bound on the gauge of the rounding errors that the plant amplifies over the hold. It is 0
        while they are well below the solvers' tolerance.
    """

    from_state: Array
    from_input: Array
    rows: Array
    tightening: Array
    margin: Array
    rounding: float


def offered_holds(domain: Region, max_interval: int) -> list[Hold]:
    """Return the holds of 1, 2, ... samples.

    The list ends early where the amplified rounding errors grow too large, or where the
    disturbance's margin alone is far larger than the domain.
    """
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
    """Return the offered holds of a loaded file, after checking its set point.

    The set point's residual as an equilibrium adds up over a hold, and must stay within tolerance.
    """
    check_work(max_interval * domain.margin_work, "the disturbance")
    model = domain.model
    each = model.sample_rows * (model.nstates + model.ninputs) + len(domain.step_margin)
    check_count(max_interval * each, MOST_HELD, "coefficients in its longest hold")
    holds = offered_holds(domain, max_interval)
    plant, state, held = model.plant, model.state_origin, model.input_origin
    residual = plant.A @ state + plant.B @ held + plant.affine_term(model.known_disturbance) - state
    rounding = tolerances.SUM_ROUNDING * model.magnitudes
    step = (residual - np.clip(residual, -rounding, rounding)) / model.state_scale
    if step.any():
        total = step
        for hold in holds:
            if not domain.axis_gauges @ np.abs(total) <= TOLERANCE + hold.rounding:
                worst = np.abs(step).argmax()
                refuse(
                    f"the set point is no equilibrium: {plant.state_labels[worst]} changes by "
                    f"{residual[worst]:.4g} each sample"
                )
            total = model.A @ total + step
    return holds
