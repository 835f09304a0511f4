"""The step that every set is built and certified against: the shortest hold."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.linalg import null_space
from slycot import ab01nd, tb01id

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError, LostControl, NoRobustSet, shorter_hold
from ..lp.solvers import largest_over, solve_dense, solve_nonnegative
from .minkowski import MinkowskiSum
from .scaled import Model, Sample

#: In a hold of more samples than the first, each row that a design keeps is tightened by the second
#: factor. It then implies the rows of nearby samples, so few have to be kept.
_SHORT, _THINNING = 16, 1.002


@dataclass(frozen=True, eq=False)
class Step:
    """A hold of `length` samples, against the disturbance and noise over `ultimate_bound`.

    A set S is λ-contractive for it if each z in S has a v in U with ``rows @ [z; v] <= 1`` and
    ``A @ z + B @ v``, plus the margin, in λS.
    """

    model: Model
    length: int = 1
    ultimate_bound: float = 0.0

    @cached_property
    def samples(self) -> list[Sample]:
        return list(islice(self.model.samples(), self.length))

    @property
    def A(self) -> Array:
        return self.samples[-1].from_state

    @property
    def B(self) -> Array:
        return self.samples[-1].from_input

    @cached_property
    def rows(self) -> Array:
        """The limits inside the hold, sample by sample. For a hold of 1 the set itself keeps X."""
        rows = np.vstack([sample.rows for sample in self.samples])
        tightening = np.concatenate([sample.tightening for sample in self.samples])
        slack = 1 - tightening / (self.ultimate_bound or np.inf)
        count = len(rows) if self.length > 1 else len(self.model.mixed_rows)
        if (slack[:count] <= tolerances.SLACK).any():
            raise NoRobustSet
        return rows[:count] / slack[:count, None]

    def outgrown_limit(self) -> str | None:
        """Name the first limit that the disturbance and noise alone can break inside the hold."""
        for sample in self.samples if self.length > 1 else ():
            if sample.tightening.max(initial=0.0) >= 1:
                return self.model.plant.sample_limit_name(int(sample.tightening.argmax()))
        return None

    @cached_property
    def bounding_rows(self) -> Array:
        """The bounded X and U, as rows on [z; v]."""
        states, inputs = self.model.bounded_state_rows, self.model.bounded_input_rows
        n, m = self.B.shape
        return np.vstack([np.pad(states, ((0, 0), (0, m))), np.pad(inputs, ((0, 0), (n, 0)))])

    @cached_property
    def design_rows(self) -> Array:
        """Few rows that imply all of `rows` within `bounding_rows`."""
        factor = _THINNING if self.is_thinned else 1.0
        return self._not_implied(self.bounding_rows, 1 + tolerances.CONVERGED, factor)

    def is_implied(self) -> bool:
        """Whether `design_rows` do imply all of `rows`, within `bounding_rows`."""
        kept, most = np.vstack([self.bounding_rows, self.design_rows]), 1 + tolerances.CERTIFICATE
        doubtful = self._not_implied(kept, most, 0.0)
        if not len(doubtful):
            return True
        # Among nearly parallel rows an LP's multipliers lose digits. So each row that is left is
        # written as a convex combination of the kept ones, by least squares, which loses fewer.
        box = _box_around(kept)
        blends = np.vstack([np.pad(kept.T, ((0, 0), (0, 1))), np.ones(len(kept) + 1)])
        for row in doubtful:
            try:
                weights = solve_nonnegative(blends, np.append(row, 1.0))[:-1]
            except np.linalg.LinAlgError:
                return False
            if not weights.sum() + np.abs(row - weights @ kept) @ box <= most:
                return False
        return True

    def _not_implied(self, known: Array, most: float, factor: float) -> Array:
        """Return those of `rows` that may exceed `most` over {[z; v]: known @ [z; v] <= 1}.

        Unless `factor` is 0, each one found is multiplied by it, and then counts as known.
        """
        if not len(self.rows):
            return self.rows
        by_sample, found = np.array(np.split(self.rows, self.length)), []
        supports, done = np.zeros(by_sample.shape[:2]), list[int]()
        box = _box_around(known) if self.length > 2 else None
        # The samples are taken coarse to fine: by the largest power of 2 that divides their number.
        for index in sorted(
            range(self.length), key=lambda i: -((i + 1) & -(i + 1)) - (i + 1 == self.length) * i
        ):
            rows, support, place = by_sample[index], supports[index], bisect(done, index)
            support[rows.any(axis=1)] = np.inf
            if box is not None and 0 < place < len(done):
                # A row lies near the mean of its neighbours in time. By convexity, that bounds its
                # support, which spares most LPs.
                neighbours = done[place - 1 : place + 1]
                rest = np.abs(rows - by_sample[neighbours].mean(axis=0)) @ box
                np.fmin(support, supports[neighbours].mean(axis=0) + rest, out=support)
            doubtful = ~(support <= most)
            support[doubtful] = largest_over(known, rows[doubtful])
            needed = ~(support <= most)
            found.append((factor or 1.0) * rows[needed])
            if factor:
                known, support[needed] = np.vstack([known, found[-1]]), 1 / factor
            done.insert(place, index)
        return np.vstack(found)

    @property
    def is_thinned(self) -> bool:
        """Whether `design_rows` are tighter than they must be."""
        return self.length > _SHORT

    @cached_property
    def errors(self) -> MinkowskiSum:
        """M_P, by which the next measurement can differ from its prediction."""
        model, powers = self.model, [sample.from_state for sample in self.samples]
        parts = [model.disturbance, *map(model.disturbance.mapped, powers[:-1])]
        parts += [model.noise.mapped(-powers[-1]), model.noise]
        return MinkowskiSum(tuple(group for part in parts for group in part.groups))

    def margin(self, measure: Callable[[MinkowskiSum], Array]) -> Array:
        """Return a support or a gauge of M_P / μ."""
        if not self.ultimate_bound:
            return measure(MinkowskiSum())
        return measure(self.errors) / self.ultimate_bound

    def check_steady_errors(self, contraction: float) -> None:
        """Raise NoRobustSet if the same error at every step is more than the limits can balance.

        By Kakutani's theorem, a contractive set has for each e in M_P / μ an admissible point with
        ``A z + B v + e = λ z``. Without this test, a recursion creeps on until its set is empty.
        """
        if not (self.ultimate_bound and self.errors):
            return
        limits, n = np.vstack([self.bounding_rows, self.rows]), len(self.A)
        balance = np.hstack([contraction * np.eye(n) - self.A, -self.B])
        if np.linalg.cond(balance) > 1 / tolerances.SLACK:
            return
        rows = np.column_stack([-np.ones(len(limits)), limits @ null_space(balance)])
        ways = np.vstack([np.eye(n), -np.eye(n)])
        errors = sum(group[(ways @ group.T).argmax(axis=1)] for group in self.errors.groups)
        for used in errors @ (limits @ np.linalg.pinv(balance)).T / self.ultimate_bound:
            if used.max() > 1:
                least = solve_dense(np.eye(rows.shape[1])[0], rows, -used, quick=True)
                if least is not None and least.values[0] > 1 + tolerances.MAXIMAL:
                    raise NoRobustSet

    def against(self, ultimate_bound: float) -> "Step":
        """Return the same hold for another ultimate bound."""
        if ultimate_bound == self.ultimate_bound:
            return self
        other = Step(self.model, self.length, ultimate_bound)
        vars(other)["samples"] = self.samples  # They do not depend on the bound.
        return other

    def rescaled(self, factors: Array) -> "Step":
        """Return the same step in the states z / factors."""
        return Step(self.model.rescaled(factors), self.length, self.ultimate_bound)


def _box_around(rows: Array) -> Array:
    """Return the largest size of each coordinate in {z: rows @ z <= 1}."""
    axes = np.eye(rows.shape[1])
    return np.maximum(largest_over(rows, axes), largest_over(rows, -axes))


def slowest_fixed_mode(A: Array, B: Array) -> tuple[complex, Array] | None:
    """Return the largest uncontrollable eigenvalue, and each state's share in its mode."""
    n, m = B.shape
    reach = np.abs(B).max(axis=0)
    inputs = B / np.where(reach > 0, reach, 1.0)
    # Limits far apart in size make real couplings tiny in the scaled model; balancing undoes that.
    _, A, B, _, _ = tb01id(n, m, n, 0.0, A.copy(), inputs, np.eye(n), job="A")
    staircase, _, moved, _, _, basis, _ = ab01nd(n, m, A, B, "I", tolerances.CONTROLLABLE)
    if moved == n:
        return None
    values, vectors = np.linalg.eig(staircase[moved:, moved:].T)
    slowest = np.abs(values).argmax()
    # Rounding scatters a repeated eigenvalue, but not the mean of its copies.
    copies = values[np.abs(values - values[slowest]) < tolerances.REPEATED_MODE]
    return complex(copies.mean()), np.abs(basis[:, moved:] @ vectors[:, slowest])


def check_modes(step: Step, contraction: float) -> float:
    """Return the size of the largest uncontrollable mode, which must be below the contraction."""
    # A hold of half an oscillation's period cancels a coupling up to rounding. So an entry counts
    # as zero if it is tiny beside its own largest value during the hold.
    maps = np.array([np.hstack([sample.from_state, sample.from_input]) for sample in step.samples])
    real = np.abs(maps[-1]) > tolerances.CONTROLLABLE * np.abs(maps).max(axis=0)
    found = slowest_fixed_mode(*np.hsplit(maps[-1] * real, [len(step.A)]))
    if found is None:
        return 0.0
    mode, shares = found
    size = abs(mode)
    if size < contraction * (1 - 2 * tolerances.SLACK) or size < tolerances.CONTROLLABLE:
        return size
    names = [step.model.plant.state_labels[i] for i in np.flatnonzero(shares > 0.3 * shares.max())]
    value = (
        f"{mode.real:.6g}"
        if abs(mode.imag) < tolerances.REAL_MODE
        else f"{mode:.6g} (magnitude {size:.6g})"
    )
    subject = f"the mode at {value}, mainly in {', '.join(names)},"
    if step.length > 1:
        own = slowest_fixed_mode(step.model.A, step.model.B)
        if own is None or abs(own[0]) ** step.length < size * (1 - tolerances.REPEATED_MODE):
            raise LostControl(
                f"the plant loses controllability under a hold of {step.length} samples, which is "
                f"a multiple of half the period of an oscillation, mainly in {', '.join(names)}"
            )
        subject = f"over {step.length} samples, {subject}"
    if size < 1 - 10 * tolerances.SLACK:
        digits = 1 + int(-np.log10((1 - size) / 2.001)) + 1
        remedy = f"Use a contraction above {size:.6g}, such as {round((1 + size) / 2, digits):g}."
    else:
        remedy = (
            "It does not decay, so no contraction would work: add an input that reaches it, "
            "remove it from the model, or try another sampling time."
        )
    raise DesignError(
        f"{subject} is uncontrollable and not below the contraction {contraction:g}. {remedy}"
    )


def check_growth(step: Step) -> None:
    """Raise if a hold is so long that even the state's rounding errors grow past the tolerances."""
    if step.length == 1:
        return
    digits = step.length * np.log10(max(np.abs(np.linalg.eigvals(step.model.A)).max(), 1.0))
    if digits > np.log10(tolerances.BOUNDARY / (4 * np.finfo(float).eps)):
        raise DesignError(
            f"the plant outgrows its limits within a hold of {step.length} samples, over which "
            f"its unstable mode grows about 1e{digits:.0f} times; "
            + shorter_hold(step.length, step.model.plant.declared.retries)
        )
