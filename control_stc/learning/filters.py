"""What a run learns from noisy states or from an observer: the loads, and the true state.

A few Kalman filters run side by side, each for another guess of how restless the load is. Their
estimates are blended by how well each has predicted (interacting multiple models; Blom and
Bar-Shalom, 1988). The gains are fixed, so a sample costs a few matrix products. Nothing that is
learnt bears on the guarantee.
"""

import warnings
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from .. import tolerances
from ..arrays import Array
from ..export.c_text import Numbers
from ..model.channel import Channel
from .learner import FIRST_WALK, MODEL_MEMORY, VARIANCE_MEMORY, Belief, Learner, LoadFilter, walked
from .loads import Loads


class Mode(NamedTuple):
    """A guess of how restless the load is.

    Attributes
    ----------
    white, walk : float
        As in `Belief`.
    kick : float
        The variance of pushes that nobody declared, as a share of that of a prediction's error.
    duration, odds : float
        How many samples it lasts on average, and how readily it follows another.
    """

    white: float
    walk: float
    kick: float
    duration: float
    odds: float


#: A load that is white, one at rest, one that drifts, one that steps, and a surprise.
MODES = (
    Mode(1.0, 1e-4, 1e-5, 3000, 0.03),
    Mode(1e-4, 1e-7, 1e-5, 500, 1.0),
    Mode(1e-2, 1e-3, 1e-5, 20, 1.0),
    Mode(1e-2, 0.3, 1e-5, 2, 1.0),
    Mode(1.0, 1.0, 10.0, 3, 1e-3),
)

#: The only mode of a filter with a fixed memory. Its walk is filled in from that memory.
_SLOW = Mode(1e-2, 0.0, 1e-5, 1, 1.0)

#: In the design of the gains, a load fades by this share each sample. Then even one that the
#: sensor cannot see has a finite variance.
_FADING = 1e-7

#: Where SciPy finds no steady covariance, this many steps of the filter's recursion stand in.
_RICCATI_STEPS = 300


class FilterGains(NamedTuple):
    """The filters for one number of samples. Their state ξ is a vector of loads.

    With the innovation ``e = sensing @ error - observation @ ξ``, a filter's next state is
    ``transition @ ξ + gains[mode] @ e``. The log-likelihood of e is
    ``-(|whitening[mode] @ e|² + log_sizes[mode]) / 2``, and ``switching[i, j]`` is the chance that
    mode j gives way to mode i.
    """

    sensing: Array
    observation: Array
    transition: Array
    gains: Array
    whitening: Array
    log_sizes: Array
    switching: Array


class FilterBank(Learner):
    """Learns from noisy states. With a memory, it has one filter, whose load settles in that time.

    A belief's `inner` has a row for each mode: its probability, and then its ξ.
    """

    def _design(self) -> None:
        loads, memory = self.loads, self.memory
        self.modes = MODES if memory is None else (_SLOW._replace(walk=_SLOW.white / memory**2),)
        model = _ErrorDynamics(self.channel, loads)
        self.filters = model.filters(self.holds, self.modes, self.offset_free)
        self._whites = np.array([mode.white for mode in self.modes])
        self._walks = np.array([mode.walk for mode in self.modes])
        inner = np.zeros((len(self.modes), 1 + loads.count))
        # Each mode starts with the share of the time that it takes up in the long run.
        lasting = np.array([mode.duration * mode.odds for mode in self.modes])
        inner[:, 0] = lasting / lasting.sum()
        self.fresh = Belief(np.zeros(loads.count), 0.0, FIRST_WALK, 0.0, 0.0, inner)

    def update(self, belief: Belief, samples: int, error: Array) -> Belief:
        filters = self.filters[samples]
        sensing, observation, transition, gains, whitening, log_sizes, switching = filters
        # Each filter starts from a blend of the modes that may have given way to its own.
        mixing = switching * belief.inner[:, 0]
        chances = mixing.sum(axis=1)
        states = (mixing / chances[:, None]).dot(belief.inner[:, 1:])
        states[:, self.loads.measured] = belief.loads[self.loads.measured]
        innovations = (sensing.dot(error) - states.dot(observation.T))[:, :, None]
        misfits = np.square(whitening @ innovations).sum(axis=(1, 2)) + log_sizes
        if not (least := misfits.item(misfits.argmin())) < tolerances.WILD**2:
            return belief
        states = states.dot(transition.T) + (gains @ innovations)[:, :, 0]
        chances *= np.exp((least - misfits) / 2)
        chances /= chances.sum()
        share = 1 / min(belief.updates + 1, VARIANCE_MEMORY)
        white = belief.white + share * (chances.dot(self._whites) - belief.white)
        inner = np.column_stack([chances, states])
        belief = belief._replace(loads=chances.dot(states), white=white, inner=inner)
        return walked(belief, samples, samples * chances.dot(self._walks))

    def quickest(self, samples: int) -> LoadFilter:
        filters = self.filters[samples]
        gain = filters.gains[np.argmax([mode.walk / mode.white for mode in self.modes])]
        from_loads = filters.transition - gain @ filters.observation
        return LoadFilter(samples, from_loads, gain @ filters.sensing, self.memory is None)

    def c_numbers(self, roundings: Array) -> Numbers:
        """Filters with fewer innovations than others are padded with zeros."""
        filters = [self.filters[count] for count in self.holds]
        numbers: Numbers = {
            "FILTERS": len(self.modes),
            "SENSED": max(len(each.sensing) for each in filters),
            "first_chances": self.fresh.inner[:, 0],
            "filter_whites": self._whites,
            "filter_walks": self._walks,
        }
        for name, parts in zip(filters[0]._fields, zip(*filters, strict=True), strict=True):
            shape = np.max([part.shape for part in parts], axis=0)
            padded = [np.pad(part, np.outer(shape - part.shape, [0, 1])) for part in parts]
            numbers[f"filter_{name}"] = np.array(padded)
        return numbers


class _ErrorDynamics:
    """How [ξ; r] moves in one sample, where r is the error of the prediction so far.

    Each is divided by a typical size. The covariances of what disturbs it are in `_sources`: the
    white load, the load's walk, the kicks, and the noise.
    """

    def __init__(self, channel: Channel, loads: Loads) -> None:
        self._loads, self._count, own = loads, loads.count, channel.own
        move, into_state, noise = _unscaled_dynamics(channel, loads)
        scale = channel.model.state_scale[:own]
        pushes = loads.on_own[:, loads.declared] * loads.spreads[loads.declared]
        noise = noise * loads.noise
        kicks = np.hstack([pushes, noise[loads.count :]])
        # No error is taken to be less than a rounding, in the scaled states.
        typical = max(float(np.linalg.norm(kicks / scale[:, None])), tolerances.BOUNDARY)
        modelled = np.full(loads.modelled.stop - loads.modelled.start, typical)
        self._sizes = sizes = np.concatenate([loads.spreads, modelled, *[typical * scale] * 2])
        sizes[sizes == 0] = 1.0
        walk = np.diag(sizes)[:, loads.declared]
        slow = np.diag(sizes)[:, loads.modelled] / MODEL_MEMORY**2
        roots = into_state @ pushes, walk, into_state @ kicks, np.hstack([noise, slow])
        self._sources = np.array(
            [(root / sizes[:, None]) @ (root / sizes[:, None]).T for root in roots]
        )
        self._move = move * sizes / sizes[:, None]

    def filters(
        self, holds: Collection[int], modes: tuple[Mode, ...], offset_free: bool
    ) -> dict[int, FilterGains]:
        """Return the filters for these numbers of samples."""
        loads, count, sizes = self._loads, self._count, self._sizes
        learnt = np.arange(loads.declared.start if offset_free else loads.errors.start, count)
        shares = np.array([[mode.white, mode.walk, mode.kick, 1.0] for mode in modes])
        shares[:, 1] *= offset_free
        durations, odds = np.array([(mode.duration, mode.odds) for mode in modes]).T
        switch = np.outer(odds / odds.sum(), 1 / durations) + np.diag(1 - 1 / durations)
        move, sources, found = np.eye(len(sizes)), 0 * self._sources, {}
        for samples in range(1, max(holds) + 1):
            move, sources = self._move @ move, self._move @ sources @ self._move.T + self._sources
            if samples not in holds:
                continue
            # The error can only lie in some directions, as in those of the observer's gain.
            effect = move[count:, learnt]
            values, axes = np.linalg.eigh(sources.sum(axis=0)[count:, count:] + effect @ effect.T)
            kept = values > tolerances.MEMBERSHIP * values.max()
            sensing = (axes[:, kept] / np.sqrt(values[kept])).T
            rows = np.block(
                [
                    [np.eye(count)[learnt], np.zeros((len(learnt), len(values)))],
                    [np.zeros((len(sensing), count)), sensing],
                ]
            )
            fading = np.where(learnt < loads.errors.start, (1 - _FADING) ** samples, 1.0)
            maps = rows @ move[:, learnt] * fading
            gains, roots = np.zeros((len(modes), count, len(sensing))), []
            for index, share in enumerate(shares):
                covariance = rows @ np.tensordot(share, sources, 1) @ rows.T
                gains[index, learnt], root = _steady_filter(maps, covariance)
                roots.append(root)
            found[samples] = FilterGains(
                sensing=sensing / sizes[count:],
                observation=sensing @ move[count:, :count] / sizes[:count],
                transition=move[:count, :count] * sizes[:count, None] / sizes[:count],
                gains=gains * sizes[:count, None],
                whitening=np.asarray(np.linalg.inv(roots), float),
                log_sizes=2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1),
                switching=np.linalg.matrix_power(switch, samples),
            )
        return found


def _unscaled_dynamics(channel: Channel, loads: Loads) -> tuple[Array, Array, Array]:
    """Return the next [ξ; r] as maps of the present one, of a push on the state, and of noise."""
    plant, own, count = channel.plant, channel.own, loads.count
    A, errors, r = plant.A[:own, :own], loads.errors, slice(count, None)
    move, into_state = np.eye(count + own), np.zeros((count + own, own))
    noise = np.zeros((count + own, len(loads.noise)))
    move[r, r] = A
    both = np.r_[errors, count : count + own]
    move[both, errors], into_state[both], noise[both] = plant.sensing.error_model()
    learnt = slice(loads.declared.start, loads.modelled.stop)
    move[:, learnt] += into_state @ loads.on_own[:, learnt]
    move[r, loads.measured] = loads.on_own[:, loads.measured]
    return move, into_state, noise


def _steady_filter(maps: Array, covariance: Array) -> tuple[Array, Array]:
    """Return the steady Kalman gain, and the root of the innovation's covariance.

    The next state and the observation are ``maps @ state``, plus noise of this joint covariance.
    """
    n = maps.shape[1]
    covariance = covariance + tolerances.MEMBERSHIP * np.eye(len(maps))
    Q, R, S = covariance[:n, :n], covariance[n:, n:], covariance[:n, n:]
    spread, steps = np.eye(n), _RICCATI_STEPS
    with warnings.catch_warnings(), suppress(ValueError, np.linalg.LinAlgError):
        warnings.simplefilter("ignore")
        found = solve_discrete_are(maps[:n].T, maps[n:].T, Q, R, s=S)
        # This raises unless the solution is positive semidefinite, but for rounding.
        np.linalg.cholesky(found + tolerances.NO_SLOPE * np.abs(found).max() * np.eye(n))
        spread, steps = found, 2
    for _ in range(steps):
        joint = maps @ spread @ maps.T + covariance
        gain = np.linalg.solve(joint[n:, n:], joint[n:, :n]).T
        left = np.hstack([np.eye(n), -gain])
        spread = left @ joint @ left.T
    values, axes = np.linalg.eigh(joint[n:, n:])
    root = np.asarray(np.linalg.qr((axes * np.sqrt(values.clip(tolerances.MEMBERSHIP))).T, "r"))
    return np.asarray(gain, float), root.T * np.sign(root.diagonal())
