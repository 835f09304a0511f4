"""An observer's default gain, chosen so that a set can exist behind it.

A set must withstand the observer's largest correction at every sample, which grows with the gain,
and keep clear of the limits by its error, which grows as the gain falls. The share of the limits
that the best tube takes weighs both, and takes milliseconds to find.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import DesignError, NoRobustSet
from ...geometry.polyhedron import Polyhedron
from ...lp.work import budget
from ...model.centre import centre_of
from ...model.observer import kalman_gain
from ...model.past_inputs import common_delay, without_delay
from ...model.record import PlantRecord
from ...model.scaled import MOST_INPUTS, MOST_STATES
from ...progress import SilentBar
from ..request import Request
from ..tube_design import MOST_SHARE
from .search import SetSearch, work_scale

#: The Kalman gains for these multiples of the noise are tried, from the quickest to the slowest.
_NOISE_FACTORS = 2.0 ** np.arange(-2, 7)

#: A gain is as good as the best if its tube takes at most this multiple of the best one's share.
_NEARLY = 1.05

#: The yardsticks of work for the whole choice, and for an exact set behind the first gain.
_WORK, _EXACT_WORK = 40, 10

#: The contraction for which gains are compared. It asks for little more than invariance.
_CONTRACTION = 0.9999


def with_room(plant: PlantRecord) -> PlantRecord:
    """Return the plant as it is if its gain leaves room for a set, or else with one that does."""
    undelayed = without_delay(plant, common_delay(plant))
    is_limited = np.isfinite(plant.joint_limits.h).any()
    if not is_limited or undelayed.nstates > MOST_STATES or plant.ninputs > MOST_INPUTS:
        return plant
    assert plant.observer is not None
    noise, _, first = sensor = plant.observer
    shares, sensors = [], []
    with budget(_WORK * work_scale(*undelayed.B.shape)), suppress(DesignError):
        if not _share(undelayed) >= MOST_SHARE:
            return plant
        for factor in _NOISE_FACTORS:
            gain = kalman_gain(undelayed, Polyhedron(noise.H, factor * noise.h), first)
            sensors.append(sensor._replace(gain=gain))
            shares.append(
                np.nan_to_num(_share(replace(undelayed, observer=sensors[-1])), nan=np.inf)
            )
    if min(shares, default=np.inf) >= MOST_SHARE:
        return plant
    with budget(_EXACT_WORK), suppress(DesignError):  # A tube is not the only kind of set.
        if _search(undelayed).exact_set([1 + plant.retries]):
            return plant
    most = min(_NEARLY * min(shares), (min(shares) + MOST_SHARE) / 2)
    return replace(plant, observer=sensors[np.argmax(np.array(shares) <= most)])


def _share(plant: PlantRecord) -> float:
    """Return the share of the limits that the best tube takes behind the plant's observer."""
    with suppress(DesignError, NoRobustSet):
        return _search(plant).tube_share(1 + plant.retries)
    return np.inf


def _search(plant: PlantRecord) -> SetSearch:
    centre = centre_of(plant, None).equilibrium
    request = Request(_CONTRACTION, np.zeros((0, plant.nstates)), 1.0, centre)
    return SetSearch(request.model(plant), request, "auto", "lifted", SilentBar())
