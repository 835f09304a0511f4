"""`Learner`: the contract that every way of learning the loads meets, and what they share."""

from typing import NamedTuple

from ..arrays import Array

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


def walked(belief: Belief, samples: int, jump: float) -> Belief:
    """Return the belief after more samples, in which the level's squared change was `jump`."""
    seen = min(belief.samples + FIRST_WALK_SAMPLES, WALK_MEMORY)
    walk = (belief.walk * seen + min(jump, MOST_COUNTED)) / (seen + samples)
    return belief._replace(walk=walk, updates=belief.updates + 1, samples=belief.samples + samples)
