"""From a plant and the user's wishes to a certified set, or to the reason why there is none."""

import warnings
from dataclasses import replace

import numpy as np

from .. import tolerances
from ..errors import DesignError, NoRobustSet, stack_level
from ..model.modes import check_modes
from ..model.record import PlantRecord
from ..model.scaled import Model
from ..model.step import Step
from ..model.transforms import less_disturbed
from ..progress import progress_bar
from . import bounding
from .kinds import build
from .refusals import disturbance_error, state_error
from .region import Region
from .request import Request
from .search import Search


def design_set(
    plant: PlantRecord, request: Request, method: str, fallback: str, progress: bool | None
) -> Region:
    """Return a certified set. `fallback` is the kind that "auto" takes after the exact one."""
    model = request.model(plant)
    length = request.lengths(plant)[0]
    floor = check_modes(Step(model, length), request.contraction)

    def attempt(model: Model, request: Request) -> tuple[Region, Model, np.ndarray]:
        model, cutting = _bounded(model, length, request.contraction)
        worst = np.inf
        while True:
            search = Search(Step(model, length), request, floor, method == "exact", bar)
            region = build(search, method, fallback)
            before, worst = worst, search.worst_gauge(region)
            if worst <= 1 + tolerances.BOUNDARY:
                return region, model, cutting
            # Wider made-up bounds help only while it is they that keep a state out.
            if not cutting.any() or worst >= 0.8 * before:
                raise state_error(region, request.containing)
            model = bounding.widened(model)

    def works(share: float, bound: float) -> bool:
        milder = replace(request, ultimate_bound=bound)
        try:
            attempt(milder.model(less_disturbed(plant, share)), milder)
        except (NoRobustSet, DesignError):
            return False
        return True

    with progress_bar(progress, "contractive set", "steps") as bar:
        try:
            region, model, cutting = attempt(model, request)
        except NoRobustSet:
            raise disturbance_error(model, request, works) from None
    if cutting.any():
        region.is_maximal = False
        warnings.warn(bounding.describe_box(model, cutting), stacklevel=stack_level())
    return region


def _bounded(model: Model, length: int, contraction: float) -> tuple[Model, np.ndarray]:
    if (model.noise.support(-model.state_rows) >= 1).any():
        raise NoRobustSet
    return bounding.close(model, length, contraction)
