"""The default gain of an observer: a Kalman gain for uniform draws within the declared bounds."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from control import ControlArgument, dlqe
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

#: With no disturbance, an error would never decay. So each state gets a small process noise: one
#: that shows in the outputs within some samples, but at most this share of the state's range.
_SAMPLES, _SHARE = 100, 1e-4

#: An output with no noise gets this share of its range, since the Riccati equation needs some.
_LEAST_NOISE = 1e-7

#: A gain is slow enough once the limits can hold off this multiple of its corrections, or half of
#: what the true disturbance leaves to spare.
_AMPLE = 1.5

#: The noise is doubled at most so often, and while the error takes at most this share of a range.
_MOST_DOUBLINGS, _MOST_ERROR = 8, 0.25


def default_gain(plant: PlantRecord, noise: Polyhedron, first: Polyhedron | None) -> Array:
    """Return the Kalman gain, or that for more noise if the input could not follow its corrections.

    A design must withstand the largest correction at every sample, and that grows with the gain.
    """
    plant = without_delay(plant, common_delay(plant))
    best = gain = _kalman_gain(plant, noise, first)
    most, wanted = 1.0, min(_AMPLE, (1 + held_multiple(plant, 2 * _AMPLE)) / 2)
    with suppress(DesignError):  # If an error leaves no room, a slower observer's leaves less.
        for doublings in range(1, _MOST_DOUBLINGS + 1):
            seen = replace(
                plant, noise_bounds=None, observer=Sensor(noise, gain, first)
            ).design_plant
            if (multiple := held_multiple(seen, 2 * _AMPLE)) > most:
                if gain is not best and tightened_shares(seen).max(initial=0.0) > _MOST_ERROR:
                    break
                best, most = gain, multiple
            if multiple >= wanted:
                break
            gain = _kalman_gain(plant, Polyhedron(noise.H, 2**doublings * noise.h), first)
    return best


def _kalman_gain(plant: PlantRecord, noise: Polyhedron, first: Polyhedron | None) -> Array:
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
            gain = dlqe(scaled_A, np.eye(own), scaled_C, scaled_Q, np.eye(len(C)))[0]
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
