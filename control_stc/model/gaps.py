"""The noise that stands in for the gaps between a sensor's looks.

Between looks the observer is fed a prediction, whose error counts as more noise. So the sets and
their proofs stay as they are. docs/sensors.rst has the proof.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError
from .discrete import DiscretePlant
from .error_bounds import Image, ObserverDynamics

#: The noise that stands in for a gap is widened by this share, which leaves room for rounding.
SPARE = 0.01

#: The rates of decay that are tried, as shares of the way from the observer's own to none.
_SLOWINGS = (0.1, 0.3, 0.6, 0.9, 0.99)

#: So are those with these logarithmic decays over the longest gap.
_DECAYS = (8.0, 4.0, 2.0, 1.0, 0.5, 0.2, 0.05, 0.01, 0.001)


class Gaps:
    """What the gaps between looks add to the noise of an observer.

    j samples after a look, a sensor's prediction is off by C (I − Aʲ) times the error at that look,
    and by what the disturbance has added since. Those rows are in `rows`, for each j of each gap.
    `looked` is the observer under the noise at a look alone.
    """

    def __init__(self, plant: DiscretePlant, looked: ObserverDynamics, gaps: Array) -> None:
        own, self._looked, self._gaps = plant.own_states, looked, gaps
        powers = [plant.C[:, :own]]
        for _ in range(int(gaps.max()) - 1):
            powers.append((powers[-1] @ plant.A[:own, :own]).clip(-1e100, 1e100))
        #: C Aʲ, with zeros beyond each sensor's gap.
        self.powers = np.array(powers) * (np.arange(len(powers))[:, None] < gaps)[:, :, None]
        self._ages, self._owners = np.nonzero(np.arange(len(powers))[:, None] < gaps)
        self.rows = (self.powers[0] - self.powers)[self._ages, self._owners]

    @cached_property
    def noise(self) -> Array:
        """How much each sensor's noise must be widened. It raises if nothing is enough."""
        looked, sides = self._looked, []
        for side in (-1, 1):
            pushes = looked.pushes[0].support(-side * self.powers)
            pushed = (pushes.cumsum(axis=0) - pushes)[self._ages, self._owners]
            sides.append(looked.error_support(side * self.rows) + pushed)
        terms = np.maximum(*sides) + (self._ages > 0) * SPARE * looked.pushes[1].radii[self._owners]
        if (found := self._closed(terms, 1.0)) is None:
            raise DesignError("the observer is too quick for the gaps between its readings")
        return found

    @property
    def spare(self) -> Array:
        """How much of that is left for rounding, at least."""
        return SPARE / 2 * (self.noise + self._looked.pushes[1].radii)

    def settling(self, rows: Array, first: Array, allowed: Array) -> int:
        """Return the samples after which what is left of an error within ±`first` is allowed.

        `allowed` is for each of the `rows` on the error. They begin with C and −C, to which
        what is left of the noise is added.
        """
        own = self._looked.own_states
        radius = np.abs(np.linalg.eigvals(self._looked.F[:own, :own])).max()
        # Long gaps need a rate whose power over a gap is still near 1.
        slow = np.exp(-np.array(_DECAYS) / self._gaps.max())
        rates = np.append(radius + (1 - radius) * np.array(_SLOWINGS), slow)
        for rate in np.sort(rates[rates >= max(rates[0], slow[0])]):
            with suppress(DesignError):
                free = self._slowed(rate, first, 0 * self._gaps).error_support(self.rows)
                if (noise := self._closed(free, rate)) is not None:
                    left = self._slowed(rate, first, noise).error_support(rows)
                    left[: 2 * len(noise)] += np.tile(noise, 2)
                    samples = math.log(max((left / allowed).max(), 1.0)) / -math.log(rate)
                    return min(math.ceil(samples + self._gaps.max()), 2**30)
        return 2**30

    def _closed(self, terms: Array, rate: float) -> Array | None:
        """Return the noise that holds these terms of the rows, and its own effect on them.

        All are divided by the `rate` to the power of the sample. It is None if that effect grows.
        """
        count, none = len(self._gaps), np.zeros(self._looked.own_states)

        def largest(values: Array) -> Array:
            found = np.zeros(count)
            np.maximum.at(found, self._owners, values / rate**self._ages)
            return found

        units = np.diag(self._gaps > 1).astype(float)
        effects = [self._slowed(rate, none, unit).error_support(self.rows) for unit in units]
        coupling = (1 + SPARE) * np.column_stack([*map(largest, effects)])
        if (
            not np.isfinite(coupling).all()
            or np.abs(np.linalg.eigvals(coupling)).max() >= 1 - tolerances.SLACK
        ):
            return None
        found = np.linalg.solve(np.eye(count) - coupling, (1 + SPARE) * largest(terms))
        return found.clip(0) if found.max() < tolerances.WILD**2 else None

    def _slowed(self, rate: float, first: Array, noise: Array) -> ObserverDynamics:
        """Return the error over the rate's powers, from boxes of the first error and the noise."""
        looked, own = self._looked, self._looked.own_states
        start, gain = Image.of(np.eye(own), None), Image.of(looked.L[:own] / rate, None)
        pushes = start, gain._replace(radii=noise)
        return replace(looked, F=looked.F / rate, first=start._replace(radii=first), pushes=pushes)
