"""The table of the kinds of set, and the choice among them."""

from collections.abc import Callable
from typing import NamedTuple

from .. import tolerances
from ..errors import DesignError, ExactTooCostly, OverBudget
from .exact.design import exact_set
from .exact.region import ExactSet
from .lifted.design import lifted_set
from .lifted.region import LiftedSet
from .lifted.rollout import ILL_CONDITIONED
from .region import Region
from .task import SetTask
from .tube.design import tube_set
from .tube.region import TubeSet
from .vertex.design import vertex_set
from .vertex.region import VertexSet


class Kind(NamedTuple):
    """A kind's class, and what designs one for a contraction."""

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
    """Return a certified set, which may still miss a required state."""
    contraction = task.request.contraction
    if method in ("auto", "exact"):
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
