"""The empirical adjustment, and the assessment of homogeneity (Salimi-Khorshidi et al. 2009)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Floats, Integers
from ..clusters.statistic import Field, Scores, Statistic
from ..domain import Domain
from ..kernels import kernel
from .loop import Tally

_UNIT = 2.0**16  # Sums are kept as whole numbers of 1 / _UNIT,
_CEILING = 2.0**27  # and their terms are capped so that a million shuffles cannot overflow them.
_ENOUGH_COVERS = 20
_BIN_SHIFT = 16  # The top bits of a float32 give bins under 1% wide over its whole range.
_N_BINS = 1 << (31 - _BIN_SHIFT)


@kernel
def _add_terms(sums: Integers, elements: Integers, terms: Floats) -> None:
    for index, element in enumerate(elements):
        sums[0, element] += 1
        sums[1, element] += np.int64(min(terms[index], _CEILING) * _UNIT + 0.5)


def _bins(values: Floats) -> Integers:
    return values.astype(np.float32).view(np.uint32) >> _BIN_SHIFT


class ScoreSums:
    """Pass one: how often each element has a score, and the sum of those scores to a power."""

    def __init__(self, name: str, statistic: Statistic, count: int, exponent: float) -> None:
        self._name, self._statistic, self._exponent = name, statistic, exponent
        self._sums = np.zeros((2, count), np.int64)

    def add(self, field: Field) -> None:
        scores = self._statistic.scores(field)
        terms = scores.values if self._exponent == 1 else scores.values**self._exponent
        _add_terms(self._sums, scores.elements, np.asarray(terms, float))

    def tally(self) -> Tally:
        return {f"sums.{self._name}": self._sums}


def typical_scores(sums: Integers, domain: Domain, exponent: float) -> Floats:
    """Each element's typical null score. One that is seldom covered pools its sums with its neighbours'."""
    own = sums.astype(float)
    if not own[0].any():
        return np.ones(len(domain))
    pooled, neighbours = own.copy(), domain.neighbours(26)
    for _ in range(3):
        rare = np.flatnonzero(pooled[0] < _ENOUGH_COVERS)
        around = np.zeros((2, len(rare)))
        for others in neighbours[rare].T:
            around += pooled[:, others] * (others != rare)
        pooled[:, rare] += around
    means = np.where(pooled[0] > 0, pooled[1] / np.maximum(pooled[0], 1), own[1].sum() / own[0].sum())
    return (np.maximum(means, 1) / _UNIT) ** (1 / exponent)


class Normalised(Statistic):
    """Pass two: scores relative to ``typical``, element by element or as a mean over each cluster."""

    def __init__(self, statistic: Statistic, typical: Floats, *, by_cluster: bool = False) -> None:
        self._statistic, self._typical, self._by_cluster = statistic, typical, by_cluster

    def scores(self, field: Field) -> Scores:
        scores = self._statistic.scores(field)
        typical = self._typical[scores.elements]
        if scores.labels is None or scores.parts is None:
            return Scores(scores.elements, scores.values / typical)
        if self._by_cluster:
            typical = (np.bincount(scores.labels, typical) / np.bincount(scores.labels))[scores.labels]
        return Scores.summed(scores.elements, scores.labels, scores.parts / typical)


class PooledNull:
    """The null distribution of each statistic, pooled over elements."""

    def __init__(self, statistics: Mapping[str, Statistic]) -> None:
        self._statistics = statistics
        self._counts = {name: np.zeros(_N_BINS, np.int64) for name in statistics}

    def add(self, field: Field) -> None:
        for name, statistic in self._statistics.items():
            self._counts[name] += np.bincount(_bins(statistic.scores(field).values), minlength=_N_BINS)

    def tally(self) -> Tally:
        return {f"pooled.{name}": counts for name, counts in self._counts.items()}


class Surprise:
    """Each element's sum of ``-log10 p`` against the pooled null."""

    def __init__(self, name: str, statistic: Statistic, count: int, pooled: Integers) -> None:
        self._name, self._statistic = name, statistic
        self._sums = np.zeros((2, count), np.int64)
        # Tied scores span a range of p. Their mean -log p over it keeps the expectation at 0.4343.
        total = pooled.sum() + 1
        high = (np.cumsum(pooled[::-1])[::-1] + 1) / total
        low = high - (pooled + 1) / total
        self._table = (
            (high + special.entr(high) - low - special.entr(np.maximum(low, 0))) / (high - low) / np.log(10)
        )

    def add(self, field: Field) -> None:
        scores = self._statistic.scores(field)
        _add_terms(self._sums, scores.elements, self._table[_bins(scores.values)])

    def tally(self) -> Tally:
        return {f"surprise.{self._name}": self._sums}


@dataclass(frozen=True, eq=False)
class Homogeneity:
    map: Floats  # NaN where an element never had a score
    figures: dict[str, float]


def homogeneity(sums: Integers) -> Homogeneity:
    covered = sums[0] > 0
    means = np.where(covered, sums[1] / _UNIT / np.maximum(sums[0], 1), np.nan)
    mean, sd, chance = np.nan, np.nan, np.nan
    if covered.any():
        # -log p is exponential, with a CV of 1, so a mean of n has a CV of 1 / sqrt(n).
        mean, sd, chance = means[covered].mean(), means[covered].std(), np.sqrt(np.mean(1 / sums[0, covered]))
    figures = {"mean": mean, "sd": sd, "cv": sd / mean, "cv_chance": chance, "share_covered": covered.mean()}
    return Homogeneity(means, {name: float(value) for name, value in figures.items()})
