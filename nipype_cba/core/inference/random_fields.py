"""Familywise p-values from the expected Euler characteristic (Worsley et al. 1996)."""

from itertools import combinations

import numpy as np
from scipy import special

from ..arrays import Floats
from ..distributions import critical_value
from ..domain import Domain


def resel_counts(domain: Domain, fwhm: Floats) -> Floats:
    """The mask's resel counts in 0 to 3 dimensions. ``fwhm`` is in mm along each axis."""
    cells = domain.cells - domain.cells.min(axis=0)
    mask = np.zeros(cells.max(axis=0) + 1, bool)
    mask[tuple(cells.T)] = True
    sides = np.nan_to_num(domain.spacing / fwhm[:3])
    counts = np.zeros(4)
    # The lattice is a union of open points, edges, faces and cubes, and the counts add over them.
    for dimension in range(4):
        for axes in combinations(range(3), dimension):
            whole = mask
            for axis in axes:
                whole = np.delete(whole, 0, axis) & np.delete(whole, -1, axis)
            for lower in range(dimension + 1):
                measure = sum(np.prod(sides[list(some)]) for some in combinations(axes, lower))
                counts[lower] += (-1) ** (dimension - lower) * whole.sum() * measure
    return counts


def _densities(statistic: Floats, df: float, rank: int) -> list[Floats]:
    """Euler characteristic densities in 1 to 3 dimensions, of a t field or an F field (Worsley 1994)."""
    scale = np.sqrt(4 * np.log(2) / (2 * np.pi))
    if rank == 1:
        decay = np.exp(-(df - 1) / 2 * np.log1p(statistic**2 / df))
        gammas = np.exp(special.gammaln((df + 1) / 2) - special.gammaln(df / 2)) / np.sqrt(df / 2)
        shapes = [1, gammas * statistic, (df - 1) / df * statistic**2 - 1]
        return [scale**d / np.sqrt(2 * np.pi) * shape * decay for d, shape in enumerate(shapes, 1)]
    x = rank * statistic / df
    shapes = [
        1,
        (df - 1) * x - (rank - 1),
        (df - 1) * (df - 2) * x**2 - (2 * df * rank - df - rank - 1) * x + (rank - 1) * (rank - 2),
    ]
    common = -special.gammaln(df / 2) - special.gammaln(rank / 2) - (df + rank - 2) / 2 * np.log1p(x)
    return [
        scale**d
        * 2 ** (1 - d / 2)
        * shape
        * np.exp(common + special.gammaln((df + rank - d) / 2) + (rank - d) / 2 * np.log(x))
        for d, shape in enumerate(shapes, 1)
    ]


def random_field_p(p: Floats, resels: Floats, df: float, rank: int, *, two_sided: bool) -> Floats:
    """Correct each ``p``, never beyond Bonferroni's correction."""
    bonferroni = np.minimum(p * len(p), 1)
    if df <= 3:  # Such a field has singularities.
        return bonferroni
    # The characteristic counts peaks only at high thresholds. Below them it falls, and can be negative.
    high = np.flatnonzero(p < 0.01)
    high = high[np.argsort(p[high])]
    statistic = np.minimum(critical_value(p[high], df, rank, two_sided=two_sided), 1e100)
    expected = max(resels[0], 1) * p[high] + (1 + two_sided) * (
        np.maximum(resels[1:], 0) @ _densities(statistic, df, rank)
    )
    corrected = np.ones(len(p))
    corrected[high] = np.maximum(np.maximum.accumulate(-np.expm1(-expected)), p[high])
    return np.minimum(corrected, bonferroni)
