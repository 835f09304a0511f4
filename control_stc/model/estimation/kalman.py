"""The default gain of an observer: a Kalman gain for uniform draws within the declared bounds."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from control import ControlArgument, dlqe
from scipy.linalg import orth
from slycot.exceptions import SlycotError

from ... import tolerances
from ...arrays import Array
from ...constraints import plain_bounds
from ...errors import DesignError
from ...geometry.polyhedron import Polyhedron
from ..equilibria import held_multiple
from ..extents import complete_sizes, effective_sizes, finite_size, pushed
from ..modes import slowest_fixed_mode
from ..record import PlantRecord
from ..sensor import Sensor
from ..transforms.past_inputs import common_delay, without_delay
from ..wording import tightened_shares
from .dynamics import Image
from .estimate import unmeasured_map

#: With no disturbance, the Kalman gain would leave an error that never decays. So each state gets a
#: small process noise: one that shows in the outputs within so many samples, but at most this share
#: of the state's range.
_SAMPLES, _SHARE = 100, 1e-4

#: An output with no noise gets this share of its range, since the Riccati equation needs some.
_LEAST_NOISE = 1e-7

#: A gain is slow enough once an admissible equilibrium balances this multiple of its largest
#: correction. Where the true disturbance leaves less to spare, half of what it leaves is enough.
_AMPLE = 1.5

#: The noise is doubled at most so often.
_MOST_DOUBLINGS = 8

#: A slower gain is not worth an error that takes more than this share of a limit's range, and more
#: than this multiple of what it takes with the Kalman gain.
_MOST_ERROR, _MOST_GROWTH = 0.25, 1.1

#: Where a gain passes on under the first share of the filter's correction, it gets the second.
_LOST, _RESTORED = 1e-4, 0.01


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


def kalman_gain(plant: PlantRecord, noise: Polyhedron, first: Polyhedron | None) -> Array:
    """Return L for the plant's own states. It follows any change of units."""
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
            gain, P, _ = dlqe(scaled_A, np.eye(own), scaled_C, scaled_Q, np.eye(len(C)))
            gain = _showing_loads(scaled_A, scaled_C, pushes / scale[:, None], gain, P)
        except (ControlArgument, SlycotError, np.linalg.LinAlgError, ValueError):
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
