"""The table of the kinds of set, and how one set is built for one hold."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from .. import tolerances
from ..errors import DesignError, ExactTooCostly, NoRobustSet, OverBudget
from ..lp.work import budget, uncounted
from .coverage import relative_reach
from .exact import ExactSet, exact_set
from .lifted import LiftedSet
from .lifted_design import lifted_set
from .region import Region
from .request import SetTask
from .rollout import ILL_CONDITIONED
from .tube import TubeSet
from .tube_design import tube_set
from .vertex import VertexSet, vertex_set

#: The `method` of `mpc`, which users cannot give: see `_furthest`.
FURTHEST = "furthest"

#: The yardsticks that this method gives to the exact set, and to a lifted set beside a tube.
_EXACT_WORK, _LIFTED_WORK = 15, 20


class Kind(NamedTuple):
    """A kind's class, and the function that designs one for a contraction."""

    region: type[Region]
    design: Callable[[SetTask, float], Region]


def _exact(task: SetTask, contraction: float) -> Region:
    def attempt(bound: float) -> ExactSet:
        (step := task.step.against(bound)).check_steady_errors(contraction)
        return exact_set(step, contraction, task.floor, task.patient, task.bar)

    return task.choose(attempt)


KINDS = {
    "exact": Kind(ExactSet, _exact),
    "lifted": Kind(LiftedSet, lifted_set),
    "tube": Kind(TubeSet, tube_set),
    "vertices": Kind(VertexSet, vertex_set),
}


def build(task: SetTask, method: str, fallback: str) -> Region:
    """Return a certified set, which may still miss a required state.

    The method "auto" takes the exact set, or the kind `fallback` if that is too costly. The exact
    recursion proves its own last step, and `certify` proves every other kind.
    """
    contraction = task.request.contraction
    if method == FURTHEST and contraction:
        return _furthest(task)
    if method not in KINDS or method == "exact":
        try:
            return _exact(task, contraction)
        except OverBudget as reason:
            if contraction == 0:
                raise ExactTooCostly(
                    f"contraction 0 needs the exact recursion, which is over its budget: "
                    f"{reason}. Use a contraction above 0."
                ) from None
            if method == "exact":
                raise ExactTooCostly(
                    f'the exact recursion is over its budget: {reason}. Use method="auto" or '
                    'method="lifted", or method="vertices" for an explicit controller.'
                ) from None
        method = fallback
    if contraction == 0:
        raise DesignError('contraction 0 needs the exact set; use a larger one, or method="exact"')
    region = KINDS[method].design(task, contraction)
    if region.certify() > contraction + tolerances.CERTIFICATE:
        raise DesignError(ILL_CONDITIONED)
    return region


def _furthest(task: SetTask) -> Region:
    """Return the exact set if it is quick, or else the larger of the lifted and the tube set."""
    with budget(_EXACT_WORK), suppress(OverBudget):
        return _exact(task, task.request.contraction)
    task = replace(task, thrifty=True)
    if not task.step.model.is_uncertain:
        return build(task, "lifted", "lifted")
    tube = lifted = None
    with suppress(DesignError, NoRobustSet):
        tube = build(task, "tube", "tube")
    with budget(_LIFTED_WORK), suppress(DesignError, NoRobustSet):
        lifted = build(task, "lifted", "lifted")
    if not (tube and lifted):
        if region := tube or lifted:
            return region
        raise NoRobustSet
    with uncounted():
        if task.holds_required(tube) != task.holds_required(lifted):
            return min(tube, lifted, key=task.worst_gauge)
        return tube if relative_reach(tube, lifted) > 1 else lifted
