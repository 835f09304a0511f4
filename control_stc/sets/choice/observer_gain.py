"""An observer's default gain, chosen so that a set can exist behind it.

A set must withstand the observer's largest correction at every sample, which grows with the gain,
and keep clear of the limits by its error, which grows as the gain falls. The share of the limits
that the best tube takes weighs both, and takes milliseconds to find.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import DesignError, NoRobustSet
from ...geometry.polyhedron import Polyhedron
from ...lp.work import budget, within
from ...model.centre import centre_of
from ...model.discrete import tightened_shares
from ...model.observer import kalman_gain, slower_gains
from ...model.past_inputs import common_delay, without_delay
from ...model.record import PlantRecord
from ...model.scaled import MOST_INPUTS, MOST_STATES
from ...progress import SilentBar
from ..request import Request
from ..tube_design import MOST_SHARE
from .search import SetSearch, work_scale

#: The Kalman gains for these multiples of the noise are tried, from the quickest to the slowest.
_QUICKER, _NOISE_FACTORS = (2.0**-8, 2.0**-5), 2.0 ** np.arange(-2, 7)

#: With gaps between the readings, so are these.
_SLOWER = (2.0**8, 2.0**10, 2.0**12)

#: A gain is as good as the best if its tube takes at most this multiple of the best one's share,
#: plus the second number.
_NEARLY, _NEGLIGIBLE = 1.05, 0.02

#: The yardsticks of work for the whole choice, and for an exact set behind the first gain.
_WORK, _EXACT_WORK = 40, 10

#: The contraction for which gains are compared. It asks for little more than invariance.
_CONTRACTION = 0.9999


#: A set for `mpc` leaves this share of room on the observer's error, unless its tube would then
#: take more than the second share of a limit. What is left of a cold start or an outage soon
#: fits there.
_ROOM, _CROWDED = 0.01, 0.95


def with_chosen_gain(plant: PlantRecord) -> PlantRecord:
    """Return the plant with the quickest gain among those whose tube takes nearly the least.

    A sensor that declares only bounds keeps its Kalman gain wherever that leaves room for a set, so
    that the controllers of earlier programs decide as they did.
    """
    if (undelayed := _comparable(plant)) is None:
        return plant
    assert plant.observer is not None
    sensor = plant.observer
    noise, first = sensor.noise_at_looks, sensor.initial_error_bounds
    shares, sensors, is_plain = [], [], all(each is None for each in sensor[3:])
    with budget(_WORK * work_scale(*undelayed.B.shape)):
        if is_plain and not _share(undelayed) >= MOST_SHARE:
            return plant
        for factor in _NOISE_FACTORS if is_plain else [*_QUICKER, *_NOISE_FACTORS]:
            with suppress(DesignError):
                if is_plain:
                    gain = kalman_gain(undelayed, Polyhedron(noise.H, factor * noise.h), first)
                else:
                    gain = kalman_gain(undelayed, noise, first, factor)
                shares.append(_share(replace(undelayed, observer=sensor._replace(gain=gain))))
                sensors.append(sensor._replace(gain=gain))
        if sensor.reporting and sensor.reporting.gaps.max() > 1:
            for gain in (sensor.gain, *slower_gains(undelayed, _SLOWER)):
                sensors.append(sensor._replace(gain=gain))
                shares.append(_share(replace(undelayed, observer=sensors[-1])))
    if not is_plain:
        shares = [
            _with_error(replace(undelayed, observer=each), share)
            for each, share in zip(sensors, shares, strict=True)
        ]
    least = np.fmin.reduce(shares, initial=np.inf)
    if not least < (MOST_SHARE if is_plain else np.inf):
        return plant
    with budget(_EXACT_WORK), suppress(DesignError):  # A tube is not the only kind of set.
        if is_plain and _search(undelayed).exact_set([1 + plant.retries]):
            return plant
    most = min(_NEARLY * least + _NEGLIGIBLE * (not is_plain), max((least + MOST_SHARE) / 2, least))
    return replace(plant, observer=sensors[np.argmax(np.array(shares) <= most)])


def with_room(plant: PlantRecord) -> PlantRecord:
    """Return the plant with room on its observer's error, if it has one and can spare that."""
    if plant.observer is None:
        return plant
    undelayed = _comparable(roomy := replace(plant, room=_ROOM))
    share = None if undelayed is None else within(_WORK, partial(_share, undelayed))
    return plant if share is not None and share > _CROWDED else roomy


def _comparable(plant: PlantRecord) -> PlantRecord | None:
    """Return the plant without its delay, unless it has no limits or is too large for a tube."""
    undelayed = without_delay(plant, common_delay(plant))
    is_limited = np.isfinite(plant.joint_limits.h).any()
    is_small = undelayed.nstates <= MOST_STATES and plant.ninputs <= MOST_INPUTS
    return undelayed if is_limited and is_small else None


def _share(plant: PlantRecord) -> float:
    """Return the share of the limits that the best tube takes behind the plant's observer."""
    with suppress(DesignError, NoRobustSet):
        return _search(plant).tube_share(1 + plant.retries)
    return np.inf


def _with_error(plant: PlantRecord, share: float) -> float:
    """Return a tube's share of the limits, with what the observer's error has taken of them."""
    if not share < 1:
        return share
    taken = min(2 * tightened_shares(plant.design_plant).max(initial=0.0), 1.0)
    return float(taken + (1 - taken) * share)


def _search(plant: PlantRecord) -> SetSearch:
    centre = centre_of(plant, None).equilibrium
    request = Request(_CONTRACTION, np.zeros((0, plant.nstates)), 1.0, centre)
    return SetSearch(request.model(plant), request, "auto", "lifted", SilentBar())
