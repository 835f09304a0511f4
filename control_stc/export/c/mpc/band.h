/* Take the news that a reading lies within a band about its innovation. The innovation and the
 * variance become those that give the mean and the variance of the prediction cut to the band.
 * Add to the misfit, and return the squared distance of the band from the prediction. */
static Real cut_to_band(Real band, Real *innovation, Real *variance, Real *misfit)
{
    const Real deviation = SQRT(*variance);
    const Real lower = (*innovation - band) / deviation, upper = (*innovation + band) / deviation;
    const Real nearest = smaller(larger(lower, 0), upper);
    const Real square = smaller(nearest * nearest, ENORMOUS);
    const Real reach = band_tail / (SQRT(square + band_tail) + ABS(nearest));
    const Real first = larger(lower - nearest, -reach);
    const Real width = larger(smaller(upper - nearest, reach) - first, 1 / wild);
    Real total = 0, mean = 0, moment = 0, learnt;
    int node;
    for (node = 0; node < NODES; node++) {
        const Real point = first + width * band_nodes[node];
        const Real weight = band_weights[node] * decay(larger(point * (point / 2 + nearest), 0));
        total += weight;
        mean += weight * point;
        moment += weight * point * point;
    }
    total = larger(total, 1 / wild);
    mean /= total;
    learnt = larger(1 + mean * mean - moment / total, least_news);
    *innovation = (nearest + mean) * deviation / learnt;
    *variance /= learnt;
    *misfit += square - 2 * logarithm(total * width);
    return square;
}
