"""The public `Observer`, the checks of `with_observer`'s arguments, and the default Kalman gain."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
from control import ControlArgument, ControlDimension, dlqe
from numpy.typing import ArrayLike
from scipy.linalg import eig, orth
from slycot.exceptions import SlycotError, SlycotWarning

from .. import tolerances
from ..arrays import Array, as_matrix, each_signal, finite_array, frozen, one_state
from ..constraints import Signals, plain_bounds, read_bounded
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron
from .discrete import tightened_shares
from .equilibria import held_multiple
from .error_bounds import Image
from .extents import complete_sizes, effective_sizes, finite_size, pushed
from .limits import read_measured
from .past_inputs import common_delay, without_delay
from .record import PlantRecord
from .sensing import unmeasured_map
from .sensor import Reporting, Sensor, in_words, refuse_state_noise, shorter_gap
from .step import slowest_fixed_mode

#: With no disturbance, the Kalman gain would leave an error that never decays. So each state gets a
#: small process noise: one that shows in the outputs within so many samples, but at most this share
#: of the state's range.
_SAMPLES, _SHARE = 100, 1e-4

#: Gaussian noise with no bounds of its own is taken to stay within so many standard deviations.
_DEVIATIONS = 3.0

#: An output with no noise gets this share of its range, since the Riccati equation needs some.
_LEAST_NOISE = 1e-7

#: A gain is slow enough once an admissible equilibrium balances this multiple of its largest
#: correction. Where the true disturbance leaves less to spare, half of what it leaves is enough.
_AMPLE = 1.5

#: Where a gain is too quick for a sensor's gaps, those for these multiples of the noise are tried.
_DOUBTS = 4.0 ** np.arange(1, 9)

#: A gain is slow for a gap if its error falls by less than this share in it. No slower one helps.
_SLOW_FOR_GAP = 0.05

#: The noise is doubled at most so often.
_MOST_DOUBLINGS = 8

#: A slower gain is not worth an error that takes more than this share of a limit's range, and more
#: than this multiple of what it takes with the Kalman gain.
_MOST_ERROR, _MOST_GROWTH = 0.25, 1.1

#: Where a gain passes on under the first share of the filter's correction, it gets the second.
_LOST, _RESTORED = 1e-4, 0.01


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


def observed(
    plant: PlantRecord,
    noise: object,
    gain: object,
    first: object,
    std: object = None,
    reporting: Reporting | None = None,
) -> PlantRecord:
    """Return the plant with an observer whose error stays bounded, or say why there is none."""
    own = plant.own_states
    if plant.noise_bounds:
        refuse_state_noise(plant.noise_bounds, plant.state_labels)
    noise_bounds = read_bounded(noise, Signals("noise_bounds", plant.output_labels))
    deviations = None if std is None else each_signal(std, plant.output_labels, "noise_std", np.nan)
    if noise_bounds is None:
        if deviations is None or np.isnan(deviations).any():
            raise TypeError(
                f"an observer needs noise_std or noise_bounds for each of the outputs "
                f"{plant.output_labels}; give 0 for no noise"
            )
        noise_bounds = Polyhedron.from_bounds(-_DEVIATIONS * deviations, _DEVIATIONS * deviations)
    first_bounds = read_bounded(first, Signals("initial_error_bounds", plant.state_labels[:own]))
    given = None if gain is None else _gain(plant, gain)
    if given is None or _slowest_mode(plant, given)[0] >= 1:
        check_detectable(plant, noise_bounds)
    sensor = Sensor(noise_bounds, np.zeros(0), first_bounds, deviations, reporting)
    L = default_gain(plant, sensor.noise_at_looks, first_bounds) if given is None else given
    size, state = _slowest_mode(plant, L)
    if size >= 1:
        raise DesignError(
            f"the gain is unstable: A - LC has an eigenvalue of magnitude {size:.6g}, so the error "
            f"in {state} does not decay. Give the gain of control.dlqe, or leave it out."
        )
    plant = replace(plant, noise_bounds=None, observer=sensor._replace(gain=frozen(L)))
    if found := _slow_enough(plant, given is None):
        return found
    raise DesignError(_gap_refusal(plant, given is None))


def _slow_enough(plant: PlantRecord, may_slow: bool) -> PlantRecord | None:
    """Return the plant with a gain whose error stays bounded through the gaps, if any."""
    sensor = plant.observer
    assert sensor is not None
    for gain in chain([sensor.gain], slower_gains(plant, _DOUBTS if may_slow else ())):
        plant = replace(plant, observer=sensor._replace(gain=gain))
        with suppress(DesignError):
            if not sensor.reporting or plant.estimator:
                return plant
    return None


def slower_gains(plant: PlantRecord, doubts: Iterable[float]) -> Iterator[Array]:
    """Yield the Kalman gains for these multiples of the noise, until one is slow for any gap."""
    sensor = plant.observer
    assert sensor is not None and sensor.reporting
    for doubt in doubts:
        with suppress(DesignError):
            gain = kalman_gain(plant, sensor.noise_at_looks, sensor.initial_error_bounds, doubt)
            yield frozen(gain)
            if (1 - _slowest_mode(plant, gain)[0]) * sensor.reporting.gaps.max() < _SLOW_FOR_GAP:
                return


def _gap_refusal(plant: PlantRecord, may_slow: bool) -> str:
    """Name the sensors whose gaps are too long, with shorter ones that have been tried."""
    sensor, reporting = plant.observer, plant.sensing.reporting
    assert sensor is not None and reporting is not None
    gaps, most, changes = reporting.gaps, reporting.gaps.max(), {}
    while most > 1:
        most //= 2
        changes = {i: shorter_gap(reporting, i, most) for i in np.flatnonzero(gaps > most).tolist()}
        shorter = Reporting(*np.array(reporting))
        for index, values in changes.items():
            for name, value in values.items():
                getattr(shorter, name)[index] = value
        if _slow_enough(replace(plant, observer=sensor._replace(reporting=shorter)), may_slow):
            break
    advice = [
        f"{plant.output_labels[index]} may go unseen for {gaps[index]:g} samples, so give it "
        + in_words(values)
        for index, values in changes.items()
    ]
    observer = "any observer that was tried" if may_slow else "an observer with this gain"
    return (
        f"the sensors' gaps are too long for {observer}: {'; '.join(advice)}. Where all sensors "
        "share a period, you can also sample the plant at that period."
    )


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


def default_gain(plant: PlantRecord, noise: Polyhedron, first: Polyhedron | None) -> Array:
    """Return the Kalman gain, or that for more noise if the input could not follow its corrections.

    A design must withstand the largest correction at every sample, and that grows with the gain.
    """
    plant = without_delay(plant, common_delay(plant))
    best = gain = kalman_gain(plant, noise, first)
    most, wanted = 1.0, min(_AMPLE, (1 + held_multiple(plant, 2 * _AMPLE)) / 2)
    with suppress(DesignError):  # If an error leaves no room, a slower observer's leaves less.
        for doublings in range(1, _MOST_DOUBLINGS + 1):
            sensor = Sensor(noise, gain, first)
            estimate = replace(plant, noise_bounds=None, observer=sensor).design_plant
            shares = tightened_shares(estimate)
            if doublings == 1:
                most_shares = np.maximum(_MOST_ERROR, _MOST_GROWTH * shares)
            if (multiple := held_multiple(estimate, 2 * _AMPLE)) > most:
                # No set exists for a multiple up to 1, so then any error is the lesser evil.
                if most > 1 and (shares > most_shares).any():
                    break
                best, most = gain, multiple
            if multiple >= wanted:
                break
            gain = kalman_gain(plant, Polyhedron(noise.H, 2**doublings * noise.h), first)
    return best


def slowed(plant: PlantRecord, factor: float) -> PlantRecord | None:
    """Return the plant with the default gain for a multiple of its observer's noise, if any."""
    if plant.observer is None:
        return None
    noise, first = plant.observer.noise_at_looks, plant.observer.initial_error_bounds
    gain = default_gain(replace(plant, observer=None), Polyhedron(noise.H, factor * noise.h), first)
    return replace(plant, observer=plant.observer._replace(gain=gain))


def kalman_gain(
    plant: PlantRecord, noise: Polyhedron, first: Polyhedron | None, doubt: float = 1.0
) -> Array:
    """Return L for the plant's own states, for `doubt` times the noise. It follows the units."""
    own = plant.own_states
    A, C, (sizes, errors) = plant.A[:own, :own], plant.C[:, :own], _scales(plant, noise)
    shown = effective_sizes(A, C / errors[:, None], np.eye(own), max(own, _SAMPLES)) / _SAMPLES
    small = np.minimum(np.where(shown > 0, shown, np.inf), _SHARE * sizes)
    # A first error should be gone before it can grow, so it counts as spread over some samples.
    variances = small**2 + _half_ranges(first, own) ** 2 / _SAMPLES
    E = unmeasured_map(plant)
    pushes = E * _half_ranges(plant.disturbance_bounds, E.shape[1])
    Q = np.diag(variances) + pushes @ pushes.T

    # The Riccati equation is best solved in signals of the size of their errors.
    for scale in (pushed(A, np.diag(np.sqrt(np.diag(Q)))), sizes):
        scaled_A, scaled_C = A * scale / scale[:, None], C * scale / errors[:, None]
        scaled_Q = Q / scale / scale[:, None]
        scaled_Q = (scaled_Q + scaled_Q.T) / 2
        try:
            gain, P, _ = dlqe(scaled_A, np.eye(own), scaled_C, scaled_Q, doubt**2 * np.eye(len(C)))
            gain = _showing_loads(scaled_A, scaled_C, pushes / scale[:, None], gain, P)
        except (ControlArgument, SlycotError, SlycotWarning, np.linalg.LinAlgError, ValueError):
            continue
        if (
            np.isfinite(gain).all()
            and np.abs(np.linalg.eigvals(scaled_A - gain @ scaled_C)).max() < 1
        ):
            return gain * scale[:, None] / errors
    raise DesignError(
        "no Kalman gain could be computed, since the outputs barely show some mode of the plant; "
        "give `gain`, or measure more outputs"
    )


def _showing_loads(A: Array, C: Array, E: Array, gain: Array, covariance: Array) -> Array:
    """Return the gain, changed so that each constant disturbance in the outputs moves the estimate.

    The Kalman gain is A times the filter's gain, so it drops a correction that A maps to zero. A
    controller receives only the estimate, and could then never learn of that disturbance.
    """
    closed, outputs = A - gain @ C, np.eye(len(C))
    innovations = orth(C @ np.linalg.solve(np.eye(len(A)) - closed, E), tolerances.NO_SLOPE)
    filtering = covariance @ C.T @ np.linalg.pinv(C @ covariance @ C.T + outputs)
    changed = gain
    for way in np.linalg.svd(gain @ innovations)[2] @ innovations.T if innovations.size else ():
        if np.abs(gain @ way).max() < _LOST * np.abs(filtering @ way).max():
            changed = changed + _RESTORED * np.outer(filtering @ way, way)
    return changed if np.abs(np.linalg.eigvals(A - changed @ C)).max() < 1 else gain


def check_detectable(plant: PlantRecord, noise: Polyhedron) -> None:
    """Raise if a mode that no output shows does not decay."""
    own, (sizes, errors) = plant.own_states, _scales(plant, noise)
    A, C = plant.A[:own, :own] * sizes / sizes[:, None], plant.C[:, :own] * sizes / errors[:, None]
    found = slowest_fixed_mode(A.T, C.T)
    if found and abs(found[0]) > 1 - tolerances.CONTROLLABLE:
        mode, shares = found
        names = [plant.state_labels[i] for i in np.flatnonzero(shares > 0.3 * shares.max())]
        raise DesignError(
            f"the plant is undetectable: its mode of magnitude {abs(mode):.6g}, mainly in "
            f"{', '.join(names)}, does not decay, and none of the outputs {plant.output_labels} "
            f"shows it. Measure {names[0]} too, or remove that mode from the model."
        )


def _half_ranges(region: Polyhedron | None, size: int) -> Array:
    image, axes = Image.of(np.eye(size), region), np.eye(size)
    return (image.support(axes) + image.support(-axes)) / 2


def _scales(plant: PlantRecord, noise: Polyhedron) -> tuple[Array, Array]:
    """Return sizes for the own states and the outputs' noise, the same with or without a delay."""
    own, m = plant.own_states, plant.ninputs

    def known(region: Polyhedron) -> Array:
        bounds = np.array(plain_bounds(region))
        widths = np.abs(bounds[1] - bounds[0])
        return np.where(np.isfinite(widths), widths / 2, finite_size(bounds))

    A, C = plant.A[:own, :own], plant.C[:, :own]
    B = np.hstack([plant.A[:own, own:], plant.B[:own]]).reshape(own, -1, m).sum(axis=1)
    outputs, errors = known(plant.output_constraints), _half_ranges(noise, len(C))
    # An output with no limit is taken to range over a thousand times its noise.
    outputs = np.where(outputs > 0, outputs, errors / (10 * _SHARE))
    rows = C[outputs > 0] / outputs[outputs > 0, None]
    states, inputs = known(plant.state_constraints)[:own], known(plant.input_constraints)
    sizes = complete_sizes(A, B, rows, states, inputs)[0]
    errors = np.maximum(errors, _LEAST_NOISE * np.abs(C) @ sizes)
    return sizes, np.where(errors > 0, errors, 1.0)
