"""What the permutation loop asks of a cluster statistic."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Integers


@dataclass(eq=False)
class Field:
    """One shuffle's map of t or F."""

    values: Floats  # float32
    extents: Floats  # what each element adds to a cluster's size
    shared: dict[Any, Any] = field(default_factory=dict)  # work that several statistics can reuse


class Scores(NamedTuple):
    """The elements that have a score. Larger is more extreme, in either tail."""

    elements: Integers
    values: Floats
    labels: Integers | None = None  # each element's cluster, from 0, where the statistic forms clusters
    parts: Floats | None = None  # what each element adds to its cluster's score

    @classmethod
    def summed(cls, elements: Integers, labels: Integers, parts: Floats) -> "Scores":
        return cls(elements, np.bincount(labels, parts).astype(float)[labels], labels, parts)

    def dense(self, count: int) -> Floats:
        values = np.zeros(count)
        values[self.elements] = self.values
        return values

    def dense_labels(self, count: int) -> Integers:
        """Clusters from 1, with 0 outside."""
        labels = np.zeros(count, int)
        labels[self.elements] = np.asarray(self.labels) + 1
        return labels


class Statistic:
    """Turns a map into scores. Subclasses may find the maximum faster than by scoring everything."""

    def scores(self, field: Field) -> Scores:
        raise NotImplementedError

    def maximum(self, field: Field) -> float:
        return float(self.scores(field).values.max(initial=0))


class Voxel(Statistic):
    def __init__(self, *, two_sided: bool) -> None:
        self._two_sided = two_sided

    def magnitudes(self, field: Field) -> Floats:
        return np.abs(field.values) if self._two_sided else field.values

    def scores(self, field: Field) -> Scores:
        return Scores(np.arange(len(field.values)), self.magnitudes(field))

    def maximum(self, field: Field) -> float:
        return float(max(field.values.max(), -field.values.min()) if self._two_sided else field.values.max())


def beyond(values: Floats, threshold: float, two_sided: bool) -> Integers:
    """The elements that exceed ``threshold``."""
    # Rounded down, a single-precision bound passes exactly the values that the full one does.
    bound = np.float32(threshold)
    bound = np.nextafter(bound, np.float32(-np.inf)) if float(bound) > threshold else bound
    return np.flatnonzero((np.abs(values) if two_sided else values) > bound)
