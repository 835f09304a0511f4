"""What a plant declares about its sensors and its observer.

A look is a sample at which a run knows a sensor's reading to within its deadband.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask, each_signal
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron, support
from .error_bounds import Image

#: No sensor may go unseen for more samples than this.
MOST_GAP = 5000


#: The arguments of a sensor that reports at every sample.
_USUAL = {"deadband": 0.0, "period": 1.0, "heartbeat": np.inf, "missed": 0.0}


class Reporting(NamedTuple):
    """The arguments of `with_observer`, with an entry for each output. No heartbeat is infinity."""

    deadband: Array
    period: Array
    heartbeat: Array
    missed: Array

    @property
    def silence(self) -> Array:
        """How near to its last report a silent sensor's reading is, or 0 if that tells nothing."""
        return self.deadband * (self.missed == 0)

    @property
    def longest(self) -> Array:
        """The most samples between two reports that arrive."""
        return (self.missed + 1) * np.where(self.deadband > 0, self.heartbeat, self.period)

    @property
    def gaps(self) -> Array:
        """The most samples from one look to the next."""
        return np.where(self.silence > 0, self.period, self.longest)

    def reports(self, readings: Array, last: Array, age: Array) -> Mask:
        """Tell which sensors report, so many samples after their last reports."""
        is_still = (np.abs(readings - last) <= self.deadband) & (self.deadband > 0)
        return (age % self.period == 0) & (~is_still | (age >= self.heartbeat))

    def widened(self, noise: Polyhedron, more: Array | float = 0.0) -> Polyhedron:
        """Return a box of the noise at a look, and so much `more` on each side."""
        image, axes = Image.of(np.eye(len(self.period)), noise), np.eye(len(self.period))
        more = more + self.silence
        return Polyhedron.from_bounds(-image.support(-axes) - more, image.support(axes) + more)

    def described(self, labels: Sequence[str]) -> list[str]:
        """Return a line for each sensor."""
        rows = (zip(_USUAL.items(), row, strict=True) for row in np.transpose(self))
        words = ([f"{key} {each:g}" for (key, plain), each in row if each != plain] for row in rows)
        return [f"{name}: {', '.join(row)}" for name, row in zip(labels, words, strict=True) if row]


class Sensor(NamedTuple):
    """The set of v in y = Cx + Du + v, the gain L, and the set of the first x - x̂.

    The last two of those cover the plant's own states only. With no set for the first error, it is
    any that can be reached from zero. `noise_std` has NaN for an output whose noise is not
    Gaussian. `reporting` is None if every sensor reports at every sample.
    """

    noise_bounds: Polyhedron
    gain: Array
    initial_error_bounds: Polyhedron | None
    noise_std: Array | None = None
    reporting: Reporting | None = None

    @property
    def noise_at_looks(self) -> Polyhedron:
        """The set of the error with which a run knows the outputs, where it knows them at all."""
        return self.reporting.widened(self.noise_bounds) if self.reporting else self.noise_bounds


def refuse_state_noise(noise: Polyhedron, labels: Sequence[str]) -> None:
    """Raise if any state has noise, which a plant with an observer cannot have."""
    axes = np.eye(len(labels))
    noisy = np.flatnonzero((support(noise, axes) != 0) | (support(noise, -axes) != 0)).tolist()
    if noisy:
        raise DesignError(
            f"the plant has noise_bounds on its states ({', '.join(labels[i] for i in noisy)}), "
            "but with an observer the sensor reads the outputs and sends its estimate. Leave out "
            "the plant's noise_bounds, and give the outputs' noise to with_observer."
        )


def read_reporting(labels: Sequence[str], **given: object) -> Reporting | None:
    """Check the four arguments. Return None if every sensor reports at every sample."""
    read = Reporting(*(each_signal(given[key], labels, key, _USUAL[key]) for key in _USUAL))
    for label, (deadband, period, heartbeat, missed), gap in zip(
        labels, np.transpose(read), read.gaps if read.period.all() else read.period, strict=True
    ):
        for name, value, least in (("period", period, 1), ("missed", missed, 0)):
            if value < least or value % 1:
                raise ValueError(
                    f"{name} of {label} must be a whole number of at least {least}, but is "
                    f"{value:g}; give {max(math.ceil(value), least)}"
                )
        if heartbeat < np.inf and (heartbeat < period or heartbeat % period):
            raise ValueError(
                f"heartbeat of {label} must be a whole multiple of its period of {period:g} "
                f"samples, but is {heartbeat:g}; "
                f"give {max(math.ceil(heartbeat / period), 1) * period:g}"
            )
        if deadband and missed and heartbeat == np.inf:
            raise ValueError(
                f"the sensor of {label} has a deadband and may lose reports, so its silence tells "
                f"nothing; give it a heartbeat, such as {10 * period:g}, or give missed=0"
            )
        if gap > MOST_GAP:
            raise ValueError(
                f"the sensor of {label} may go unseen for {gap:g} samples, but at most {MOST_GAP} "
                f"are allowed; give it {in_words(shorter_gap(read, labels.index(label), MOST_GAP))}"
            )
    return read if read.deadband.any() or (read.gaps > 1).any() else None


def in_words(arguments: dict[str, float]) -> str:
    return " and ".join(f"{name}={value:g}" for name, value in arguments.items())


def shorter_gap(reporting: Reporting, index: int, gap: float) -> dict[str, float]:
    """Return the arguments to change, so that a sensor's gaps are within so many samples."""
    deadband, period, _, missed = np.transpose(reporting)[index].tolist()
    if deadband and missed and (periods := gap // (missed + 1) // period):
        return {"heartbeat": periods * period}
    if not reporting.heartbeat[index] < np.inf and (most := gap // (missed + 1)):
        return {"period": most}
    most = max(gap // (missed + 1), 1)
    return {"period": most, "heartbeat": most} | ({"missed": 0} if missed >= gap else {})
