"""Slow, obvious twins of the fast paths, written from the definitions on whole volumes."""

from itertools import product

import numpy as np
from scipy import ndimage

STEPS = [step for step in product((-1, 0, 1), repeat=3) if any(step)]


def around(voxel, mask):
    others = (tuple(np.add(voxel, step)) for step in STEPS)
    return [
        other
        for other in others
        if all(0 <= i < n for i, n in zip(other, mask.shape, strict=True)) and mask[other]
    ]


def voxels_of(mask):
    return list(map(tuple, np.argwhere(mask)))


def partition(labels):
    """Clusters as sets of places, whatever their numbers."""
    return {frozenset(np.flatnonzero(labels == label)) for label in np.unique(labels) if label}


def label(mask, connectivity):
    return ndimage.label(mask, ndimage.generate_binary_structure(3, {6: 1, 18: 2, 26: 3}[connectivity]))[0]


def neighbour_clusters(volumes, mask, spacing):
    pairs = {
        (a, b): (
            round(float(np.linalg.norm(np.subtract(a, b) * spacing)), 6),
            np.corrcoef(volumes[a], volumes[b])[0, 1],
        )
        for a in voxels_of(mask)
        for b in around(a, mask)
    }
    medians = {
        d: np.median([r for own, r in pairs.values() if own == d]) for d in {d for d, _ in pairs.values()}
    }
    nearest = medians[min(medians)]

    def adjusted(distance, r):
        if distance == min(medians):
            return r
        if nearest <= 0 or medians[distance] <= 0:
            return r - medians[distance] + nearest
        return nearest * np.sign(r) * np.sqrt(abs(r) / medians[distance])

    labels = np.cumsum(mask).reshape(mask.shape) * mask
    for a in voxels_of(mask):
        if others := around(a, mask):
            labels[labels == labels[a]] = labels[max(others, key=lambda b, a=a: adjusted(*pairs[a, b]))]
    return labels


def landscape(heights, mask, spacing, floor):
    """Every admissible path is followed, with no bookkeeping of best slopes."""
    above, labels, tops = mask & (heights > floor), np.zeros(mask.shape, int), {}

    def distance(a, b):
        return np.linalg.norm(np.subtract(a, b) * spacing)

    def walk(peak, voxel, slope_before, seen):
        for other in around(voxel, above):
            slope = (heights[other] - heights[voxel]) / distance(other, voxel)
            onward = distance(other, peak) > distance(voxel, peak) + 1e-9 and slope <= slope_before
            if not labels[other] and onward and (voxel, other) not in seen:
                seen.add((voxel, other))
                walk(peak, other, slope, seen)
        return seen

    for peak in sorted(voxels_of(above), key=lambda voxel: -heights[voxel]):
        if not labels[peak] and all(heights[peak] >= heights[other] for other in around(peak, above)):
            tops[len(tops) + 1] = heights[peak]
            for voxel in {peak, *(end for _, end in walk(peak, peak, np.inf, set()))}:
                labels[voxel] = len(tops)
    for own in sorted(tops, key=tops.get):
        beside = {v: {labels[other] for other in around(v, mask)} - {own} for v in voxels_of(labels == own)}
        edge, margins = [voxel for voxel, others in beside.items() if others], {}
        for other in tops:
            if tops[other] > tops[own] and (touching := [voxel for voxel in edge if other in beside[voxel]]):
                gap, dip = (
                    tops[other] - tops[own],
                    tops[own] - np.mean([heights[voxel] for voxel in touching]),
                )
                margins[other] = gap / (gap + dip) - (1 - len(touching) / len(edge))
        if margins and max(margins.values()) >= 0:
            labels[labels == own] = max(margins, key=margins.get)
    return labels


def overlap(first, second, fraction):
    a, b = (
        values >= np.sort(values, axis=None)[-round(fraction * values.size)] for values in (first, second)
    )

    def coverage(values, own, other):
        labels = label(own, 6)
        return values[np.isin(labels, labels[own & other])].sum() / values[own].sum()

    both, covered = a & b, (coverage(first, a, b), coverage(second, b, a))
    shared = (first + second)[both].sum() / (first[a].sum() + second[b].sum())
    return [np.corrcoef(first[both], second[both])[0, 1], shared, *covered, np.mean(covered)]
