"""Exact threshold-free cluster enhancement (Smith and Nichols 2009).

Visiting neighbours in order of height is slow, because it jumps about in memory. So the graph
is read only in storage order: once to send each element uphill to the peak of its basin, and
once to find the highest saddle between each pair of basins. The sweep from the top down then
needs no neighbours, only a union-find over the few basins.
"""

import numpy as np

from ..arrays import Floats, Integers
from ..domain import Domain
from ..kernels import kernel
from .statistic import Field, Scores, Statistic

_CACHE_BITS = 12
_HALF = np.uint64(32)
_LOW = np.uint64(0xFFFFFFFF)
_MAGNITUDE = np.uint32(0x7FFFFFFF)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _basins(values: Floats, neighbours: Integers) -> tuple[Integers, int]:
    """Number each element by the peak that steepest ascent leads it to. Each zero is a peak."""
    count = len(values)
    uphill = np.empty(count, np.uint32)
    for element in range(count):
        sign = np.sign(values[element])
        best, height = np.uint32(element), sign * values[element]
        for slot in range(neighbours.shape[1]):
            other = neighbours[element, slot]
            candidate = sign * values[other]
            best = other if candidate > height else best
            height = max(height, candidate)
        uphill[element] = best
    moved = np.uint32(1)
    while moved:
        for element in range(count):
            uphill[element] = uphill[uphill[element]]
        moved = np.uint32(0)
        for element in range(count - 1, -1, -1):
            step = uphill[element]
            uphill[element] = uphill[step]
            moved |= step ^ uphill[step]
    numbers = np.empty(count, np.uint32)
    n_basins = 1  # Basin 0 holds the zeros.
    for element in range(count):
        is_peak = (uphill[element] == element) & (values[element] != 0)
        numbers[element] = n_basins * is_peak
        n_basins += is_peak
    for element in range(count):
        uphill[element] = numbers[uphill[element]]
    return uphill, n_basins


@kernel
def _events(values: Floats, basins: Integers, onward: Integers, names: Integers) -> tuple[Integers, Integers]:
    """Sort keys (height, then name) for the elements and saddles, and each saddle's two basins."""
    count, width = onward.shape
    bits = values.view(np.uint32)  # Magnitudes order as their bits do.
    keys, saddles = np.empty(count * (width + 1), np.uint64), np.empty(count * width, np.uint64)
    # A pair of basins meets along many nearby edges, so a small cache removes nearly all repeats.
    cached_pairs, cached_heights = (
        np.zeros(1 << _CACHE_BITS, np.uint64),
        np.zeros(1 << _CACHE_BITS, np.uint32),
    )
    crossings = np.empty(256 * width + 1, np.uint64)
    n_keys = n_saddles = 0
    for start in range(0, count, 256):
        found = 0
        for element in range(start, min(start + 256, count)):
            basin, own = basins[element], np.uint64(element) << _HALF
            keys[n_keys] = np.uint64(bits[element] & _MAGNITUDE) << _HALF | np.uint64(names[element])
            n_keys += basin != 0
            for slot in range(width):
                other = onward[element, slot]
                crossings[np.uint32(found)] = own | np.uint64(other)
                found += (basins[other] != basin) & (values[other] * np.float64(values[element]) > 0)
        for crossing in crossings[:found]:
            one, two = crossing >> _HALF, crossing & _LOW
            height = min(bits[one] & _MAGNITUDE, bits[two] & _MAGNITUDE)
            a, b = np.uint64(basins[one]), np.uint64(basins[two])
            pair = min(a, b) << _HALF | max(a, b)
            place = pair * _GOLDEN >> np.uint64(64 - _CACHE_BITS)
            if cached_pairs[place] != pair:
                if cached_pairs[place]:
                    saddles[n_saddles] = cached_pairs[place]
                    keys[n_keys] = np.uint64(cached_heights[place]) << _HALF | np.uint64(count + n_saddles)
                    n_keys, n_saddles = n_keys + 1, n_saddles + 1
                cached_pairs[place], cached_heights[place] = pair, 0
            cached_heights[place] = max(cached_heights[place], height)
    for left in np.flatnonzero(cached_pairs):
        saddles[n_saddles] = cached_pairs[left]
        keys[n_keys] = np.uint64(cached_heights[left]) << _HALF | np.uint64(count + n_saddles)
        n_keys, n_saddles = n_keys + 1, n_saddles + 1
    return keys[:n_keys], saddles[:n_saddles]


@kernel
def _power(base: float, exponent: float) -> float:
    return np.sqrt(base) if exponent == 0.5 else base if exponent == 1 else np.exp(exponent * np.log(base))


@kernel
def _sweep(
    keys: Integers,
    saddles: Integers,
    basins: Integers,
    n_basins: int,
    extents: Floats,
    e: float,
    h: float,
    scores: Floats,
) -> float:
    """Return the largest score, and fill ``scores`` unless it is empty.

    When a cluster's ``extent**e`` grows at some height, that growth counts for every height
    below. Each node of the merge tree sums these gains; a score is the sum down to the root.
    """
    count, heights = len(basins), keys.view(np.float32)[1::2]
    links, nodes = np.arange(n_basins, dtype=np.uint32), np.arange(n_basins, dtype=np.uint32)
    sizes, powers, running = np.zeros(n_basins), np.zeros(n_basins), np.zeros(n_basins)
    gains, parents = np.zeros(2 * n_basins), np.zeros(2 * n_basins, np.uint32)
    joined = np.zeros(len(scores), np.uint32)
    n_nodes = n_basins
    for index in range(len(keys) - 1, -1, -1):
        item, below = keys[index] & _LOW, np.float64(heights[index])
        below = below * below * below if h == 2 else _power(below, h + 1)
        if item < count:
            root = links[basins[item]]
            while links[root] != root:
                links[basins[item]] = root = links[root]
            sizes[root] += extents[item]
            power = _power(sizes[root], e)
            running[root] += (power - powers[root]) * below
            powers[root] = power
            if len(scores):
                scores[item], joined[item] = power * below - running[root], nodes[root]
            continue
        pair = saddles[item - np.uint64(count)]
        root, other = links[pair >> _HALF], links[pair & _LOW]
        while links[root] != root or links[other] != other:
            root, other = links[root], links[other]
        if root == other:
            continue
        if sizes[root] < sizes[other]:
            root, other = other, root
        sizes[root] += sizes[other]
        power = _power(sizes[root], e)
        for child in (root, other):
            gains[nodes[child]] = running[child] + (power - powers[child]) * below
            parents[nodes[child]] = n_nodes
        links[other], nodes[root], powers[root], running[root] = root, n_nodes, power, 0
        n_nodes += 1
    for basin in range(n_basins):
        if links[basin] == basin:
            gains[nodes[basin]] = running[basin]
    for node in range(n_nodes - 1, 0, -1):
        gains[node] += gains[parents[node]]
    for element in range(len(scores)):
        scores[element] = (scores[element] + gains[joined[element]]) * (1 / (h + 1))
    return gains.max() * (1 / (h + 1))


def extent_exponent(domain: Domain, chosen: float | None) -> float:
    return (0.5 if domain.is_grid else 1.0) if chosen is None else float(chosen)


class Tfce(Statistic):
    """The integral over heights of ``extent**e * height**h``. By default ``e`` is 0.5, or 1 with a mesh."""

    def __init__(
        self, domain: Domain, *, connectivity: int, two_sided: bool, e: float | None = None, h: float = 2.0
    ) -> None:
        self._neighbours = domain.neighbours(connectivity)
        self._onward = domain.neighbours(connectivity, once=True)
        self._two_sided, self._indices = two_sided, np.arange(len(domain), dtype=np.uint32)
        self._equal_extents = domain.extents if domain.is_grid else None
        self._exponents = extent_exponent(domain, e), float(h)

    def _enhance(self, field: Field, scores: Floats) -> float:
        values = field.values if self._two_sided else np.maximum(field.values, np.float32(0))
        basins, n_basins = _basins(values, self._neighbours)
        names, basins_of_names = self._indices, basins
        if not len(scores) and field.extents is self._equal_extents and n_basins <= len(values):
            # Elements of one basin are then alike, and naming them by it keeps the sweep in the cache.
            names, basins_of_names = basins, self._indices
        keys, saddles = _events(values, basins, self._onward, names)
        keys.sort()
        return _sweep(keys, saddles, basins_of_names, n_basins, field.extents, *self._exponents, scores)

    def scores(self, field: Field) -> Scores:
        scores = np.zeros(len(field.values))
        self._enhance(field, scores)
        elements = np.flatnonzero(scores > 0)
        return Scores(elements, scores[elements])

    def maximum(self, field: Field) -> float:
        return self._enhance(field, np.empty(0))
