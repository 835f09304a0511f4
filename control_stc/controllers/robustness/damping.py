"""When a loop at rest counts as damped on a plant."""

import numpy as np

from ... import tolerances
from .linear import LinearPlant
from .loop import Poles, RestLoop

#: A swing must shrink by this factor in each half cycle. That is a damping ratio of about 0.1.
#: An estimate that adapts is at its quickest only just after a step, so it needs only the second.
_SHRINKING, _PASSING_SHRINKING = 0.73, 0.85

#: Where the loop on the declared plant, or the other plant by itself, is hardly damped, this share
#: of that damping is enough. Slowing the loop down could not give more.
_SHARE = 0.5


def is_damped(loop: RestLoop, actual: LinearPlant) -> bool:
    """Tell whether the loop is stable on this plant, and its swings die out soon enough."""
    poles, declared = loop.poles(actual), loop.declared
    if not np.abs(poles).max() < 1 - tolerances.MEMBERSHIP:
        return False
    round_trip = 1 + (max(len(actual.taps), len(declared.taps)) - 1) / loop.period
    shrinking = _PASSING_SHRINKING if loop.adapts else _SHRINKING
    if (decay := _least_decay(poles, round_trip)) >= -np.log(shrinking):
        return True
    modes = np.linalg.eigvals(actual.from_state[: actual.nstates])
    alone = modes[np.abs(modes) < 1 - tolerances.MEMBERSHIP] ** loop.period
    others = np.append(alone, loop.poles(declared))
    return decay >= _SHARE * _least_decay(others, round_trip)


def _least_decay(poles: Poles, round_trip: float) -> float:
    """Return the least logarithmic decay of a stable pole over half of its cycle.

    No feedback acts in less than a round trip, which is the delay plus one period. So a quicker
    swing gets that long to decay. It is given in periods.
    """
    angles = np.clip(np.abs(np.angle(poles)), tolerances.ROUNDING, np.pi / round_trip)
    return float((-np.log(np.abs(poles) + tolerances.TINY) * np.pi / angles).min())
