"""What happens to a loop in one run, and at which time points."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from control import ControlDimension
from numpy.typing import NDArray

from .. import tolerances
from ..arrays import Array, Mask, finite_array
from ..model.record import PlantRecord
from .actual import ActualPlant

#: Ten million samples of a small plant already take a gigabyte.
MOST_SAMPLES = 20_000_000

_Entry = TypeVar("_Entry", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced time points, `stride` samples of length `period` apart."""

    times: Array
    stride: int
    period: float

    @classmethod
    def regular(cls, count: int, dt: float | bool) -> "Grid":
        """Return so many samples from time 0."""
        return cls(np.arange(count, dtype=float) * float(dt), 1, float(dt))

    @classmethod
    def checked(cls, timepts: object, dt: float | bool, transpose: bool = False) -> "Grid":
        """Return the user's grid, or say how it does not fit the sampling time."""
        times = finite_array(timepts, "timepts")
        times = times.T if transpose else times
        if times.ndim == 2 and len(times) == 1:
            times = times[0]
        if times.ndim != 1 or not times.size:
            raise ControlDimension(
                f"timepts must be a 1-D array of time points, but has shape {times.shape}"
            )
        if len(times) == 1:
            return cls(times, 1, float(dt))

        step = (times[-1] - times[0]) / (len(times) - 1)
        rounding = 4 * np.spacing(np.abs(times).max())
        if (
            step <= 0
            or np.abs(np.diff(times) - step).max() > 10 * tolerances.TIME_GRID * step + rounding
        ):
            raise ValueError("timepts must be increasing and equally spaced")
        if dt is True:
            return cls(times, 1, step)
        stride = round(step / dt)
        if stride < 1 or abs(step - stride * dt) > tolerances.TIME_GRID * dt + rounding:
            raise ValueError(
                f"the step of timepts, {step:.10g}, must be a multiple of the plant's sampling "
                f"time dt = {dt:.10g}; use for example np.arange(count) * plant.dt"
            )
        if stride * (len(times) - 1) > MOST_SAMPLES:
            raise ValueError(
                f"timepts spans {stride * (len(times) - 1):,} samples of dt = {dt:g}, but at most "
                f"{MOST_SAMPLES:,} can be simulated at once"
            )
        return cls(times, stride, float(dt))

    @property
    def samples(self) -> int:
        """The number of the plant's samples, both ends included."""
        return (len(self.times) - 1) * self.stride + 1

    def sample_times(self) -> Array:
        """Return the time of every sample."""
        return self.interpolated(self.times[:, None])[:, 0]

    def held(self, signal: NDArray[_Entry]) -> NDArray[_Entry]:
        """Return a signal, one time point a row, at every sample, constant between the points."""
        return np.repeat(signal, self.stride, axis=0)[: self.samples]

    def interpolated(self, signal: Array) -> Array:
        """Return a signal, one time point a row, at every sample, linear between the points."""
        if self.stride == 1:
            return signal
        slopes = np.diff(signal, axis=0, append=signal[-1:]) / self.stride
        return (
            self.held(signal) + self.held(slopes) * (np.arange(self.samples) % self.stride)[:, None]
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    """The start of a run, and its signals from outside, with one sample a row.

    Attributes
    ----------
    noise : array
        What is added to the state, or with an observer to the outputs.
    setpoints : array or None
        The values of the tracked outputs, with NaN for one that is free.
    first_error : array or None
        The first state less its estimate.
    lost : array or None
        Whether an exchange that is tried at that sample fails.
    source : PlantRecord or None
        The plant that declares the disturbances, if it is not the controller's own.
    actual : ActualPlant or None
        The plant to simulate, if it is not the declared one.
    actual_state : array or None
        Its first state, if it has other states and they were given.
    missing : array or None
        For each sensor, whether its report at that sample is lost.
    """

    grid: Grid
    initial_state: Array
    inputs: Array
    disturbances: Array
    noise: Array
    until_settled: bool = False
    setpoints: Array | None = None
    first_error: Array | None = None
    lost: Mask | None = None
    source: PlantRecord | None = None
    actual: ActualPlant | None = None
    actual_state: Array | None = None
    missing: Mask | None = None
