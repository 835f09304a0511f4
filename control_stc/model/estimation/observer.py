"""The public `Observer`, and the checks of the arguments of `with_observer`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from control import ControlDimension
from numpy.typing import ArrayLike
from scipy.linalg import eig

from ... import tolerances
from ...arrays import Array, as_matrix, finite_array, frozen, one_state
from ...constraints import Signals, read_bounded
from ...errors import DesignError
from ..limits import read_measured
from ..record import PlantRecord
from ..sensor import Sensor, refuse_state_noise
from .kalman import check_detectable, default_gain


class Observer:
    """The observer at a plant's sensor: ``x̂+ = A x̂ + B u + E w̄ + L (y - C x̂ - D u)``.

    Here w̄ has the present value of each measured disturbance, and the known constant of the others.
    The observer covers the plant's own states, and must run at every sample. Get one from
    `ConstrainedStateSpace.with_observer`.

    Examples
    --------
    >>> tank = stc.ConstrainedStateSpace(1, 1, 1, 0, dt=1).with_observer(0.1, gain=0.5)
    >>> tank.observer.update([2.0], u=[1.0], y=[3.0])
    array([3.5])
    """

    def __init__(self, plant: PlantRecord) -> None:
        if plant.estimator is None:
            raise TypeError("the plant has no observer; call its with_observer first")
        self._plant, self._estimator = plant, plant.estimator

    @property
    def gain(self) -> Array:
        """L, with a row for each of the plant's own states and a column for each output."""
        return frozen(self._estimator.L[: self._plant.own_states])

    @property
    def error_bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds of x - x̂, for each of the plant's own states.

        They hold at every sample, whatever the input, and are proved rather than sampled.
        """
        lower, upper = self._estimator.error_bounds
        return frozen(lower), frozen(upper)

    def update(
        self,
        estimate: ArrayLike,
        u: ArrayLike,
        y: ArrayLike,
        measured: ArrayLike | Mapping[str, float] | None = None,
    ) -> Array:
        """Return the next sample's estimate.

        Parameters
        ----------
        estimate : array_like
            This sample's estimate, of the plant's own states or of all of them.
        u : array_like
            With only the plant's own states, the input that acts on this sample. With the added
            states too, the input sent, which the added states take up.
        y : array_like
            The outputs measured at this sample.
        measured : array_like or dict, optional
            This sample's values of the plant's `measured_disturbances`, if it has any.

        Returns
        -------
        ndarray
            It has the size of `estimate`.
        """
        plant = self._plant
        held, outputs = (
            one_state(u, plant.input_labels, "u"),
            one_state(y, plant.output_labels, "y"),
        )
        given = one_state(estimate, plant.states_in(estimate, "the estimate"), "the estimate")
        whole = np.append(given, [held] * plant.delay)[: plant.nstates]
        disturbances = read_measured(measured, plant.measured_labels)
        return self._estimator.update(whole, held, outputs, disturbances)[: len(given)]

    def __repr__(self) -> str:
        states, outputs = self._plant.state_labels[: len(self.gain)], self._plant.output_labels
        return f"<Observer of {states} from {outputs}>"


def observed(plant: PlantRecord, noise: object, gain: object, first: object) -> PlantRecord:
    """Return the plant with an observer whose error stays bounded, or say why there is none."""
    own = plant.own_states
    if plant.noise_bounds:
        refuse_state_noise(plant.noise_bounds, plant.state_labels)
    noise_bounds = read_bounded(noise, Signals("noise_bounds", plant.output_labels))
    if noise_bounds is None:
        raise TypeError("an observer needs noise_bounds for the outputs; give 0 for no noise")
    first_bounds = read_bounded(first, Signals("initial_error_bounds", plant.state_labels[:own]))
    given = None if gain is None else _gain(plant, gain)
    if given is None or _slowest_mode(plant, given)[0] >= 1:
        check_detectable(plant, noise_bounds)
    L = default_gain(plant, noise_bounds, first_bounds) if given is None else given
    size, state = _slowest_mode(plant, L)
    if size >= 1:
        raise DesignError(
            f"the gain is unstable: A - LC has an eigenvalue of magnitude {size:.6g}, so the error "
            f"in {state} does not decay. Give the gain of control.dlqe, or leave it out."
        )
    return replace(plant, noise_bounds=None, observer=Sensor(noise_bounds, frozen(L), first_bounds))


def _gain(plant: PlantRecord, given: object) -> Array:
    given = as_matrix(given, plant.state_labels[: plant.own_states], plant.output_labels, "gain")
    gain, shape = finite_array(given, "gain"), (plant.own_states, len(plant.C))
    if gain.shape != shape and not (gain.ndim < 2 and 1 in shape and gain.size == max(shape)):
        raise ControlDimension(
            f"gain needs the shape {shape}, with a row for each of the states "
            f"{plant.state_labels[: shape[0]]} and a column for each of the outputs "
            f"{plant.output_labels}, but has the shape {gain.shape}"
        )
    return gain.reshape(shape)


def _slowest_mode(plant: PlantRecord, gain: Array) -> tuple[float, str]:
    """Return the spectral radius of A - LC, and the state that takes most part in that mode."""
    own = plant.own_states
    closed = plant.A[:own, :own] - gain @ plant.C[:, :own]
    values, left, right = eig(closed, left=True)
    mode = np.abs(values).argmax()
    # In a repeated mode the left and right vectors may share no state. The right one then decides.
    shares = np.abs(right[:, mode]) * (np.abs(left[:, mode]) + tolerances.NO_SLOPE)
    # For a matrix with huge entries SciPy 1.17 returns scaled eigenvalues, so NumPy gives the size.
    radius = float(np.abs(np.linalg.eigvals(closed)).max())
    # Rounding can put an eigenvalue of 1 just inside the unit circle, so a margin is added.
    return radius + tolerances.MEMBERSHIP, plant.state_labels[shares.argmax()]
