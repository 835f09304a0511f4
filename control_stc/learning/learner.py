"""`Learner`: the contract that every way of learning the loads meets, and what they share."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from .. import tolerances
from ..arrays import Array, lengths
from ..export.c_text import Numbers
from ..model.channel import Channel
from .loads import Loads

#: The most errors in the estimate of the variance.
VARIANCE_MEMORY = 100.0

#: The time constant, in samples, of the constants that stand for an error of the model.
MODEL_MEMORY = 100.0

#: No error counts for more than this many declared variances. A uniform load on its bound has 3.
MOST_COUNTED = 3.0

#: The most samples over which the steps of the load are averaged.
WALK_MEMORY = 1000.0

#: Until it has seen more, a run expects the load to gain this share of its declared variance in
#: each sample, as if it had watched that for the second number of samples.
FIRST_WALK, FIRST_WALK_SAMPLES = 0.02, 200.0


class Belief(NamedTuple):
    """What has been learnt. Variances are shares of those that the declared bounds would give.

    Attributes
    ----------
    loads : array
        The measured loads at the last update, and the estimates of the others.
    white, walk : float
        The variance of the load about its level, and the variance that the level gains in a sample.
    updates, samples : float
        How many errors have been seen, and how many samples they covered.
    inner : array
        What else the learner keeps.
    """

    loads: Array
    white: float
    walk: float
    updates: float
    samples: float
    inner: Array


class LoadFilter(NamedTuple):
    """Every so many samples, the estimate d of the loads becomes ``from_loads @ d + gain @ error``.

    The error is that of the own states: their measurement less its prediction, with no load, from
    the last update. A filter that `adapts` is like this one only just after a step of the load.
    """

    samples: int
    from_loads: Array
    gain: Array
    adapts: bool = False

    @classmethod
    def still(cls, count: int, own_states: int) -> "LoadFilter":
        """Return the filter of so many loads that are not learnt."""
        return cls(1, np.eye(count), np.zeros((count, own_states)))

    def reduced(self, state_scale: Array) -> tuple["LoadFilter", Array]:
        """Return the filter of η, and the basis with ``d = basis @ η``.

        A combination of the loads that no update changes stays zero. It is left out, since it
        would show as a pole at 1.
        """
        sizes = lengths(self.gain * state_scale)
        from_loads, gain = self.from_loads * sizes / sizes[:, None], self.gain / sizes[:, None]
        changes = np.hstack([from_loads - np.eye(len(gain)), gain * state_scale])
        basis = orth(changes, tolerances.NO_SLOPE) if gain.any() else gain[:, :0]
        reduced = LoadFilter(self.samples, basis.T @ from_loads @ basis, basis.T @ gain)
        return reduced, basis * sizes[:, None]


class Learner(ABC):
    """Updates a `Belief` after holds of the given lengths. Nothing learnt bears on the guarantee.

    `memory` is None for an estimate that follows a step of the load at once, and otherwise a fixed
    time constant in samples. Without `offset_free`, only the variances are learnt.
    """

    #: The belief that a run starts with.
    fresh: Belief

    def __init__(
        self,
        channel: Channel,
        loads: Loads,
        holds: Collection[int],
        offset_free: bool,
        memory: float | None,
    ) -> None:
        self.channel, self.loads, self.holds = channel, loads, holds
        self.offset_free, self.memory = offset_free, memory
        self._design()

    @abstractmethod
    def _design(self) -> None:
        """Find the gains for each hold, and `fresh`."""

    @abstractmethod
    def update(self, belief: Belief, samples: int, error: Array) -> Belief:
        """Return the belief after a prediction over so many samples has missed by `error`."""

    @abstractmethod
    def quickest(self, samples: int) -> LoadFilter:
        """Return the update as it is just after a step of the load, or always with a memory."""

    @abstractmethod
    def c_numbers(self, roundings: Array) -> Numbers:
        """Return its numbers in C, given how far rounding can move each hold's prediction."""

    def with_memory(self, samples: int, memory: float | None) -> "Learner":
        """Return the same kind of learner for one length of hold, with another memory."""
        return type(self)(self.channel, self.loads, [samples], self.offset_free, memory)


def walked(belief: Belief, samples: int, jump: float) -> Belief:
    """Return the belief after more samples, in which the level's squared change was `jump`."""
    seen = min(belief.samples + FIRST_WALK_SAMPLES, WALK_MEMORY)
    walk = (belief.walk * seen + min(jump, MOST_COUNTED)) / (seen + samples)
    return belief._replace(walk=walk, updates=belief.updates + 1, samples=belief.samples + samples)
