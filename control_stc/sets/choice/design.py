"""From a plant and a request to a certified set, or to the reason why there is none."""

from ...lp.work import budget
from ...model.record import PlantRecord
from ...progress import progress_bar
from ..region import Region
from ..request import Request
from .advice import refusal
from .search import DESIGN_WORK, SetSearch


def design_set(
    plant: PlantRecord, request: Request, method: str, fallback: str, progress: bool | None
) -> Region:
    """Return a certified set. `fallback` is the kind that "auto" takes after the exact one."""
    with progress_bar(progress, "contractive set", "steps") as bar:
        search = SetSearch(request.model(plant), request, method, fallback, bar)
        with budget(DESIGN_WORK * search.scale * search.patience):
            found = search.find(lengths := request.lengths(plant))
            if not found:
                raise refusal(plant, search, lengths)
        return search.finished(*found)
