"""The filter of a run: the true state, the loads and the errors of the inputs' gains.

A Kalman filter runs for each mode of the `FilterModel`, and they are blended by how well each has
predicted (interacting multiple models; Blom and Bar-Shalom, 1988). Nothing that is learnt bears on
the guarantee.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..model.channel import Channel
from .band import within_band
from .loads import Loads
from .model import FilterModel

#: Where a gain is used to steer, it is kept between these.
LEAST_GAIN, MOST_GAIN = 0.5, 2.0

#: An innovation whose square is this many times its variance in every mode says nothing of a gain.
#: Beyond the second number it says nothing of an error of the model either.
OUTLIER, FAR_OUTLIER = 25.0, 1000.0

#: The most corrections in the mean of the white variance, and samples in that of the walk.
WHITE_MEMORY, WALK_MEMORY = 50.0, 1000.0

#: Until it has seen more, a run expects the load to gain this share of its declared variance in
#: each sample, as if it had watched that for the second number of samples.
FIRST_WALK, FIRST_WALK_SAMPLES = 0.02, 200.0

#: A mode's white variance counts as at most this multiple of their mean, so that the mean is not
#: thrown by one odd sample.
WHITE_GROWTH = 30.0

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


class Filter(FilterModel):
    """The steps from one `Belief` to the next, which begin at `fresh`."""

    def __init__(self, channel: Channel, loads: Loads, memory: float | None) -> None:
        super().__init__(channel, loads, memory)
        self._switchings: dict[int, tuple[Array, Array]] = {}
        # Each mode starts with the share of the time that it takes up in the long run.
        chances, covariances = (
            self.durations * self.odds / (self.durations @ self.odds),
            self.first_covariances,
        )
        means, jumps, lagging = 0 * covariances[:, 0], 0 * chances, 0 * self._held
        self.fresh = Belief(
            chances, means, covariances, jumps, lagging, 0.0, 1.0, FIRST_WALK, 0.0, 0.0, 0
        )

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
            moved = max(self.move_fading * moved, late.trace() / self.least_move)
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
                squares, innovations, variances, misfit = within_band(innovations, variances, band)
            else:
                squares = innovations * innovations / variances
                misfit = squares + np.log(variances)
            if (least := min(squares.tolist())) > OUTLIER:
                first = self.first_slow if least > FAR_OUTLIER else self.gains.start
                covariances, shown[:, first:] = covariances.copy(), 0.0
                covariances[:, :first, first:] = covariances[:, first:, :first] = 0.0
            gains = shown / variances[:, None]
            steps, losses = gains * innovations[:, None], gains[:, :, None] * shown[:, None]
            # Until the input moves, gains are allowed for but not corrected (Schmidt's filter).
            if moved < 1 and self._loads.is_noisy:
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
