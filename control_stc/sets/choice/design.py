"""From a plant and a request to a certified set, or to the reason why there is none."""

from ...model.record import PlantRecord
from ...progress import progress_bar
from ..region import Region
from ..request import Request
from .advice import refusal
from .search import SetSearch


def design_set(
    plant: PlantRecord, request: Request, method: str, fallback: str, progress: bool | None
) -> Region:
    """Return a certified set. `fallback` is the kind that "auto" takes after the exact one."""
    with progress_bar(progress, "contractive set", "steps") as bar:
        search = SetSearch(request.model(plant), request, method, fallback, bar)
        if found := search.find(lengths := request.lengths(plant)):
            return search.finished(*found)
        raise refusal(plant, search, lengths)
