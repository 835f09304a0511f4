"""The errors that say why there is no set, and roughly what would work."""

from bisect import bisect_left
from collections.abc import Callable
from decimal import ROUND_DOWN, Context
from functools import partial

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...errors import DesignError, StateLeftOut
from ...model.step import Step
from ..coverage import outer_bound
from ..region import Region
from ..request import Request, required_states

#: The ultimate bounds that a refusal may suggest.
ADVISED_BOUNDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def disturbance_error(
    step: Step, request: Request, works: Callable[[float, float], bool]
) -> DesignError:
    """SetTask for a remedy. `works` tries a share of the declared bounds, and an ultimate bound."""
    model = step.model
    parts = [name for name in ("disturbance", "noise") if getattr(model, name)]
    if true := model.plant.source:  # The estimate's disturbance is made of these.
        first = true.observer and true.observer.initial_error_bounds
        declared = {
            "disturbance": true.disturbance_bounds,
            "output noise": True,
            "first error": first,
        }
        parts = [name for name, bounds in declared.items() if bounds]
    what = " and ".join(parts).replace(" and", ",", max(len(parts) - 2, 0))
    asked = request.ultimate_bound or 1.0
    # A larger bound gives a larger set, so bisection finds the least.
    larger = [bound for bound in ADVISED_BOUNDS if bound > asked]
    if larger and works(1.0, 1.0):
        bound = larger[bisect_left(larger, True, hi=len(larger) - 1, key=partial(works, 1.0))]
        share = float(Context(2, ROUND_DOWN).create_decimal(repr(asked / bound)))
        smaller = f", or bounds {share:g} times as large" if works(share, asked) else ""
        return DesignError(
            f"the ultimate bound {asked:g} is too small for this {what}. Use "
            f"ultimate_bound={bound:g}{smaller}."
        )
    share = next((share for share in 10.0 ** -np.arange(1, 9) if works(share, 1.0)), 0.0)
    share = next((more for more in (5 * share, 2 * share) if share and works(more, 1.0)), share)
    remedies = ["widen the limits"] * (request.contraction > 0)
    remedies += ["raise the contraction"] * (request.contraction < 1)
    remedy = " or ".join(remedies)
    if share:
        remedy = (
            f"about {share:.2g} times the declared bounds would work with ultimate_bound=1; "
            f"otherwise {remedy}"
        )
    verb, them = ("are", "them") if len(parts) > 1 else ("is", "it")
    cause = f"no set with contraction {request.contraction:g} was found that withstands {them}"
    if broken := step.outgrown_limit():
        cause = f"within a hold of {step.length} samples the state outgrows the limit {broken}"
    return DesignError(f"the {what} {verb} too large: {cause}. {remedy[0].upper()}{remedy[1:]}.")


def slower_contraction(contraction: float) -> str:
    """Return the advice to take this contraction."""
    return f"A slower contraction works with nothing else changed: use contraction={contraction}."


def slower_observer(factor: int) -> str:
    """Return the advice to take the gain that `slowed` gives."""
    return (
        "A slower observer works with nothing else changed, as its estimate jumps less: give "
        f"with_observer the `gain` that it computes for noise bounds {factor} times as large."
    )


def with_advice(error: Exception, length: int, other: int, max_interval: int | None) -> DesignError:
    """Return the refusal for one hold, with the length of another that has a set."""
    room = "" if other <= (max_interval or other) else ", and a max_interval no shorter"
    hold = "longer" if other > length else "shorter"
    return DesignError(
        f"{str(error).rstrip('.')}. A {hold} hold works with nothing else changed: use "
        f"min_interval={other}{room}."
    )


def state_error(region: Region, states: Array, method: str) -> StateLeftOut:
    """Say how far out the worst state of `containing` is."""
    model, contraction = region.model, region.contraction
    gauges = [region.state_gauges(required_states(model, state[None])).max() for state in states]
    worst, gauge = states[np.argmax(gauges)], max(gauges)
    pairs = zip(model.plant.state_labels, worst, strict=True)
    name = ", ".join(f"{label} = {value:.6g}" for label, value in pairs)

    least, error_bound = gauge, tolerances.BOUNDARY
    if not region.is_maximal:
        least = outer_bound(region.step.against(0.0), contraction).rough_gauges(
            model.scaled(worst[None])
        )[0]
        error_bound = tolerances.SLACK
    cause = "no set was found that holds"
    if least > 1 + error_bound:
        cause, gauge = f"no set with contraction {contraction:g} can hold", least
    far = f"{100 * (gauge - 1):.3g}%" if gauge < 10 else f"{gauge:.3g} times"
    remedies = ["Start nearer the set point", "widen the limits"]
    remedies += ["raise the contraction"] * (contraction < 1)
    remedies += ["raise ultimate_bound"] * (0 < region.ultimate_bound < 1)
    if least <= 1 + error_bound and method not in ("auto", "exact"):
        remedies.append('try method="auto"')
    subject = "it, with its noise," if model.noise else "it"
    return StateLeftOut(
        f"{cause} the state ({name}) of `containing`: {subject} has gauge {gauge:.7g}, so it lies "
        f"{far} too far out. {', or '.join(remedies)}."
    )
