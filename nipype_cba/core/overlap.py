"""How well maps agree in their top fractions (Cecchi, Garg and Rao 2009)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Integers
from .blocks import in_threads
from .clusters.threshold import flood
from .domain import Domain
from .inference.smoothness import Roughness
from .kernels import kernel
from .smoothing import FWHM_PER_SIGMA, Smoother

MEASURES = ("voxel_correlation", "set_overlap", "coverage_1_by_2", "coverage_2_by_1", "coverage_mean")
_ALIKE = 0.04  # Maps whose smoothness differs by less than this share use the same random maps.
_ROUGHEST = 0.7  # voxels of FWHM, below which a Gaussian no longer reaches the next voxel


@dataclass(frozen=True, eq=False)
class TopSet:
    """Every element that ties with the last one is in the set, so no order decides."""

    bound: float
    elements: Integers  # grouped by cluster
    labels: Integers
    weights: Floats  # of each cluster
    ties_at_zero: bool


class RankedMap:
    """A map with its top sets, each labelled once."""

    def __init__(self, values: Floats, domain: Domain, fractions: Sequence[float]) -> None:
        self.values, self.extents = np.ascontiguousarray(values, np.float32), domain.extents
        ascending, ones = np.sort(self.values), np.ones(len(values), np.float32)
        self.tops = []
        for fraction in fractions:
            bound = float(ascending[-max(round(fraction * len(values)), 1)])
            ties_at_zero = bound == 0 and int(np.count_nonzero(ascending == 0)) > 1
            members = np.flatnonzero(self.values > 0 if ties_at_zero else self.values >= bound)
            elements, labels = flood(ones, members, domain.neighbours(6))
            weights = np.bincount(labels, self.values[elements] * self.extents[elements]).astype(float)
            self.tops.append(
                TopSet(bound, elements.astype(np.uint32), labels.astype(np.uint32), weights, ties_at_zero)
            )


@kernel
def _meet(
    elements: Integers,
    labels: Integers,
    weights: Floats,
    own: Floats,
    other: Floats,
    bound: float,
    extents: Floats,
) -> tuple[float, float, float]:
    """The weight of the clusters that touch the other set, both weights on the intersection, and r there."""
    touched, shared, count = np.zeros(len(weights), np.bool_), np.empty(len(elements) + 1, np.uint32), 0
    for index, element in enumerate(elements):
        inside = other[element] >= bound
        touched[labels[index]] |= inside
        shared[count] = element
        count += inside
    weight = mean_a = mean_b = aa = ab = bb = 0.0
    for element in shared[:count]:
        mean_a, mean_b = mean_a + own[element], mean_b + other[element]
        weight += (np.float64(own[element]) + other[element]) * extents[element]
    for element in shared[:count]:
        a, b = own[element] - mean_a / count, other[element] - mean_b / count
        aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
    return (
        weights[touched].sum(),
        weight,
        min(max(ab / np.sqrt(aa * bb), -1), 1) if count >= 3 and aa * bb > 0 else np.nan,
    )


def measures(first: RankedMap, second: RankedMap) -> Floats:
    """Fractions by ``MEASURES``; NaN where undefined."""
    table = np.full((len(first.tops), len(MEASURES)), np.nan)
    for row, a, b in zip(table, first.tops, second.tops, strict=True):
        if a.ties_at_zero or b.ties_at_zero:
            continue
        covered, shared, row[0] = _meet(
            a.elements, a.labels, a.weights, first.values, second.values, b.bound, first.extents
        )
        if a.bound > 0 and b.bound > 0:
            returned = _meet(
                b.elements, b.labels, b.weights, second.values, first.values, a.bound, first.extents
            )[0]
            totals = a.weights.sum(), b.weights.sum()
            row[1:4] = np.minimum([shared / sum(totals), covered / totals[0], returned / totals[1]], 1)
            row[4] = (row[2] + row[3]) / 2
    return table


def map_smoothness(values: Floats, roughness: Roughness, domain: Domain) -> Floats:
    """The kernel FWHM in mm (x, y, z, mesh) that gives white noise this map's neighbour correlation."""
    first, second = values[roughness.first].astype(float), values[roughness.second].astype(float)
    correlations = 1 - (first - second) ** 2 / (2 * max(np.var(values, dtype=float), 1e-300))
    wanted = roughness.mean_by_axis(correlations)
    # On a grid the sampled kernel is inverted, as the continuous formula fails for narrow ones.
    widths = np.geomspace(_ROUGHEST, 30, 200)
    kernels = np.exp(-0.5 * (np.arange(-60, 61) / (widths[:, None] / FWHM_PER_SIGMA)) ** 2)
    given = (kernels[:, 1:] * kernels[:, :-1]).sum(axis=1) / (kernels**2).sum(axis=1)
    on_grid = np.interp(np.nan_to_num(wanted[:3]), given, widths) * domain.spacing
    return np.append(on_grid, 0 if np.isnan(wanted[3]) else _mesh_kernel(wanted[3], roughness, domain))


def _mesh_kernel(wanted: float, roughness: Roughness, domain: Domain) -> float:
    """Start from the continuous formula, and correct it by what the mesh's own diffusion gives."""
    noise = np.random.default_rng(0).standard_normal(len(domain), np.float32)

    def width(correlation: float) -> float:
        return float(roughness.fwhm(np.full(len(roughness.axes), correlation), np.inf)[3])

    kernel_fwhm = target = min(width(wanted), 40.0)
    for _ in range(4):
        field = Smoother(domain, 0.0, mesh_fwhm=kernel_fwhm)(noise)
        differences = (field[roughness.first] - field[roughness.second]) ** 2
        kernel_fwhm *= target / width(
            1 - roughness.mean_by_axis(differences)[3] / (2 * field[~domain.is_voxel].var())
        )
    return kernel_fwhm


def smoothness_classes(widths: Floats) -> tuple[list[int], list[Floats]]:
    """Each map's class, and each class's mean smoothness."""
    logs, classes, founders = np.log(np.maximum(widths, 1e-3)), np.zeros(len(widths), int), []  # type: ignore[var-annotated]
    for index in np.lexsort((*logs.T, logs.sum(axis=1))):
        near = [n for n, founder in enumerate(founders) if np.abs(logs[index] - founder).max() < 2 * _ALIKE]
        classes[index] = near[0] if near else len(founders)
        if not near:
            founders.append(logs[index])
    return classes.tolist(), [widths[classes == number].mean(axis=0) for number in range(len(founders))]


def chance_coverage(
    domain: Domain,
    widths: list[Floats],
    pairs: list[tuple[int, int]],
    fractions: Sequence[float],
    n_null: int,
    seed: int,
    *,
    threads: int = 1,
) -> dict[tuple[int, int], Floats]:
    """For each pair of smoothness classes, the mean coverage of random maps: draws by fractions."""
    smoothers = [Smoother(domain, width[:3], mesh_fwhm=width[3]) for width in widths]
    domain.neighbours(6)

    def draw(index: int) -> list[Floats]:
        noise = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,))).standard_normal(
            (2, len(domain)), np.float32
        )
        sides = [
            {n: smoothers[n].with_unit_variance(noise[side]) for n in {p[side] for p in pairs}}
            for side in (0, 1)
        ]
        ranked = [
            {n: RankedMap(field - field.mean(), domain, fractions) for n, field in side.items()}
            for side in sides
        ]
        return [measures(ranked[0][a], ranked[1][b])[:, -1] for a, b in pairs]

    draws = np.array(in_threads(draw, range(n_null), threads))
    return {pair: draws[:, index] for index, pair in enumerate(pairs)}


def against_chance(
    maps: Sequence[Floats],
    pairs: list[tuple[int, int]],
    coverage: Floats,
    domain: Domain,
    fractions: Sequence[float],
    n_null: int,
    seed: int,
    *,
    threads: int = 1,
) -> tuple[Floats, Floats, Floats]:
    """Chance levels and p of ``coverage`` (pairs by fractions), and chance's 5%, mean and 95% curves."""
    roughness, used = Roughness(domain), sorted({index for pair in pairs for index in pair})
    numbers, widths = smoothness_classes(
        np.array([map_smoothness(maps[index], roughness, domain) for index in used])
    )
    class_of = dict(zip(used, numbers, strict=True))
    kinds = [(min(class_of[a], class_of[b]), max(class_of[a], class_of[b])) for a, b in pairs]
    draws = chance_coverage(domain, widths, sorted(set(kinds)), fractions, n_null, seed, threads=threads)
    curves = {
        kind: np.array([np.quantile(own, 0.05, axis=0), mean_of_defined(own), np.quantile(own, 0.95, axis=0)])
        for kind, own in draws.items()
    }
    reached = np.array(
        [(draws[kind] >= row - 1e-9).sum(axis=0) for kind, row in zip(kinds, coverage, strict=True)]
    )
    counts = np.array([np.isfinite(draws[kind]).sum(axis=0) for kind in kinds])
    p = np.where(np.isfinite(coverage) & (counts > 0), (1 + reached) / (1 + counts), np.nan)
    each = np.array([curves[kind] for kind in kinds])
    return np.where(np.isfinite(coverage), each[:, 1], np.nan), p, mean_of_defined(each)


def coverage_classes(first: TopSet, second: TopSet, count: int) -> Integers:
    """1 in both sets; 2 and 3 in a covered and an uncovered cluster of the first; 4 and 5 of the second."""
    classes = np.zeros(count, np.int32)
    for own, other, covered in ((first, second, 2), (second, first, 4)):
        touched = np.bincount(own.labels, np.isin(own.elements, other.elements)) > 0
        classes[own.elements] = np.where(touched[own.labels], covered, covered + 1)
    classes[np.intersect1d(first.elements, second.elements)] = 1
    return classes


def shift_curves(
    maps: Sequence[Floats],
    pairs: list[tuple[int, int]],
    domain: Domain,
    fractions: Sequence[float],
    shift: int,
) -> Floats:
    """Each pair's mean measures when its second map moves ``shift`` voxels along each axis, both ways.

    Each is taken where both maps still have data.
    """
    tables = []
    for step in (
        np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)]) * shift
        if shift
        else np.zeros((1, 3), int)
    ):
        sources = domain.displaced(step[None])[:, 0]
        both = (sources != np.arange(len(domain))) | (shift == 0)
        if both.sum() >= 3:
            common = domain.take(both)
            still = {a: RankedMap(maps[a][both], common, fractions) for a in {pair[0] for pair in pairs}}
            moved = {
                b: RankedMap(maps[b][sources[both]], common, fractions) for b in {pair[1] for pair in pairs}
            }
            tables.append([measures(still[a], moved[b]) for a, b in pairs])
    return mean_of_defined(np.array(tables).reshape(-1, len(pairs), len(fractions), len(MEASURES)))


def mean_of_defined(values: Floats) -> Floats:
    """The mean along the first axis, skipping NaN."""
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)
