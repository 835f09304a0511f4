"""Coordinates in which a polyhedron is centred, round and full-dimensional.

Solvers and hull codes have absolute tolerances, so they see a set only in these coordinates.
Whether it is empty or flat is decided here, against the rounding in the user's own numbers.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Indices, lengths
from ..lp.solvers import Maximizer, ill_conditioned
from ..tolerances import GEOMETRY_LP, MEMBERSHIP, NEGLIGIBLE, ROUNDING


@dataclass(frozen=True)
class Frame:
    """A polyhedron as ``x = units * (centre + basis @ z + lines @ w)`` with ``A z <= 1``."""

    units: Array
    centre: Array
    basis: Array
    lines: Array
    A: Array
    G: Array  #: With g, the same rows in the user's coordinates and at the same scale.
    g: Array
    rows: Indices  #: The given row behind each row of A.
    equalities: Indices  #: The given rows that are tight on the whole set.
    inverse: Array  #: Takes a direction to the weights of the equalities' unit rows in it.
    is_bounded: bool
    noise: Array  #: The rounding error in each row of A, as a share of its length.
    tilt: float  #: The angle by which rounding may have turned the lines, or the span of the basis.


def find_frame(H: Array, h: Array) -> Frame | None:
    """Return the frame of ``H x <= h``, or None if it is empty. h must be finite."""
    units = _units(H, h)
    length = lengths(H * units)
    G, g = H * units / length[:, None], h / length
    tight = np.zeros(len(g), dtype=bool)
    while True:  # Each pass but the last finds an equality, and so loses a dimension.
        spanned, free = _split(G[tight])
        inverse = spanned @ np.linalg.pinv(G[tight] @ spanned, rcond=0.0)
        centre = inverse @ g[tight]
        centre += inverse @ (g[tight] - G[tight] @ centre)
        # Rounding in the equalities reaches each row in proportion to this.
        drift = np.abs(G @ inverse).sum(axis=1) + tight.any() * G.any(axis=1)
        constant = tight | (np.linalg.norm(G @ free, axis=1) <= NEGLIGIBLE * drift)
        slack, terms = _slack(G, g, drift, centre)
        if (slack < -4 * NEGLIGIBLE * terms)[constant].any():
            return None
        tight |= constant & (slack <= NEGLIGIBLE * terms) & G.any(axis=1)
        rows = np.flatnonzero(~constant)
        length = lengths(G[rows] @ free)
        pointed, lines = _split(G[rows] @ free / length[:, None], drift[rows] / length)
        if lines.size:  # At length 1, a row that nearly lies along the equalities would tilt them.
            axes = np.linalg.svd(G[rows] @ free, full_matrices=len(rows) < free.shape[1])[2]
            pointed, lines = np.split(axes.T, [pointed.shape[1]], axis=1)
        search = _Search(G[rows], g[rows], drift[rows], centre, free @ pointed)
        flat = search.run() if len(rows) else rows
        if flat is None:
            return None
        if len(flat) == 0:
            break
        tight[rows[flat]] = True
    slack, terms = search.slack()
    weakest = np.linalg.svd(G @ np.hstack([spanned, free @ pointed]), compute_uv=False)
    return Frame(
        units=units,
        centre=search.centre,
        basis=search.basis,
        lines=free @ lines,
        A=G[rows] @ search.basis / slack[:, None],
        G=G[rows] / units / slack[:, None],
        g=g[rows] / slack,
        rows=rows,
        equalities=np.flatnonzero(tight),
        inverse=inverse,
        is_bounded=search.is_bounded and lines.size == 0,
        noise=ROUNDING * (terms / slack + search.cancellation()),
        tilt=NEGLIGIBLE + ROUNDING * (np.linalg.norm(inverse) + 1 / weakest.min(initial=1.0)),
    )


def _units(H: Array, h: Array) -> Array:
    """Return the powers of two that bring the entries nearest to 1, in the sense of logarithms."""
    entries = np.abs(np.column_stack([H, h]))
    used = entries > 0
    logs = np.log2(np.where(used, entries, 1.0))
    tiny = entries < MEMBERSHIP * entries.max(axis=1, keepdims=True)
    for _ in range(3):
        share = used / np.maximum(used.sum(axis=1, keepdims=True), 1)
        centred = used * (logs - (share * logs).sum(axis=1, keepdims=True))
        normal = np.diag(used.sum(axis=0)) - share.T @ used
        shift = np.linalg.lstsq(normal, -centred.sum(axis=0), rcond=1e-10)[0]
        # A tiny entry that no choice of units explains, such as cos(pi/2), must not set them.
        stray = used & tiny & (centred + shift - (share @ shift)[:, None] < -4)
        if not stray.any():
            break
        used &= ~stray
    return np.exp2(np.round(shift[:-1] - shift[-1]))


def _split(rows: Array, drift: Array | float = 1.0) -> tuple[Array, Array]:
    """Return orthonormal bases of the span of some unit rows, and of its complement."""
    _, values, axes = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    rank = np.count_nonzero(values > NEGLIGIBLE * np.max(drift, initial=1.0))
    return axes[:rank].T, axes[rank:].T


def _slack(G: Array, g: Array, drift: Array, point: Array) -> tuple[Array, Array]:
    """Return each row's slack at a point, and the size of the terms that it came from."""
    return g - G @ point, np.abs(G) @ np.abs(point) + np.abs(g) + drift * np.abs(point).max()


@dataclass
class _Search:
    """Moves a centre into ``G x <= g``, and fits the basis to the set's shape there."""

    G: Array
    g: Array
    drift: Array
    centre: Array
    basis: Array
    is_bounded: bool = True
    blurred: Indices = field(init=False)  #: The rows that stopped Newton's method, if any.

    def run(self) -> Indices | None:
        """Return rows that turn out to be equalities, or None if the set is empty."""
        for _ in range(3):
            self.fit(self.normals()[1])
        flat = self.enter()
        if flat is None or len(flat):
            return flat
        A, _ = self.normals()
        limits = np.append(ROUNDING * self.cancellation(), np.ones(len(A)))
        ray, _ = Maximizer(np.vstack([A, -A]), limits).optimum(-A.sum(axis=0))
        if (A @ ray).min() > -0.5:  # A ray can be scaled until this is -1.
            return self.settle()
        meeting = (A @ ray > NEGLIGIBLE * self.cancellation() * np.linalg.norm(ray)).any()
        self.step_back()
        # Rows that meet at a tiny angle look parallel to the solver, but they have a centre.
        self.is_bounded = bool(meeting) and self.newton()
        return flat

    def slack(self) -> tuple[Array, Array]:
        return _slack(self.G, self.g, self.drift, self.centre)

    def unclear(self) -> Indices:
        """Return the rows that the centre does not clearly satisfy."""
        slack, terms = self.slack()
        return np.flatnonzero(slack <= NEGLIGIBLE * terms)

    def normals(self) -> tuple[Array, Array]:
        """Return the rows in the basis at length 1, and the lengths that they had."""
        A = self.G @ self.basis
        length = lengths(A)
        return A / length[:, None], length

    def cancellation(self) -> Array:
        """Return the factor by which the change of basis magnifies each row's rounding."""
        return lengths((np.abs(self.G) + self.drift[:, None]) @ np.abs(self.basis)) / lengths(
            self.G @ self.basis
        )

    def fit(self, divisors: Array) -> Array:
        """Change the basis so that the divided rows have orthonormal columns, and return them."""
        Q, R = np.linalg.qr(self.G @ self.basis / divisors[:, None])
        self.basis = self.basis @ np.linalg.inv(R)
        return Q

    def minimize_gauge(self, unit: float) -> Array:
        """Move to the centre of the largest ball, up to a radius of `unit`; return multipliers."""
        A, length = self.normals()
        radius = np.eye(A.shape[1] + 1)[-1]
        program = Maximizer(
            np.vstack([np.column_stack([A, np.ones(len(A))]), radius]),
            np.append(self.slack()[0] / length / unit, 1.0),
            ROUNDING * self.cancellation().max(),
        )
        point, weights = program.optimum(radius)
        self.centre = self.centre + unit * self.basis @ point[:-1]
        return weights[:-1]

    def enter(self) -> Indices | None:
        """Find an interior point, zooming in until the set is seen or is lost in rounding."""
        for _ in range(30):
            if len(self.unclear()) == 0:
                return self.unclear()
            A, length = self.normals()
            slack, terms = (part / length for part in self.slack())
            blur = NEGLIGIBLE * terms
            start = self.centre
            unit = max((4 * blur - slack).max(), 0.0) or slack[slack > 0].min(initial=1.0)
            weights = self.minimize_gauge(unit)
            if weights.sum() < 0.5 or len(self.unclear()) == 0:
                continue
            # If the weighted rows cancel, their weighted slack bounds the radius (Farkas).
            weights[weights < NEGLIGIBLE] = 0.0
            rest = weights @ A
            if np.linalg.norm(rest) > NEGLIGIBLE * weights @ self.cancellation():
                rest /= np.linalg.norm(rest)  # The set opens this way, too slowly for the solver.
                self.centre = start
                self.basis = self.basis + 1e3 * np.outer(self.basis @ rest, rest)
            elif weights @ (slack + 2 * blur + NEGLIGIBLE * unit * self.cancellation()) < 0:
                slack, terms = self.slack()  # Rounding may be larger where the rows meet.
                if weights @ ((slack + 2 * NEGLIGIBLE * terms) / length) < 0:
                    return None
            elif abs(weights @ slack) <= 2 * weights @ blur:
                return np.flatnonzero(weights > 1e-3 * weights.max())
        raise ill_conditioned("find a point inside the polyhedron")

    def newton(self) -> bool:
        """Move to the analytic centre if there is one, which proves that the set is bounded."""
        start = self.centre, self.basis
        for _ in range(200):
            if len(self.unclear()):
                break
            Q = self.fit(self.slack()[0])
            step = -Q.sum(axis=0)
            if np.linalg.norm(step) < 0.1:
                return True
            rates = Q @ step
            if rates.max() <= 0:
                break
            sizes = 0.9 / max(rates.max(), 1e-6) * 0.5 ** np.arange(30)
            best = np.log1p(-np.outer(sizes, rates)).sum(axis=1).argmax()
            self.centre = self.centre + sizes[best] * self.basis @ step
        self.blurred, (self.centre, self.basis) = self.unclear(), start
        return False

    def settle(self) -> Indices | None:
        """Centre a bounded set, which may turn out flat when seen from its middle."""
        if self.newton():
            return self.unclear()
        # Newton's method lost a face that it started too near, so start from the largest ball.
        unit = (self.slack()[0] / self.normals()[1]).min()
        for _ in range(100):
            unit = max(1e4 * unit, -(self.slack()[0] / self.normals()[1]).min())
            if self.minimize_gauge(unit).sum() > 0.5:
                break
        flat = self.enter()
        if flat is None or len(flat) or self.newton():
            return flat
        if len(self.blurred) == 0:
            raise ill_conditioned("find the centre of the polyhedron")
        return self.blurred

    def step_back(self) -> None:
        """Stand as far from an unbounded set's faces as they are from each other."""
        start = self.centre
        distances = np.sort(self.slack()[0] / self.normals()[1])
        beyond = distances[self.basis.shape[1] :]  # The nearest faces may just form one corner.
        self.minimize_gauge(beyond[len(beyond) // 2] if len(beyond) else distances[-1])
        if len(self.unclear()):
            self.centre = start
        # From too far away, all the vertices would look like the apex of a cone.
        scale = np.abs(start).max()
        for _ in range(3):
            Q = self.fit(self.slack()[0])
            slack, terms = self.slack()
            noise = (terms / slack + self.cancellation()).max()
            corner = Maximizer(Q, np.ones(len(Q)), ROUNDING * noise).optimum(Q.sum(axis=0))[0]
            start, step, share = self.centre, self.basis @ corner, (1 - Q @ corner).max()
            if share <= GEOMETRY_LP + NEGLIGIBLE * noise:  # It is a cone, or seems so from here.
                share = max(1e-4, max(scale, np.abs(start + step).max()) / lengths(step))
            if share >= 0.1:
                return
            self.centre = start + (1 - share) * step
            if len(self.unclear()):
                self.centre = start
                return
        self.fit(self.slack()[0])
