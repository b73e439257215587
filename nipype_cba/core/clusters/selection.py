"""Undo the winner's curse of clusters that were formed from the residuals that then test them.

Neighbours are linked for correlating well in the residuals, partly by luck. The luck raises the
residual variance of their mean but not the variance of its effect, so the test loses power.
A posterior mean is not biased by selection, and Tweedie's formula (Efron 2011) gives that of
each correlation from the distribution of all of them.
"""

import numpy as np
from scipy import ndimage

from ..arrays import Floats
from ..domain import Domain
from .neighbours import Correlations, classes_of_pairs, usable_pairs
from .units import Units

_BINS_PER_SE = 20


def _posterior_means(r: Floats, df: int) -> Floats:
    error = 1 / np.sqrt(max(df - 2, 1))
    places = np.arctanh(np.clip(r, -0.999, 0.999)) / error * _BINS_PER_SE
    bins = np.round(places).astype(int) - int(np.round(places.min()))
    counts = np.bincount(bins).astype(float)
    # Smoothing flattens the density, so the correction errs on the small side.
    density, slope = (
        ndimage.gaussian_filter1d(counts, 0.4 * _BINS_PER_SE, order=n, mode="constant") for n in (0, 1)
    )
    return np.tanh(error * (places / _BINS_PER_SE + _BINS_PER_SE * slope[bins] / density[bins]))


def variance_factors(correlations: Correlations, domain: Domain, units: Units) -> Floats:
    """By how much to shrink the variance of each hard cluster's effects."""
    first, second, r = usable_pairs(correlations, domain)
    expected = np.empty(len(r))
    for pairs, classes in classes_of_pairs(domain, first, second):
        places = np.flatnonzero(pairs)
        for number in np.flatnonzero(np.bincount(classes)):
            members = places[classes == number]
            expected[members] = _posterior_means(r[members], correlations.df)
    inside = units.rows[first] == units.rows[second]
    first, second, sd = first[inside], second[inside], correlations.sd

    def variances(of_pairs: Floats) -> Floats:
        shared = np.bincount(
            units.rows[first], 2 * sd[first] * sd[second] * of_pairs[inside], len(units.numbers)
        )
        return units.sums(sd**2) + shared

    return np.clip(variances(expected) / np.maximum(variances(r), 1e-300), 0.5, 1)
