"""What a loop needs of a controller: a run that it asks, at each sample, whether it is due."""

from typing import NamedTuple, Protocol

from ..arrays import Array, Mask
from ..model.record import PlantRecord
from ..sets.region import Region


class Reading(NamedTuple):
    """All that a controller is given at one sample, in the user's units.

    Attributes
    ----------
    state : array
        The measurement of the whole state, or the observer's estimate. For `mpc` it may leave out
        the inputs under way. A run that reads the sensors itself gets their readings instead.
    setpoint : array or None
        The values of the tracked outputs, with NaN for one that is free, and then those of the
        inputs if any is named. It has a row for this sample, and up to `Policy.preview` more for
        the next ones. The last row lasts.
    measured : array or None
        The measured disturbances, in rows like those of `setpoint`.
    applied : array or None
        What the actuator really held at the last sample, if the caller knows that.
    """

    state: Array
    setpoint: Array | None = None
    measured: Array | None = None
    applied: Array | None = None


class Action(NamedTuple):
    """What a controller does at a transmission, inside its domain or not.

    Attributes
    ----------
    input, interval, contraction
        As in `Decision`.
    gauge : float
        The measurement's gauge in the domain. It may be given as 1 for one that is inside, if a
        set point was given.
    setpoint_gauge : float
        The measurement's gauge about the set point, by which a run is seen to settle.
    guaranteed : bool
        Whether the guarantee covers this decision.
    caution : Warning or None
        A warning for the user, which a run gives once.
    """

    input: Array
    interval: int
    contraction: float
    gauge: float
    setpoint_gauge: float
    guaranteed: bool = True
    caution: Warning | None = None


class Run(Protocol):
    """A controller in one run. It never raises or warns, whatever it is given."""

    def due(self, reading: Reading) -> str | None:
        """Move on by one sample, and return the cause of a transmission now, or None."""

    def step(self, reading: Reading) -> Action:
        """Decide. With no `due` since the last step, that step's interval has passed."""

    def sleep(self) -> int:
        """Move on past the coming samples that need no `due`, and return how many they are."""

    def undelivered(self, held: Array, samples: int) -> None:
        """Take note that the last decision was lost, so `held` acts for so many more samples."""

    def memory(self) -> Array:
        """Return the run as `Policy.memory_size` numbers, from which `Policy.start` resumes it."""


class ReadingRun(Run, Protocol):
    """A run that is given the sensors' readings, with NaN for a missing one, at every sample."""

    #: The whole state that it would decide on.
    now: Array

    @property
    def overdue(self) -> Mask:
        """Which sensors have failed to give a usable reading in time."""

    def reports(self, readings: Array) -> Array:
        """Return the readings that the sensors would now report if none were lost, or NaN."""

    @property
    def coming(self) -> Array:
        """The whole state that it expects at the next sample."""


class Policy(Protocol):
    """A designed controller, which many runs and threads can share."""

    @property
    def plant(self) -> PlantRecord:
        """The declared plant, with all its added states."""

    @property
    def region(self) -> Region:
        """The domain. Its states are those that `domain_states` gives."""

    @property
    def default_target(self) -> tuple[Array, Array]:
        """The state and the input that a run with no set point aims at."""

    @property
    def interior_point(self) -> tuple[Array, Array]:
        """The state and the input at the domain's centre, strictly inside the limits."""

    @property
    def soft_limits(self) -> tuple[Array, Array] | None:
        """The lower and upper soft limits of the plant's own states, and then of its outputs."""

    @property
    def memory_size(self) -> int:
        """How many numbers a run remembers."""

    @property
    def preview(self) -> int:
        """How many samples ahead it looks at the set point and the measured disturbances."""

    def domain_states(self, states: Array) -> Array:
        """Return the plant's states, one a row, as points of the domain's space."""

    def start(self, memory: Array | None = None) -> Run:
        """Return a fresh run, or resume one. A memory of zeros is a fresh run too."""

    def start_reading(self, first: Array, memory: Array | None = None) -> ReadingRun | None:
        """Return a run that reads the sensors itself from this first estimate on, if it has one."""

    def check_start(self, state: Array) -> None:
        """Raise OutsideDomainError if the controller refuses to start from this measurement."""
