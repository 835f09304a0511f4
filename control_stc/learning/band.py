"""What a silent sensor tells a Kalman filter: that its reading lies within a band."""

import numpy as np

from .. import tolerances
from ..arrays import Array

#: A Gaussian is left out where the square of its deviations is this much more than at its peak.
TAIL = 20.0

#: The quadrature of Gauss and Legendre, from 0 to 1.
NODES, WEIGHTS = (np.array(np.polynomial.legendre.leggauss(14)) + [[1], [0]]) / 2

#: A silence is taken to remove at least this share of a reading's variance.
LEAST_NEWS = 1e-6


def within_band(innovations: Array, variances: Array, band: float) -> tuple[Array, ...]:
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
