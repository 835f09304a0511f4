"""The sensors of a simulation, which report when they must, and whose reports may be lost."""

import numpy as np

from ..arrays import Array, Indices, Mask
from ..model.sensing import Sensing


class Sensors:
    """Turns the readings of each sample into what arrives of them.

    Attributes
    ----------
    excess : list
        The sample and the sensor of each loss beyond what a stock sensor declares.
    """

    def __init__(self, sensing: Sensing, missing: Mask | None, samples: int) -> None:
        self._sensing, self._missing, count = sensing, missing, len(sensing.rows)
        self._last, (self._age, self._losses) = np.full(count, np.nan), np.zeros((2, count))
        self._sent, self.excess = np.ones((samples, count), bool), list[tuple[int, int]]()

    def arriving(self, sample: int, readings: Array) -> Array:
        """Return the reports that arrive at this sample, with NaN for the others."""
        if reporting := self._sensing.reporting:
            sent = self._sent[sample] = reporting.reports(readings, self._last, self._age)
            self._last, self._age = np.where(sent, readings, self._last), 1 + self._age * ~sent
            readings = np.where(sent, readings, np.nan)
        if self._missing is not None:
            lost = self._missing[sample]
            readings[: len(lost)][lost] = np.nan
            if reporting:
                self._losses = np.where(sent, (self._losses + 1) * lost, self._losses)
                beyond = np.flatnonzero(sent & (self._losses > reporting.missed))
                self.excess += [(sample, index) for index in beyond.tolist()]
        return readings

    def reports(self, count: int) -> dict[str, Indices]:
        """Return, by output that is read, those of the first samples at which it was reported."""
        columns = self._sent[:count].T
        return dict(zip(self._sensing.outputs, map(np.flatnonzero, columns), strict=False))
