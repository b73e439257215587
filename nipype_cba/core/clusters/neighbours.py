"""Clusters of elements that moved together (Heller et al. 2006)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Booleans, Floats, Integers
from ..blocks import blocks, in_threads
from ..domain import Domain, components
from ..glm.design import Design
from ..glm.fit import usable
from ..kernels import kernel, summing_kernel

_MESH_CLASSES = 8


@dataclass(frozen=True, eq=False)
class Correlations:
    r: Floats  # one for each of the domain's pairs
    sd: Floats  # each element's; 0 for one that is constant or not finite
    n_scans: int
    df: int

    @property
    def usable(self) -> Booleans:
        return self.sd > 0


@summing_kernel
def _pair_products(series: Floats, first: Integers, second: Integers) -> Floats:
    products = np.empty(len(first), np.float32)
    for pair in range(len(first)):
        a, b = series[first[pair]], series[second[pair]]
        total = 0.0
        for scan in range(len(a)):
            total += np.float64(a[scan]) * b[scan]
        products[pair] = total
    return products


def correlate(
    data: Floats,
    domain: Domain,
    remove: Design,
    *,
    threads: int = 1,
    pairs: tuple[Integers, Integers] | None = None,
) -> Correlations:
    """Correlate all neighbours, or the given ``pairs``, after taking out the columns of ``remove``."""
    series, sd = np.empty(data.shape[::-1], np.float32), np.empty(data.shape[1])

    def standardise(elements: slice) -> None:
        block = remove.detrended(np.where(usable(data[:, elements]), data[:, elements], 0))
        residuals = remove.span.residuals(block)
        left, total = (np.einsum("tu,tu->u", values, values) for values in (residuals, block))
        norms = np.where(left > 1e-14 * total, np.sqrt(left), 0)
        series[elements] = (residuals / np.where(norms > 0, norms, np.inf)).T
        sd[elements] = norms / np.sqrt(len(block))

    in_threads(standardise, blocks(len(domain), 512), threads)
    return Correlations(_pair_products(series, *(pairs or domain.pairs())), sd, len(data), remove.df)


def concatenate(runs: Iterable[Correlations]) -> Correlations:
    """The correlations of runs joined end to end, each scaled to unit variance."""
    r, variance, valid, n_scans, df = np.zeros(1), np.zeros(1), np.ones(1, bool), 0, 0
    for run in runs:
        r, variance = r + run.n_scans * run.r.astype(float), variance + run.n_scans * run.sd**2
        valid, n_scans, df = valid & run.usable, n_scans + run.n_scans, df + run.df
    return Correlations(r / n_scans, np.sqrt(variance / n_scans) * valid, n_scans, df)


def usable_pairs(correlations: Correlations, domain: Domain) -> tuple[Integers, Integers, Floats]:
    first, second = domain.pairs()
    kept = correlations.usable[first] & correlations.usable[second]
    return first[kept], second[kept], correlations.r[kept].astype(float)


@kernel
def pair_distances(positions: Floats, first: Integers, second: Integers) -> Floats:
    distances = np.empty(len(first))
    for pair in range(len(first)):
        a, b = positions[first[pair]], positions[second[pair]]
        distances[pair] = np.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)
    return distances


def distance_classes(distances: Floats, *, on_grid: bool) -> Integers:
    """Number the classes from the shortest: equal distances on a grid, quantile bins on a mesh."""
    if on_grid:
        values = np.unique(distances.astype(np.float32)).astype(float)
        # Voxel sizes that differ only by rounding belong together.
        bounds = ((values[1:] + values[:-1]) / 2)[np.diff(values) > 1e-4 * values[1:]]
    else:
        bounds = np.unique(np.quantile(distances, np.arange(1, _MESH_CLASSES) / _MESH_CLASSES))
    return np.searchsorted(bounds, distances)


def classes_of_pairs(
    domain: Domain, first: Integers, second: Integers
) -> Iterator[tuple[Booleans, Integers]]:
    """The pairs of voxels, then those of vertices, each with their distance classes."""
    distances, voxel_pairs = pair_distances(domain.positions, first, second), domain.is_voxel[first]
    for on_grid in (True, False):
        if (pairs := voxel_pairs == on_grid).any():
            yield pairs, distance_classes(distances[pairs], on_grid=on_grid)


def adjust_for_distance(r: Floats, classes: Integers) -> Floats:
    adjusted, nearest = r.copy(), np.median(r[classes == 0])
    for number in np.flatnonzero(np.bincount(classes))[1:]:
        members = np.flatnonzero(classes == number)
        own = r[members]
        median = np.median(own)
        if nearest > 0 and median > 0:
            adjusted[members] = nearest * np.sign(own) * np.sqrt(np.abs(own) / median)
        else:
            adjusted[members] = own - median + nearest
    return adjusted


@kernel
def _best_neighbours(count: int, first: Integers, second: Integers, strengths: Floats) -> Integers:
    best, strongest = np.arange(count), np.full(count, -np.inf)
    for pair in range(len(first)):
        strength = strengths[pair]
        for own, other in ((first[pair], second[pair]), (second[pair], first[pair])):
            if strength > strongest[own] or (strength == strongest[own] and other < best[own]):
                best[own], strongest[own] = other, strength
    return best


def link_clusters(correlations: Correlations, domain: Domain) -> Integers:
    """Link each element to its best neighbour. Returns labels from 1, and 0 for unusable elements."""
    first, second, r = usable_pairs(correlations, domain)
    for pairs, classes in classes_of_pairs(domain, first, second):
        r[pairs] = adjust_for_distance(r[pairs], classes)
    linked = components(len(domain), np.arange(len(domain)), _best_neighbours(len(domain), first, second, r))
    labels = np.zeros(len(domain), np.int32)
    labels[correlations.usable] = np.unique(linked[correlations.usable], return_inverse=True)[1] + 1
    return labels


def apparent_smoothing(correlations: Correlations, domain: Domain) -> float | None:
    """The FWHM in mm of data that are smoother than acquisition and resampling make them."""
    first, second, r = (values[::7] for values in usable_pairs(correlations, domain))
    if not len(r):
        return None
    distances = pair_distances(domain.positions, first.copy(), second.copy())
    nearest = float(np.median(r[distances < 1.01 * distances.min()]))
    fwhm = distances.min() * np.sqrt(-2 * np.log(2) / np.log(np.clip(nearest, 0.01, 0.999)))
    return float(fwhm) if nearest > 0.68 and fwhm > 5.5 else None
