"""Normalised coordinates, in which a polyhedron is centred, full-dimensional and evenly wide.

Solvers and hull codes have absolute tolerances, so they are given a set only in these coordinates.
Whether it is empty or flat is decided here, by comparison with the rounding in the user's numbers.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Indices, lengths
from ..lp.solvers import Maximizer, ill_conditioned
from ..tolerances import GEOMETRY_LP, MEMBERSHIP, NEGLIGIBLE, NEWTON_RATE, ROUNDING, UNITS_RANK


@dataclass(frozen=True)
class Frame:
    """A polyhedron as ``x = units * (centre + basis @ z + lines @ w)`` with ``A z <= 1``."""

    units: Array
    centre: Array
    basis: Array
    lines: Array
    A: Array
    G: Array  #: ``G x <= g`` is ``A z <= 1`` in the user's coordinates, row by row.
    g: Array
    rows: Indices  #: For each row of A, its index among the user's rows.
    equalities: Indices  #: The user's rows that hold with equality on the whole set.
    inverse: Array  #: The pseudo-inverse of those rows, scaled to length 1.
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
        # The factor by which rounding errors in the equalities reach each row.
        amplification = np.abs(G @ inverse).sum(axis=1) + tight.any() * G.any(axis=1)
        constant = tight | (np.linalg.norm(G @ free, axis=1) <= NEGLIGIBLE * amplification)
        slack, terms = _slack(G, g, amplification, centre)
        if (slack < -4 * NEGLIGIBLE * terms)[constant].any():
            return None
        tight |= constant & (slack <= NEGLIGIBLE * terms) & G.any(axis=1)
        rows = np.flatnonzero(~constant)
        length = lengths(G[rows] @ free)
        pointed, lines = _split(G[rows] @ free / length[:, None], amplification[rows] / length)
        if lines.size:
            # Scaling to length 1 magnifies the errors of a row that nearly depends on the
            # equalities. So the directions of the lines come from the unscaled rows.
            axes = np.linalg.svd(G[rows] @ free, full_matrices=len(rows) < free.shape[1])[2]
            pointed, lines = np.split(axes.T, [pointed.shape[1]], axis=1)
        centring = _Centring(G[rows], g[rows], amplification[rows], centre, free @ pointed)
        flat = centring.run() if len(rows) else rows
        if flat is None:
            return None
        if len(flat) == 0:
            break
        tight[rows[flat]] = True
    slack, terms = centring.slack()
    weakest = np.linalg.svd(G @ np.hstack([spanned, free @ pointed]), compute_uv=False)
    return Frame(
        units=units,
        centre=centring.centre,
        basis=centring.basis,
        lines=free @ lines,
        A=G[rows] @ centring.basis / slack[:, None],
        G=G[rows] / units / slack[:, None],
        g=g[rows] / slack,
        rows=rows,
        equalities=np.flatnonzero(tight),
        inverse=inverse,
        is_bounded=centring.is_bounded and lines.size == 0,
        noise=ROUNDING * (terms / slack + centring.cancellation()),
        tilt=NEGLIGIBLE + ROUNDING * (np.linalg.norm(inverse) + 1 / weakest.min(initial=1.0)),
    )


def _units(H: Array, h: Array) -> Array:
    """Return a power of two for each coordinate, by least squares on the entries' logarithms.

    In these units, and with each row scaled, the entries are as near to 1 as they can be.
    """
    entries = np.abs(np.column_stack([H, h]))
    used = entries > 0
    logs = np.log2(np.where(used, entries, 1.0))
    tiny = entries < MEMBERSHIP * entries.max(axis=1, keepdims=True)
    for _ in range(3):
        share = used / np.maximum(used.sum(axis=1, keepdims=True), 1)
        centred = used * (logs - (share * logs).sum(axis=1, keepdims=True))
        normal = np.diag(used.sum(axis=0)) - share.T @ used
        shift = np.linalg.lstsq(normal, -centred.sum(axis=0), rcond=UNITS_RANK)[0]
        # An entry that stays tiny in any units, such as cos(pi/2), is left out of the next fit.
        stray = used & tiny & (centred + shift - (share @ shift)[:, None] < -4)
        if not stray.any():
            break
        used &= ~stray
    return np.exp2(np.round(shift[:-1] - shift[-1]))


def _split(rows: Array, amplification: Array | float = 1.0) -> tuple[Array, Array]:
    """Return orthonormal bases of the span of some unit rows, and of its complement."""
    _, values, axes = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    rank = np.count_nonzero(values > NEGLIGIBLE * np.max(amplification, initial=1.0))
    return axes[:rank].T, axes[rank:].T


def _slack(G: Array, g: Array, amplification: Array, point: Array) -> tuple[Array, Array]:
    """Return each row's slack at a point, and the size of the terms that it came from."""
    size = np.abs(point)
    return g - G @ point, np.abs(G) @ size + np.abs(g) + amplification * size.max()


@dataclass
class _Centring:
    """Moves a centre into ``G x <= g``, and fits the basis to the set's shape around it.

    `run`, `find_interior` and `centre_bounded` return the rows that turn out to be equalities, of
    which there may be none, or None if the set is empty.
    """

    G: Array
    g: Array
    amplification: Array
    centre: Array
    basis: Array
    is_bounded: bool = True
    #: The rows that had no clear slack when Newton's method failed.
    stuck_rows: Indices = field(init=False)

    def run(self) -> Indices | None:
        """Find an interior point, decide whether the set is bounded, and centre it."""
        for _ in range(3):
            self.fit(self.normals()[1])
        flat = self.find_interior()
        if flat is None or len(flat):
            return flat
        A, _ = self.normals()
        limits = np.append(ROUNDING * self.cancellation(), np.ones(len(A)))
        ray, _ = Maximizer(np.vstack([A, -A]), limits).optimum(-A.sum(axis=0))
        if (A @ ray).min() > -0.5:  # If the set had a ray, the LP would have reached -1.
            return self.centre_bounded()
        meeting = (A @ ray > NEGLIGIBLE * self.cancellation() * np.linalg.norm(ray)).any()
        self.centre_unbounded()
        # Rows that meet at a tiny angle look parallel to the solver. The set is bounded after all
        # if it has an analytic centre.
        self.is_bounded = bool(meeting) and self.newton()
        return flat

    def slack(self) -> tuple[Array, Array]:
        return _slack(self.G, self.g, self.amplification, self.centre)

    def tight_rows(self) -> Indices:
        """Return the rows whose slack at the centre is negative, or within rounding of zero."""
        slack, terms = self.slack()
        return np.flatnonzero(slack <= NEGLIGIBLE * terms)

    def normals(self) -> tuple[Array, Array]:
        """Return the rows in the basis at length 1, and the lengths that they had."""
        A = self.G @ self.basis
        length = lengths(A)
        return A / length[:, None], length

    def distances(self) -> Array:
        """Return the distance from the centre to each row's plane, in the basis."""
        return self.slack()[0] / self.normals()[1]

    def cancellation(self) -> Array:
        """Return the factor by which the change of basis magnifies each row's rounding."""
        terms = (np.abs(self.G) + self.amplification[:, None]) @ np.abs(self.basis)
        return lengths(terms) / lengths(self.G @ self.basis)

    def fit(self, divisors: Array) -> Array:
        """Change the basis so that the divided rows have orthonormal columns, and return them."""
        Q, R = np.linalg.qr(self.G @ self.basis / divisors[:, None])
        self.basis = self.basis @ np.linalg.inv(R)
        return Q

    def chebyshev(self, unit: float) -> Array:
        """Move to the Chebyshev centre, for a radius of at most `unit`. Return the multipliers."""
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

    def find_interior(self) -> Indices | None:
        """Find an interior point by LPs at ever finer scales, or prove the set empty or flat."""
        for _ in range(30):
            if len(self.tight_rows()) == 0:
                return self.tight_rows()
            A, length = self.normals()
            slack, terms = (part / length for part in self.slack())
            error = NEGLIGIBLE * terms
            start = self.centre
            unit = max((4 * error - slack).max(), 0.0) or slack[slack > 0].min(initial=1.0)
            weights = self.chebyshev(unit)
            if weights.sum() < 0.5 or len(self.tight_rows()) == 0:
                continue
            # If the weighted rows cancel, their weighted slack bounds the radius (Farkas).
            weights[weights < NEGLIGIBLE] = 0.0
            rest = weights @ A
            if np.linalg.norm(rest) > NEGLIGIBLE * weights @ self.cancellation():
                # The set widens this way too slowly for the solver, so stretch the basis.
                rest /= np.linalg.norm(rest)
                self.centre = start
                self.basis = self.basis + 1e3 * np.outer(self.basis @ rest, rest)
            elif weights @ (slack + 2 * error + NEGLIGIBLE * unit * self.cancellation()) < 0:
                slack, terms = self.slack()  # Rounding may be larger where the rows meet.
                if weights @ ((slack + 2 * NEGLIGIBLE * terms) / length) < 0:
                    return None
            elif abs(weights @ slack) <= 2 * weights @ error:
                return np.flatnonzero(weights > 1e-3 * weights.max())
        raise ill_conditioned("find a point inside the polyhedron")

    def newton(self) -> bool:
        """Move to the analytic centre if there is one, which proves that the set is bounded."""
        start = self.centre, self.basis
        for _ in range(200):
            if len(self.tight_rows()):
                break
            Q = self.fit(self.slack()[0])
            step = -Q.sum(axis=0)
            if np.linalg.norm(step) < 0.1:
                return True
            rates = Q @ step
            if rates.max() <= 0:
                break
            sizes = 0.9 / max(rates.max(), NEWTON_RATE) * 0.5 ** np.arange(30)
            best = np.log1p(-np.outer(sizes, rates)).sum(axis=1).argmax()
            self.centre = self.centre + sizes[best] * self.basis @ step
        self.stuck_rows, (self.centre, self.basis) = self.tight_rows(), start
        return False

    def centre_bounded(self) -> Indices | None:
        """Centre a bounded set. Rounding may be larger there, and show that it is flat."""
        if self.newton():
            return self.tight_rows()
        # Newton's method started too near a face. Start it again from the Chebyshev centre.
        unit = (self.distances()).min()
        for _ in range(100):
            unit = max(1e4 * unit, -(self.distances()).min())
            if self.chebyshev(unit).sum() > 0.5:
                break
        flat = self.find_interior()
        if flat is None or len(flat) or self.newton():
            return flat
        if len(self.stuck_rows) == 0:
            raise ill_conditioned("find the centre of the polyhedron")
        return self.stuck_rows

    def centre_unbounded(self) -> None:
        """Centre an unbounded set: move about as far from its faces as they are apart."""
        start = self.centre
        distances = np.sort(self.distances())
        beyond = distances[self.basis.shape[1] :]  # The nearest faces may just form one vertex.
        self.chebyshev(beyond[len(beyond) // 2] if len(beyond) else distances[-1])
        if len(self.tight_rows()):
            self.centre = start
        # From too far away, all the vertices would look like the apex of a cone.
        scale = np.abs(start).max()
        for _ in range(3):
            Q = self.fit(self.slack()[0])
            slack, terms = self.slack()
            noise = (terms / slack + self.cancellation()).max()
            vertex = Maximizer(Q, np.ones(len(Q)), ROUNDING * noise).optimum(Q.sum(axis=0))[0]
            start, step, share = self.centre, self.basis @ vertex, (1 - Q @ vertex).max()
            if share <= GEOMETRY_LP + NEGLIGIBLE * noise:  # All faces seem to meet in one apex.
                share = max(1e-4, max(scale, np.abs(start + step).max()) / lengths(step))
            if share >= 0.1:
                return
            self.centre = start + (1 - share) * step
            if len(self.tight_rows()):
                self.centre = start
                return
        self.fit(self.slack()[0])
