"""The filter of a run: the true state, the loads and the errors of the inputs' gains.

Its state is ξ = [x; d; θ], for the plant's own states, the loads that are learnt, and the gains:

    x⁺ = A x + B u + B diag(u − u₀) θ + E (d + white),    d⁺ = d + walk,    θ⁺ = θ + drift

The input is known, so this is linear in ξ. A few Kalman filters run side by side, each for another
guess of how restless the load is, and are blended by how well each has predicted (interacting
multiple models; Blom and Bar-Shalom, 1988). Nothing that is learnt bears on the guarantee.
"""

from functools import cached_property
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
    Mode(3e-3, 1e-7, 5, 1.0, jump=3.0),
    Mode(1.0, 1.0, 3, 1e-3, kick=10.0),
)

#: Noisy readings need time to refute a step, so with them its mode lasts this many times as long.
_PATIENCE = 2.5

#: The only mode of a filter with a fixed memory. Its walk is filled in from that memory.
_SLOW = Mode(1e-2, 0.0, 1, 1.0)

#: The first variance of a gain's error, and the share of that which it gains in a sample.
GAIN_VARIANCE, GAIN_DRIFT = 0.04, 1e-5

#: Gains are learnt only after the input has moved by this share of what the declared load does. A
#: move is forgotten by the second factor in each sample. At rest the input only follows the noise,
#: from which a gain would be learnt wrongly.
LEAST_MOVE, MOVE_FADING = 0.2, 0.97

#: Where a gain is used to steer, it is kept between these.
LEAST_GAIN, MOST_GAIN = 0.5, 2.0

#: The first variance of a constant for an error of the model, and what it gains in a sample.
MODEL_VARIANCE, MODEL_WALK = 1e-2, 1e-8

#: No reading is taken to be more exact than this share of the variance that a sample may add.
LEAST_NOISE = 1e-5

#: No variance of a scaled state or a load grows beyond this, even where no reading shows it.
MOST_VARIANCE = 100.0

#: An innovation whose square is this many times its variance in every mode says nothing of a gain.
#: Beyond the second number it says nothing of an error of the model either.
OUTLIER, FAR_OUTLIER = 25.0, 1000.0

#: The most corrections in the mean of the white variance, and samples in that of the walk.
WHITE_MEMORY, WALK_MEMORY = 50.0, 1000.0

#: Until it has seen more, a run expects the load to gain this share of its declared variance in
#: each sample, as if it had watched that for the second number of samples.
FIRST_WALK, FIRST_WALK_SAMPLES = 0.02, 200.0


#: A change of the input may really act later than declared: by so many samples, plus this share of
#: the delay. Meanwhile it adds the last share of its effect as variance. Else a lag would be learnt
#: as a lower gain, and the loop would push harder just where it must not.
LAG, LAG_SHARE, LAG_VARIANCE = 2.0, 0.2, 0.15

#: A mode's white variance counts as at most this multiple of their mean, so that the mean is not
#: thrown by one odd sample.
WHITE_GROWTH = 30.0


#: A Gaussian is left out where the square of its deviations is this much more than at its peak.
TAIL = 20.0

#: The quadrature of Gauss and Legendre, from 0 to 1.
NODES, WEIGHTS = (np.array(np.polynomial.legendre.leggauss(14)) + [[1], [0]]) / 2

#: A silence is taken to remove at least this share of a reading's variance.
LEAST_NEWS = 1e-6

_ONE = np.ones(1)


class Belief(NamedTuple):
    """What has been learnt.

    Attributes
    ----------
    chances, means, covariances : array
        For each mode, its probability and its Gaussian of the scaled ξ.
    jumps : array
        For each mode, the variance that its step adds to the loads in each sample until a reading.
    lagging : array
        The inputs that reach x, about the centre's, after a first-order lag.
    moved : float
        The square of the latest moves of the input, over that which is needed to learn a gain.
    white, walk : float
        The means of the modes' variances so far.
    updates, samples : float
        How many corrections there have been, and how many samples they covered.
    unseen : int
        The samples since the last correction.
    """

    chances: Array
    means: Array
    covariances: Array
    jumps: Array
    lagging: Array
    moved: float
    white: float
    walk: float
    updates: float
    samples: float
    unseen: int


class Filter:
    """The filter's model. Its x is taken about the domain's centre, and scaled as z is.

    `memory` is None for an estimate that follows a step of the load at once, and otherwise a fixed
    time constant in samples.

    Attributes
    ----------
    learnt, gains : slice
        Where ξ has d and θ. `sizes` has what a 1 stands for in each entry of x and d. From
        `first_slow` on, its entries are errors of the model.
    transition, sensing : array
        The next ξ under the centre's input, and the readings, as maps of ξ.
    pushes : array
        For each mode, the covariance that a sample adds.
    """

    def __init__(self, channel: Channel, loads: Loads, memory: float | None) -> None:
        self._channel, self._loads, self.memory = channel, loads, memory
        plant, own, m = channel.plant, channel.own, channel.plant.ninputs
        self.modes = MODES if memory is None else (_SLOW._replace(walk=_SLOW.white / memory**2),)
        self.whites, walks, self.durations, odds, self.jumps, kicks, level = np.array(self.modes).T
        self.durations[self.jumps > 0] *= _PATIENCE if loads.is_noisy else 1.0
        #: What each mode says of how fast the level moves. A surprise says nothing.
        self.walks = walks * (kicks < 1) + self.jumps / self.durations
        self.odds, self._switchings = odds / odds.sum(), dict[int, tuple[Array, Array]]()
        self.scale, (centre, held) = channel.model.state_scale[:own], channel.interior_point
        self.centre, on_own = centre[:own], loads.on_own / self.scale[:, None]

        white = on_own[:, loads.declared] * loads.spreads[loads.declared]
        kicks = np.hstack([white, loads.state_noise / self.scale[:, None]])
        # No error is taken to be less than a rounding, in the scaled states.
        typical = max(float(np.linalg.norm(kicks)), tolerances.BOUNDARY)
        errors = plant.sensing.error_support(np.eye(own)) / self.scale
        # A state with a far limit has a large scale, so there its own error is a better measure.
        blurs = errors + np.linalg.norm(loads.state_noise, axis=1) / self.scale
        typicals = np.where(blurs > 0, blurs.clip(tolerances.BOUNDARY, typical), typical)
        modelled = on_own[:, loads.modelled].T
        is_modelled = np.arange(loads.count)[loads.learnt] >= loads.modelled.start
        spreads = np.pad(loads.spreads, (0, loads.count))
        spreads[loads.modelled] = lengths(modelled) / lengths(modelled / typicals)
        self.sizes = np.append(self.scale, spreads := spreads[loads.learnt])
        self.learnt = slice(own, len(self.sizes))
        self.gains = slice(len(self.sizes), len(self.sizes) + m * loads.learns_gains)
        self.first_slow = own + int((~is_modelled).sum())
        count = self.gains.stop - self.gains.start
        self.transition = np.eye(self.gains.stop)
        self.transition[:own, :own] = plant.A[:own, :own] * self.scale / self.scale[:, None]
        self.transition[:own, self.learnt] = on_own[:, loads.learnt] * self.sizes[own:]
        # A kick can also come in a direction in which nothing is declared.
        kicks = kicks @ kicks.T + MODEL_VARIANCE / own * np.diag(typicals**2)
        # A step of the load acts in the very sample in which it comes.
        walking = self.transition[:, self.learnt]
        self.pushes = np.array(
            [
                block_diag(
                    mode.white * white @ white.T + mode.kick * kicks,
                    np.diag([0.0] * len(spreads) + [GAIN_DRIFT * GAIN_VARIANCE] * count),
                )
                + walking * np.where(is_modelled, MODEL_WALK, mode.walk) @ walking.T
                for mode in self.modes
            ]
        )
        #: What a step of the declared loads adds to the covariance in its own sample.
        self.stepping = walking * ~is_modelled @ walking.T
        self.caps = np.append(np.full(len(self.sizes), MOST_VARIANCE), [GAIN_VARIANCE] * count)

        #: The inputs that reach x are at these places among those under way and the one sent.
        taps = np.hstack([plant.A[:own, own:], plant.B[:own]]) / self.scale[:, None]
        self.places = np.flatnonzero(taps.any(axis=0) | (np.arange(taps.shape[1]) == 0))
        self.taps, self._owners = taps[:, self.places], np.eye(m)[self.places % m]
        self.lag, self._held = LAG + LAG_SHARE * plant.delay, held[self.places % m]
        self._late = np.pad(self.taps, ((0, self.gains.stop - own), (0, 0)))
        self._late *= np.sqrt(LAG_VARIANCE * self.lag)
        self.least_move = LAG_VARIANCE * self.lag * (LEAST_MOVE * typical) ** 2
        self.on_measured = on_own[:, loads.measured]
        drift = plant.A[:own] @ centre + plant.B[:own] @ held - self.centre
        drift += plant.affine_term(plant.known_disturbance)[:own]
        #: What x gains at the centre under the centre's input, and that input less u₀.
        self.drift, self.offsets = drift / self.scale, held - plant.origin.inputs
        if count:
            self.transition[:own, self.gains] = self.taps @ self._owners * self.offsets
        self._moves = self._move_table()

        rows = plant.sensing.rows[:, :own] * self.scale
        self.reading_scale = lengths(rows)
        self.sensing = np.pad(
            rows / self.reading_scale[:, None], ((0, 0), (0, self.gains.stop - own))
        )
        self.noise = np.square(loads.noise / self.reading_scale) + LEAST_NOISE * np.square(
            self.sensing[:, :own] * typicals
        ).sum(axis=1)
        #: The covariance of x where a run is given it.
        self.given = np.diag(np.square(errors) / 3) + kicks
        first = np.append(np.where(is_modelled, MODEL_VARIANCE, 1.0), [GAIN_VARIANCE] * count)
        covariances = np.array([block_diag(self.given, np.diag(first))] * len(self.modes))
        levels = np.arange(own, self.first_slow)
        #: This takes the mean over the declared loads in ξ. With exact states a doubt soon passes.
        self.levels = np.isin(np.arange(len(self.caps)), levels) / max(len(levels), 1)
        self.levels *= loads.is_noisy
        covariances[:, levels, levels] = level[:, None]
        # Each mode starts with the share of the time that it takes up in the long run.
        chances = self.durations * odds / (self.durations @ odds)
        means, jumps, lagging = 0 * covariances[:, 0], 0 * chances, 0 * self._held
        self.fresh = Belief(
            chances, means, covariances, jumps, lagging, 0.0, 1.0, FIRST_WALK, 0.0, 0.0, 0
        )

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

    def restarted(self, belief: Belief, state: Array, covariance: Array) -> Belief:
        """Return the belief with another Gaussian of x, which keeps all else that was learnt."""
        means, covariances, own = belief.means.copy(), belief.covariances.copy(), len(self.scale)
        means[:, :own] = ((state[:own] - self.centre) / self.scale).clip(
            -tolerances.WILD, tolerances.WILD
        )
        covariances[:, :own], covariances[:, :, :own] = 0.0, 0.0
        covariances[:, :own, :own] = covariance
        return belief._replace(means=means, covariances=covariances, unseen=0)

    def predicted(self, belief: Belief, inputs: Array, measured: Array, gap: int = 1) -> Belief:
        """Return the belief one sample on.

        `inputs` has those under way and then the one sent. The next reading is expected `gap`
        samples after the last, and a mode is taken to last until then.
        """
        chances, means, covariances, jumps, lagging, moved = belief[:6]
        if not belief.unseen:  # Each mode starts from a blend of those that may give way to it.
            switching, entering = self._switching(gap)
            following = switching.dot(chances)
            jumps, mixing = (
                entering.dot(chances) / following,
                switching * chances / following[:, None],
            )
            chances, blends = following, mixing.dot(means)
            spreads = means - blends[:, None]
            covariances = mixing.dot(covariances.reshape(len(means), -1)).reshape(covariances.shape)
            covariances += (spreads * mixing[:, :, None]).transpose(0, 2, 1) @ spreads
            means = blends
        acting, pushes = (
            inputs[self.places] - self._held,
            self.pushes + jumps[:, None, None] * self.stepping,
        )
        moves = self._moves.dot(np.concatenate([acting, measured, _ONE])).reshape(
            means.shape[1] + 1, -1
        )
        if self._loads.learns_gains:
            changes = acting - lagging
            late, lagging = (self._late * changes).dot(self._owners), lagging + changes / self.lag
            pushes += (late := late.dot(late.T))
            moved = max(MOVE_FADING**2 * moved, late.trace() / self.least_move)
        turning, means = moves[:-1], means.dot(moves[:-1]) + moves[-1]
        covariances = (covariances @ turning).transpose(0, 2, 1) @ turning + pushes
        # Rounding would make it lopsided, which an unstable plant amplifies.
        covariances = (covariances + covariances.transpose(0, 2, 1)) * 0.5
        if (shares := covariances.diagonal(0, 1, 2) / self.caps).max() > 1:
            shares = np.maximum(shares, 1.0) ** -0.5
            covariances *= shares[:, :, None] * shares[:, None]
            means = means.clip(-tolerances.WILD, tolerances.WILD)
        return Belief(
            chances, means, covariances, jumps, lagging, moved, *belief[6:-1], belief.unseen + 1
        )

    def corrected(self, belief: Belief, readings: Array, bands: Array | None = None) -> Belief:
        """Return the belief after readings, which are taken less those of the centre's state.

        They are used one at a time, so a NaN is simply skipped, and nothing is inverted. A reading
        with a band is a silent sensor's, and is only known to lie that near.
        """
        chances, means, covariances, _, _, moved, white, walk, updates, samples, unseen = belief
        misfits, values = np.zeros(len(means)), (readings / self.reading_scale).tolist()
        if not (
            known := [each for each, value in enumerate(values) if abs(value) < tolerances.WILD]
        ):
            return belief
        for index in known:
            row = self.sensing[index]
            shown = covariances @ row
            variances, innovations = (
                np.abs(shown.dot(row)) + self.noise[index],
                values[index] - means.dot(row),
            )
            if band := 0.0 if bands is None else bands[index] / self.reading_scale[index]:
                squares, innovations, variances, misfit = _within_band(innovations, variances, band)
            else:
                squares = innovations * innovations / variances
                misfit = squares + np.log(variances)
            if (least := min(squares.tolist())) > OUTLIER:
                first = self.first_slow if least > FAR_OUTLIER else self.gains.start
                covariances, shown[:, first:] = covariances.copy(), 0.0
                covariances[:, :first, first:] = covariances[:, first:, :first] = 0.0
            gains = shown / variances[:, None]
            steps, losses = gains * innovations[:, None], gains[:, :, None] * shown[:, None]
            if moved < 1:  # The gains are allowed for but not corrected, as in Schmidt's filter.
                steps[:, self.gains] = losses[:, self.gains, self.gains] = 0.0
            means, covariances = means + steps, covariances - losses
            misfits += misfit
        chances = chances * np.exp((min(misfits.tolist()) - misfits) * 0.5)
        chances /= sum(chances.tolist())
        if unseen:
            # Doubt about the load unsettles a long hold just as a white load does.
            doubts = covariances.diagonal(0, 1, 2).dot(self.levels)
            whites = np.minimum(self.whites + doubts, WHITE_GROWTH * white)
            seen = min(samples + FIRST_WALK_SAMPLES, WALK_MEMORY)
            white += (chances.dot(whites) - white) / min(updates + 1, WHITE_MEMORY)
            walk += (chances.dot(self.walks) - walk) * unseen / (seen + unseen)
            updates, samples = updates + 1, samples + unseen
        return Belief(chances, means, covariances, *belief[3:6], white, walk, updates, samples, 0)

    def state(self, belief: Belief) -> Array:
        """Return the estimate of the own states, in the user's units."""
        return self.centre + self.scale * belief.chances.dot(belief.means[:, : len(self.scale)])

    def gain_errors(self, belief: Belief) -> Array:
        """Return the estimate of θ."""
        if not self._loads.learns_gains:
            return np.zeros(self._owners.shape[1])
        return belief.chances.dot(belief.means[:, self.gains])

    def loads(self, belief: Belief, state: Array, held: Array, measured: Array) -> Array:
        """Return the loads of `Loads`, for the whole state that the controller is given."""
        loads, mean = self._loads, belief.chances.dot(belief.means)
        found = self._load_table.dot(
            np.concatenate([mean, state[: len(self.scale)] - self.centre, measured])
        )
        if loads.learns_gains:
            plant, own, errors = self._channel.plant, len(self.scale), mean[self.gains]
            found[loads.geared] = errors * (held - plant.origin.inputs)
            if plant.delay and loads.errors.start < loads.count:
                gaps = (state[own:].reshape(-1, len(held)) - held) * errors
                found[loads.errors] += self._channel.scaled_change[:, own:].dot(gaps.ravel())
        return found

    @cached_property
    def _load_table(self) -> Array:
        """The loads but for the gains' errors, as a map of ξ, the given x and the measured ones."""
        loads, own, size = self._loads, len(self.scale), len(self.transition)
        mean, given, measured = np.split(
            np.eye(size + own + loads.measured.stop), [size, size + own]
        )
        table = np.zeros((loads.count, mean.shape[1]))
        table[loads.measured] = measured
        table[loads.learnt] = self.sizes[own:, None] * mean[self.learnt]
        if loads.is_noisy:
            gaps = self.scale[:, None] * mean[:own] - given
            table[loads.errors] = self._channel.scaled_change[:, :own] @ gaps
        return table

    def _switching(self, gap: int) -> tuple[Array, Array]:
        """Return the chance that mode j gives way to i in a gap, and what that adds in a sample."""
        if gap not in self._switchings:
            staying = (1 - 1 / self.durations) ** gap
            entering = np.outer(self.odds, 1 - staying)
            self._switchings[gap] = (
                entering + np.diag(staying),
                entering * self.jumps[:, None] / gap,
            )
        return self._switchings[gap]


def _within_band(innovations: Array, variances: Array, band: float) -> tuple[Array, ...]:
    """Return what stands for the news that a reading lies within a band about the innovation.

    That is the squared distance of the band from the prediction, an innovation and a variance that
    give the mean and the variance of the prediction cut to the band, and the misfit. A quadrature
    about the band's likeliest point finds them, and stays accurate far out in the tails.
    """
    deviations = np.sqrt(variances)
    lower, upper = (innovations - band) / deviations, (innovations + band) / deviations
    nearest = np.minimum(np.maximum(lower, 0.0), upper)
    reach = TAIL / (np.sqrt(nearest * nearest + TAIL) + np.abs(nearest))
    lower, upper = np.maximum(lower - nearest, -reach), np.minimum(upper - nearest, reach)
    widths = np.maximum(upper - lower, tolerances.MEMBERSHIP)
    points = lower[:, None] + widths[:, None] * NODES
    weights = np.exp(-points * (0.5 * points + nearest[:, None]))
    total, moment = weights.dot(WEIGHTS), weights * points
    mean = moment.dot(WEIGHTS) / total
    learnt = np.maximum(1 + mean * mean - (moment * points).dot(WEIGHTS) / total, LEAST_NEWS)
    squares = nearest * nearest
    misfits = squares - 2 * np.log(total * widths)
    return squares, (nearest + mean) * deviations / learnt, variances / learnt, misfits
