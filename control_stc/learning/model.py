"""The model of a run's filter: how its state moves, what disturbs that, and what is read of it.

The state is ξ = [x; d; θ], for the plant's own states, the loads that are learnt, and the errors of
the inputs' gains:

    x⁺ = A x + B u + B diag(u − u₀) θ + E (d + white),    d⁺ = d + walk,    θ⁺ = θ + drift

The input is known, so this is linear in ξ. Each mode is another guess of how restless the load is.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .. import tolerances
from ..arrays import Array, lengths
from ..model.channel import Channel
from .loads import Loads


class Mode(NamedTuple):
    """A guess of how restless the load is. Variances are shares of the declared ones.

    Attributes
    ----------
    white, walk : float
        The variance of the load about its level, and the variance that the level gains in a sample.
    duration, odds : float
        How many samples it lasts on average, and how readily it follows another.
    jump : float
        The variance of a step of the level, with which the mode begins.
    kick : float
        The variance of pushes that nobody declared.
    level : float
        The variance of the level at the start of a run.
    """

    white: float
    walk: float
    duration: float
    odds: float
    jump: float = 0.0
    kick: float = 1e-5
    level: float = 1.0


#: A load that is white, one at rest, one that is nearly so, one that has just stepped, and a
#: surprise.
MODES = (
    Mode(1.0, 1e-5, 3000, 0.03, level=0.01),
    Mode(1e-4, 1e-9, 500, 1.0),
    Mode(1e-2, 1e-7, 400, 1.0),
    Mode(3e-3, 1e-7, 5, 1.0, jump=3.0, level=25.0),
    Mode(1.0, 1.0, 3, 1e-3, kick=10.0),
)

#: Noisy readings need time to refute a step, so with them its mode lasts this many times as long.
_PATIENCE = 2.5

#: The only mode of a filter with a fixed memory. Its walk is filled in from that memory.
_SLOW = Mode(1e-2, 0.0, 1, 1.0)

#: The first variance of a gain's error, and the share of that which it gains in a sample.
GAIN_VARIANCE, GAIN_DRIFT = 0.04, 1e-5

#: Under noise, gains are learnt only after the input has moved by this share of what the declared
#: load does. At rest the input only follows the noise, from which a gain would be learnt wrongly. A
#: move is remembered for the second number times the samples for which its timing is doubted.
LEAST_MOVE, MOVE_MEMORY = 0.2, 16.0

#: The first variance of a constant for an error of the model, and what it gains in a sample.
MODEL_VARIANCE, MODEL_WALK = 1e-2, 1e-8

#: No reading is taken to be more exact than this share of the variance that a sample may add.
LEAST_NOISE = 1e-5

#: No variance of a scaled state or a load grows beyond this, even where no reading shows it.
MOST_VARIANCE = 100.0

#: A change of the input may really act later than declared: by so many samples, plus this share of
#: the delay. Meanwhile it adds the last share of its effect as variance. Else a lag would be learnt
#: as a lower gain, and the loop would push harder just where it must not.
LAG, LAG_SHARE, LAG_VARIANCE = 2.0, 0.2, 0.15


class FilterModel:
    """The matrices of the filter. Its x is taken about the domain's centre, and scaled as z is.

    `memory` is None for an estimate that follows a step of the load at once, and otherwise a fixed
    time constant in samples.

    Attributes
    ----------
    learnt, gains : slice
        Where ξ has d and θ. From `first_slow` on, its entries are errors of the model.
    sizes : array
        What a 1 stands for in each entry of x and d.
    transition, sensing : array
        The next ξ under the centre's input, and the readings, as maps of ξ.
    given : array
        The covariance of x where a run is given it.
    """

    def __init__(self, channel: Channel, loads: Loads, memory: float | None) -> None:
        self._channel, self._loads, self.memory = channel, loads, memory
        plant, own = channel.plant, channel.own
        self.scale, self.centre = channel.model.state_scale[:own], channel.interior_point[0][:own]
        on_own = loads.on_own / self.scale[:, None]
        self.on_measured = on_own[:, loads.measured]

        white = on_own[:, loads.declared] * loads.spreads[loads.declared]
        kicks = np.hstack([white, loads.state_noise / self.scale[:, None]])
        # This is the size of what a sample adds to x. It is taken to be at least a rounding.
        typical = max(float(np.linalg.norm(kicks)), tolerances.BOUNDARY)
        # A state with a far limit has a large scale, so there its own error is a better measure.
        errors = plant.sensing.error_support(np.eye(own)) / self.scale
        blurs = errors + np.linalg.norm(loads.state_noise, axis=1) / self.scale
        typicals = np.where(blurs > 0, blurs.clip(tolerances.BOUNDARY, typical), typical)
        # A kick can also come in a direction in which nothing is declared.
        kicks = kicks @ kicks.T + MODEL_VARIANCE / own * np.diag(typicals**2)
        self.given = np.diag(np.square(errors) / 3) + kicks

        spreads, modelled = np.pad(loads.spreads, (0, loads.count)), on_own[:, loads.modelled].T
        spreads[loads.modelled] = lengths(modelled) / lengths(modelled / typicals)
        self.sizes = np.append(self.scale, spreads[loads.learnt])
        size = len(self.sizes) + plant.ninputs * loads.learns_gains
        self.learnt, self.gains = slice(own, len(self.sizes)), slice(len(self.sizes), size)
        self.first_slow = min(own + len(loads.unmeasured), len(self.sizes))
        self.transition = np.eye(size)
        self.transition[:own, :own] = plant.A[:own, :own] * self.scale / self.scale[:, None]
        self.transition[:own, self.learnt] = on_own[:, loads.learnt] * self.sizes[own:]

        rows = plant.sensing.rows[:, :own] * self.scale
        self.reading_scale = lengths(rows)
        rows = rows / self.reading_scale[:, None]
        self.sensing = np.pad(rows, ((0, 0), (0, size - own)))
        floor = LEAST_NOISE * np.square(rows * typicals).sum(axis=1)
        self.noise = np.square(loads.noise / self.reading_scale) + floor
        self._add_modes(white @ white.T, kicks)
        self._add_inputs(typical)

    def _add_modes(self, white: Array, kicks: Array) -> None:
        """Lay out the modes, given the covariances of x under the declared load and under kicks."""
        memory, is_noisy, own = self.memory, self._loads.is_noisy, len(self.scale)
        self.modes = MODES if memory is None else (_SLOW._replace(walk=_SLOW.white / memory**2),)
        self.whites, walks, self.durations, odds, self.jumps, shares, _ = np.array(self.modes).T
        self.durations[self.jumps > 0] *= _PATIENCE if is_noisy else 1.0
        self.odds = odds / odds.sum()
        #: What each mode says of how fast the level moves. A surprise says nothing.
        self.walks = walks * (shares < 1) + self.jumps / self.durations

        entries = np.arange(len(self.transition))
        is_level = (entries >= own) & (entries < self.first_slow)
        is_gain = entries >= self.gains.start
        is_constant = (entries >= self.first_slow) & ~is_gain
        # A step of the load acts in the very sample in which it comes.
        self.stepping = self.transition * is_level @ self.transition.T
        slow = self.transition * is_constant @ self.transition.T * MODEL_WALK
        slow += np.diag(GAIN_DRIFT * GAIN_VARIANCE * is_gain)
        rest, first = np.zeros(2 * [len(entries) - own]), MODEL_VARIANCE * is_constant
        first = first + GAIN_VARIANCE * is_gain
        pushes, firsts = [], []
        for mode in self.modes:
            on_state = block_diag(mode.white * white + mode.kick * kicks, rest)
            pushes.append(on_state + mode.walk * self.stepping + slow)
            firsts.append(block_diag(self.given, rest) + np.diag(first + mode.level * is_level))
        #: For each mode, the covariance that a sample adds, and that at the start of a run.
        self.pushes, self.first_covariances = np.array(pushes), np.array(firsts)
        self.caps = np.where(is_gain, GAIN_VARIANCE, MOST_VARIANCE)
        #: This takes the mean over the declared loads in ξ. With exact states a doubt soon passes.
        self.levels = is_noisy * is_level / max(is_level.sum(), 1)

    def _add_inputs(self, typical: float) -> None:
        """Lay out how the inputs move x, given the size of what the load does in a sample."""
        plant, own, (centre, held) = (
            self._channel.plant,
            len(self.scale),
            self._channel.interior_point,
        )
        taps = np.hstack([plant.A[:own, own:], plant.B[:own]]) / self.scale[:, None]
        #: The inputs that reach x are at these places among those under way and the one sent.
        self.places = np.flatnonzero(taps.any(axis=0) | (np.arange(taps.shape[1]) == 0))
        self.taps, self._owners = taps[:, self.places], np.eye(len(held))[self.places % len(held)]
        self.lag, self._held = LAG + LAG_SHARE * plant.delay, self._owners @ held
        self._late = np.pad(self.taps, ((0, self.gains.stop - own), (0, 0)))
        self._late *= np.sqrt(LAG_VARIANCE * self.lag)
        self.least_move = LAG_VARIANCE * self.lag * (LEAST_MOVE * typical) ** 2
        self.move_fading = float(np.exp(-2 / (MOVE_MEMORY * self.lag)))
        drift = plant.A[:own] @ centre + plant.B[:own] @ held - self.centre
        drift += plant.affine_term(plant.known_disturbance)[:own]
        #: What x gains at the centre under the centre's input, and that input less u₀.
        self.drift, self.offsets = drift / self.scale, held - plant.origin.inputs
        if self._loads.learns_gains:
            self.transition[:own, self.gains] = self.taps @ self._owners * self.offsets
        self._moves = self._move_table()

    def _move_table(self) -> Array:
        """Return the transposed transition, and then a row with what the mean gains besides.

        Both are linear in the last axis: the inputs that reach x, the measured loads, and a 1.
        """
        own, size, taps = len(self.scale), len(self.transition), len(self.places)
        table = np.zeros((size + 1, size, taps + self.on_measured.shape[1] + 1))
        table[:size, :, -1] = self.transition.T
        table[size, :own] = np.column_stack([self.taps, self.on_measured, self.drift])
        if self._loads.learns_gains:
            table[self.gains, :own, :taps] = self._owners.T[:, None] * self.taps
        return table.reshape(-1, table.shape[2])
