"""The wording of the errors that say why there is no set. `advice.py` finds their remedies."""

import numpy as np
from scipy.linalg import null_space

from ... import tolerances
from ...errors import DesignError, StateLeftOut, told_apart
from ...lp.solvers import solve_dense
from ...model.scaled import Model
from ...model.step import Step
from ..coverage import outer_bound
from ..kinds import KINDS
from ..region import Region
from ..request import Request, required_states

#: From this contraction on, a larger one is no remedy for a disturbance.
_NEARLY_1 = 0.9999


def small_bound_error(model: Model, asked: float, bound: float, share: float) -> DesignError:
    """Advise a larger ultimate bound, or else a share of the declared bounds, unless that is 0."""
    smaller = f", or bounds {share:g} times as large" if share else ""
    return DesignError(
        f"the ultimate bound {asked:g} is too small for this {_uncertainty(model)}. Use "
        f"ultimate_bound={bound:g}{smaller}.{_middle(model) if share else ''}"
    )


def disturbance_error(
    step: Step, contraction: float, share: float, with_auto: float
) -> DesignError:
    """Say that the disturbance or noise is too large.

    `share` of the declared bounds has a set, and `with_auto` has one if the hold may be longer.
    Either is 0 if none was found.
    """
    what = _uncertainty(step.model)
    remedies = ["widen the limits"] * (contraction > 0)
    remedies += ["raise the contraction"] * (contraction < _NEARLY_1)
    verb, them = ("are", "them") if " and " in what else ("is", "it")
    cause = f"no set with contraction {contraction:g} was found that withstands {them}"
    if shortfall := _unbalanced_load(step.model):
        cause, remedies = shortfall, ["give the input more range than that"]
    elif broken := step.outgrown_limit():
        cause = f"within a hold of {step.length} samples the state outgrows the limit {broken}"
    remedy = " or ".join(remedies)
    if share:
        remedy = (
            f"about {share:.2g} times the declared bounds would work with ultimate_bound=1; "
            f"otherwise {remedy}"
        )
    if with_auto:
        remedy += f'. With min_interval="auto", {100 * with_auto:g}% of the bounds would work'
    remedy += "." + (_middle(step.model) if share or with_auto else "")
    return DesignError(f"the {what} {verb} too large: {cause}. {remedy[0].upper()}{remedy[1:]}")


def _middle(model: Model) -> str:
    """Say about which disturbance a share of the bounds is taken, unless that is zero."""
    known = model.plant.declared.known_disturbance
    values = ", ".join(f"{value:.10g}" for value in known)
    return f" Shrink the disturbance's bounds about [{values}], not about 0." * bool(known.any())


def _unbalanced_load(model: Model) -> str | None:
    """Name the inputs that are too weak for a constant load on a mode that does not decay.

    The state then runs away, however wide its own limits are.
    """
    modes, limits, plant = np.linalg.eigvals(model.A), model.input_rows, model.plant
    most, worst = 1 - tolerances.SLACK, None
    for mode in {1.0, *modes.real[(modes.imag == 0) & (modes.real > 1)]}:
        left = null_space(model.A.T - mode * np.eye(model.nstates), rcond=tolerances.NO_SLOPE).T
        ways = np.vstack([left, -left])
        # The unknowns are the share of the input's limits that is used, and the input.
        rows = np.pad(np.vstack([ways @ model.B, 0 * model.B[:1], limits]), ((0, 0), (1, 0)))
        rows[len(ways) :, 0] = -1
        for way in ways if model.disturbance else ():
            load = sum(group[(group @ way).argmax()] for group in model.disturbance.groups)
            bounds = np.append(-ways @ load, np.zeros(1 + len(limits)))
            least = solve_dense(np.eye(rows.shape[1])[0], rows, bounds, quick=True)
            if least is not None and least.values[0] > most:
                most, worst = least.values[0], least.values[1:]
    if worst is None:
        return None
    held, H = model.input_origin + worst * model.input_scale, plant.input_constraints.H
    slack = plant.input_constraints.h - H @ model.input_origin
    row = int((H @ (worst * model.input_scale) / np.maximum(slack, tolerances.TINY)).argmax())
    needed = ", ".join(f"{plant.input_labels[i]} = {held[i]:.6g}" for i in np.flatnonzero(H[row]))
    return (
        f"the input cannot balance the worst load, which takes {needed}, within its limit "
        f"{plant.input_limit_name(row)}. Wider limits on the state cannot help"
    )


def _uncertainty(model: Model) -> str:
    """Name what the user declared as uncertain, such as "disturbance and noise"."""
    parts = [name for name in ("disturbance", "noise") if getattr(model, name)]
    parts = model.plant.declared.sensing.uncertainties(parts)
    return " and ".join(parts).replace(" and", ",", max(len(parts) - 2, 0))


def out_of_work() -> DesignError:
    """Return the refusal of a search that was stopped before it had an answer."""
    return DesignError(
        "no set was found within the work that a design may take. A slow plant needs far less with "
        "a longer min_interval. If you give both that and ultimate_bound, only one set is built"
    )


def with_advice(error: Exception, length: int, other: int, max_interval: int | None) -> DesignError:
    """Return the refusal for one hold, with the length of another that has a set."""
    longest = "" if other <= (max_interval or other) else ", and a max_interval no shorter"
    hold = "longer" if other > length else "shorter"
    return DesignError(
        f"{str(error).rstrip('.')}. A {hold} hold works with nothing else changed: use "
        f"min_interval={other}{longest}."
    )


def state_error(region: Region, request: Request, method: str) -> StateLeftOut:
    """Say how far out the worst state of `containing` is."""
    model, contraction, states = region.model, region.contraction, request.containing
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
    if least <= 1 + error_bound and method in KINDS and method != "exact":
        remedies.append('try method="auto"')
    subject = "it, with its noise," if model.noise else "it"
    return StateLeftOut(
        f"{cause} the state ({name}) of `containing`: {subject} has gauge "
        f"{told_apart(gauge, digits=7)}, so it lies {far} too far out. {', or '.join(remedies)}."
    )
