"""Extent and mass of the connected sets above a threshold."""

import numpy as np

from ..arrays import Floats, Integers
from ..domain import Domain
from ..kernels import kernel
from .statistic import Field, Scores, Statistic, beyond


@kernel
def flood(values: Floats, seeds: Integers, neighbours: Integers) -> tuple[Integers, Integers]:
    """Order ``seeds`` by connected set of one sign, and number the sets."""
    waiting = np.zeros(len(values), np.int8)
    for seed in seeds:
        waiting[seed] = 1 if values[seed] > 0 else -1
    elements, labels = np.empty(len(seeds), np.int64), np.empty(len(seeds), np.int64)
    head = tail = label = 0
    for seed in seeds:
        sign = waiting[seed]
        if not sign:
            continue
        waiting[seed], elements[tail] = 0, seed
        tail += 1
        while head < tail:
            for other in neighbours[elements[head]]:
                if waiting[other] == sign:
                    waiting[other], elements[tail] = 0, other
                    tail += 1
            labels[head] = label
            head += 1
        label += 1
    return elements, labels


class Extent(Statistic):
    def __init__(self, domain: Domain, threshold: float, *, connectivity: int, two_sided: bool) -> None:
        self._neighbours = domain.neighbours(connectivity)
        self._threshold, self._two_sided = threshold, two_sided
        self._key = ("clusters", threshold, connectivity, two_sided)

    def _clusters(self, field: Field) -> tuple[Integers, Integers]:
        if self._key not in field.shared:
            seeds = beyond(field.values, self._threshold, self._two_sided)
            field.shared[self._key] = flood(field.values, seeds, self._neighbours)
        return field.shared[self._key]

    def scores(self, field: Field) -> Scores:
        elements, labels = self._clusters(field)
        return Scores.summed(elements, labels, field.extents[elements])


class Mass(Extent):
    """The sum of the excess over the threshold."""

    def scores(self, field: Field) -> Scores:
        elements, labels = self._clusters(field)
        excess = np.abs(field.values[elements], dtype=float) - self._threshold
        return Scores.summed(elements, labels, excess * field.extents[elements])
