"""The predictor's transform: from a plant with a delay to one without.

With d samples of delay, z is the measurement carried d samples on by the inputs under way and the
known constant w̄. It obeys ``z+ = Az + Bu + A^d E (w - w̄)``, plus the plant's affine term at w̄.
The state d samples later is z plus a point of ``D_d``, where ``D_i`` is the sum of
``A^j E (W - w̄)`` over j < i. So z must keep the limits tightened by ``D_d``.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError
from .discrete import most_tightened, rows_to_tighten, tightened
from .error_bounds import Image
from .past_inputs import MOST_ADDED, common_delay, rate_limited, without_delay
from .record import PlantRecord


@dataclass(frozen=True, eq=False)
class Predictor:
    """Carries a measurement through the delay, to the sample at which the next input acts.

    Attributes
    ----------
    plant : PlantRecord
        The plant that z obeys. With a rate limit, z ends with the last input sent.
    delay : int
        d, in samples. Past inputs older than that stay states, as a fractional dead time needs.
    matrix, offset : array
        ``z = matrix @ x + offset``, where x is the whole measured state or estimate.
    undelayed : PlantRecord
        The plant (or its estimate's) as it is driven by the input that acts, with no rate limit.
    bounds : array
        Row i has the bounds of ``undelayed.joint_limits`` at i samples from now, which are
        tightened by ``D_i`` and by what the measurement's noise has grown to.
    """

    plant: PlantRecord
    delay: int
    matrix: Array
    offset: Array
    undelayed: PlantRecord
    bounds: Array

    def predict(self, states: Array) -> Array:
        """Return z for one whole state, or for one a row."""
        return states @ self.matrix.T + self.offset if self.delay else states

    def keeps_limits(self, state: Array, centre: tuple[Array, Array]) -> bool:
        """Whether the d samples that the inputs under way have fixed surely keep every limit.

        The tolerance is a share of each limit's distance from `centre`, the domain's z and input.
        """
        if not self.delay:
            return True
        plant = self.undelayed
        limits, middle = plant.joint_limits, np.append(centre[0][: plant.nstates], centre[1])
        inputs = state[plant.nstates :].reshape(self.delay, plant.ninputs)
        states = [state[: plant.nstates]]
        for push in inputs[:-1] @ plant.B.T + plant.affine_term(plant.known_disturbance):
            states.append(plant.A @ states[-1] + push)
        bounds = self.bounds + tolerances.BOUNDARY * (limits.h - limits.H @ middle)
        checks = [(np.hstack([states, inputs]), limits.H, bounds)]
        if rates := self.plant.rate_limits:
            rows, most = np.hstack([-rates.H, rates.H]), rates.h * (1 + tolerances.BOUNDARY)
            checks.append((np.hstack([inputs[:-1], inputs[1:]]), rows, most))
        return all(
            (points @ H.T <= h + tolerances.ROUNDING * np.abs(points) @ np.abs(H.T)).all()
            for points, H, h in checks
        )


def predictor_like(record: PlantRecord, design: PlantRecord) -> Predictor:
    """Return the predictor for a domain of this design's kind, which may predict nothing."""
    return predictor_of(record) if design.predicted_samples else _no_predictor(record)


def refuse_predicted(design: PlantRecord) -> None:
    """Raise if a domain holds predicted states, which only `mpc` can use."""
    if design.predicted_samples:
        raise ValueError(
            "the domain is a set of predicted states, which plant.mpc() designs for a delay; "
            "pass it to mpc, or use a set from plant.contractive_set(), or leave `domain` out"
        )


def _no_predictor(record: PlantRecord) -> Predictor:
    n = record.nstates
    return Predictor(record, 0, np.eye(n), np.zeros(n), record.design_plant, np.zeros((0, 0)))


@lru_cache(maxsize=4)  # A design asks several times, and an observer's error bounds are costly.
def predictor_of(record: PlantRecord) -> Predictor:
    """Return the predictor of a declared plant, through the delay that all its inputs have."""
    declared = record.declared
    if not (delay := common_delay(declared)):
        return _no_predictor(record)
    if delay * declared.ninputs > MOST_ADDED:
        raise ValueError(
            f"the plant's delay and retries add {delay * declared.ninputs} states, but at most "
            f"{MOST_ADDED} are supported; sample it less often"
        )
    plant = without_delay(declared, delay).design_plant
    (n, m), known, E = plant.B.shape, plant.known_disturbance, plant.disturbance_map
    powers = _powers(plant.A, delay)
    disturbance = Image.of(E, plant.disturbance_bounds, known)
    noise = Image.of(-np.eye(n), plant.noise_bounds)

    def reach(rows: Array) -> Array:
        """Return the support of D_i along each row, for i from 0 to d."""
        terms = [np.zeros(len(rows)), *(disturbance.support(rows @ p) for p in powers[:-1])]
        return np.cumsum(terms, axis=0)

    ahead, total = powers[-1], powers[:-1].sum(axis=0)
    matrix = np.hstack([ahead, *(powers[-2::-1] @ plant.B)])
    offset = total @ plant.affine_term(known)
    rows = plant.joint_limits.H[:, :n]
    margins = reach(rows)[:-1] + [noise.support(rows @ power) for power in powers[:-1]]
    predicted = replace(
        tightened(plant, reach(rows_to_tighten(plant))[-1], "the disturbance over the delay"),
        disturbance_matrix=None if plant.disturbance_bounds is None else ahead @ E,
        noise_matrix=None if plant.noise_bounds is None else ahead,
        constant=plant.affine_term(known) - ahead @ E @ (known - plant.disturbance_origin),
        transformed_from=declared,
        predicted_samples=delay,
    )
    if predicted.joint_limits.is_empty and not plant.joint_limits.is_empty:
        raise DesignError(
            f"the disturbance is too large for a delay of {delay} samples: before an input can "
            f"act, it leaves no room inside the limit {most_tightened(predicted)}. Widen that "
            "limit, or declare less disturbance, delay or retries."
        )
    if declared.rate_limits:
        assert predicted.untightened is not None
        predicted = replace(
            rate_limited(predicted, declared.rate_limits),
            untightened=rate_limited(predicted.untightened, declared.rate_limits),
        )
    added = predicted.nstates - n
    return Predictor(
        plant=replace(predicted, retries=declared.retries),
        delay=delay,
        matrix=np.vstack([matrix, np.eye(added, declared.nstates, declared.nstates - m)]),
        offset=np.pad(offset, (0, added)),
        undelayed=plant,
        bounds=plant.joint_limits.h - margins,
    )


def _powers(A: Array, delay: int) -> Array:
    """Return A^0 to A^delay, unless the last would amplify a state's rounding beyond use."""
    radius, most = np.abs(np.linalg.eigvals(A)).max(), tolerances.BOUNDARY / tolerances.ROUNDING
    if radius > most ** (1 / delay):
        raise DesignError(
            f"the plant is too unstable for a delay of {delay} samples: its mode of magnitude "
            f"{radius:.6g} amplifies any error more than {most:.0e} times before an input can act. "
            f"At most {int(np.log(most) / np.log(radius))} samples of delay and retries can be "
            "predicted through."
        )
    powers = [np.eye(len(A))]
    for _ in range(delay):
        powers.append(A @ powers[-1])
    return np.array(powers)
