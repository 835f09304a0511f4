"""A run behind sensors as they are sold, which report only now and then."""

import numpy as np

from ..arrays import Array, Mask
from .memory import Standing
from .sensed import SensedRun
from .sensor import SensorLaw


class StockRun(SensedRun):
    """A `SensedRun` that knows when a silence is a look, and feeds its observer between looks.

    Attributes
    ----------
    reported, band : array
        Each sensor's last report that was accepted, and how near to it a silent reading is. The
        band is 0 where a silence tells nothing.
    silent, unlooked : array
        The samples since its last report of any kind, and since its last look.
    looked, corrections : array
        Its innovation at that look, and what all corrections since then have added to the estimate.
    is_absurd : array
        Whether its last report was refused.
    """

    remembered = (
        *SensedRun.remembered,
        "reported",
        "band",
        "silent",
        "unlooked",
        "looked",
        "corrections",
        "is_absurd",
    )

    def __init__(self, law: SensorLaw, first: Array | None, memory: Array | None = None) -> None:
        reporting = law.plant.sensing.reporting
        assert reporting is not None
        self._reporting, self._gaps, self._longest = reporting, reporting.gaps, reporting.longest
        self.reported, self.band, self.silent, self.looked = np.zeros((4, len(self._gaps)))
        self.corrections = np.zeros((len(self._gaps), law.channel.own))
        self.unlooked, self.is_absurd = self._gaps, np.zeros(len(self._gaps), bool)
        super().__init__(law, first, memory)

    @property
    def overdue(self) -> Mask:
        return self.unread & (self.is_absurd | (self.silent >= self._longest))

    def reports(self, readings: Array) -> Array:
        if self.standing is Standing.FRESH:
            return readings
        reports = self._reporting.reports(readings, self.reported, self.silent + 1)
        return np.where(reports | self.unread, readings, np.nan)

    def _advance(self) -> None:
        plant, own = self._law.plant, self._law.channel.own
        corrected = plant.sensing.correction.dot(self.innovation)
        self.corrections = self.corrections.dot(plant.A[:own, :own].T) + corrected
        super()._advance()

    def _looks(self, readings: Array, innovation: Array) -> tuple[Array, Array | None]:
        screen, reporting = self._law.screen, self._reporting
        is_silent, age = np.isnan(readings), self.silent + 1
        # A silence neither confirms an absurd reading nor refutes it.
        kept = self.streak, self.suspect, screen.persistence.dot(self.suspect_error)
        is_refused = self._screened(np.where(is_silent, screen.lower, readings), innovation, age)
        if kept[0].any():
            now = self.streak, self.suspect, self.suspect_error
            self.streak, self.suspect, self.suspect_error = np.where(is_silent, kept, now)
            self.suspect_error = self.suspect_error * (self.streak > 0)
        is_report = ~is_silent & ~is_refused
        self.is_absurd = np.where(is_silent, self.is_absurd, is_refused)
        self.reported, self.silent = np.where(is_report, readings, self.reported), age * is_silent
        self.band = np.where(is_report, reporting.silence, self.band * is_silent)
        self.band *= self.silent < reporting.heartbeat
        is_look = is_report | ((self.band > 0) & (age % reporting.period == 0))
        self.unlooked = np.minimum(self.unlooked + 1, self._gaps) * ~is_look
        self.unread = self.unlooked >= self._gaps
        return np.where(is_look, self.reported, np.nan), self.band * is_silent

    def _fed(self, innovation: Array, has_jumped: bool) -> Array:
        is_stale = np.isnan(innovation)
        self.corrections = self.corrections * (is_stale & (not has_jumped))[:, None]
        self.looked = np.where(is_stale, self.looked * (not has_jumped), innovation)
        rows = self._law.plant.sensing.rows[:, : self._law.channel.own]
        return self.looked - (rows * self.corrections).sum(axis=1)
