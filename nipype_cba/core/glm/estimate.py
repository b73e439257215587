"""A contrast's estimate in every unit, its test, and fixed effects over runs."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..arrays import Booleans, Floats
from ..distributions import p_of_z, z_score


@dataclass(frozen=True, eq=False)
class Estimate:
    """NaN marks a unit that was not fitted."""

    effect: Floats  # units by rows of the contrast
    covariance: Floats  # units by rows by rows
    df: Floats
    # AR(1)'s test takes its estimated autocorrelation as known. Shuffles need what that leaves out:
    effective_df: Floats
    shortfall: Floats  # the factor by which the covariance is expected to be too small

    @classmethod
    def empty(cls, n_units: int, rank: int) -> "Estimate":
        shapes = (n_units, rank), (n_units, rank, rank), *[(n_units,)] * 3
        return cls(*(np.full(shape, np.nan) for shape in shapes))

    @property
    def rank(self) -> int:
        return self.effect.shape[1]

    @property
    def fitted(self) -> Booleans:
        return np.isfinite(self.df)

    @cached_property
    def statistic(self) -> Floats:
        """t for one row, F for several."""
        if self.rank == 1:
            return self.effect[:, 0] / np.sqrt(self.covariance[:, 0, 0])
        statistic, fitted = np.full(len(self.df), np.nan), self.fitted
        effect = self.effect[fitted]
        statistic[fitted] = np.einsum("ui,uij,uj->u", effect, _inverse(self.covariance[fitted]), effect)
        return statistic / self.rank

    @cached_property
    def z(self) -> Floats:
        return z_score(self.statistic, self.df, self.rank)

    def p(self, *, two_sided: bool = False) -> Floats:
        return p_of_z(self.z, two_sided=two_sided and self.rank == 1)

    def take(self, units: Booleans) -> "Estimate":
        return Estimate(*(getattr(self, own.name)[units] for own in fields(self)))

    def scaled(self, factors: Floats | float) -> "Estimate":
        """With each unit's covariance multiplied by its factor."""
        return replace(self, covariance=self.covariance * np.reshape(factors, (-1, 1, 1)))

    def blank(self, units: Booleans) -> None:
        for own in fields(self):
            getattr(self, own.name)[units] = np.nan


def _inverse(matrices: Floats) -> Floats:
    return 1 / matrices if matrices.shape[1] == 1 else np.linalg.inv(matrices)


def fixed_effects(runs: Iterable[Estimate], *, uncertain_weights: bool = False) -> Estimate:
    """Combine runs by inverse variance, one at a time. A unit uses the runs in which it was fitted.

    The degrees of freedom add up. With ``uncertain_weights`` the variance and the degrees of
    freedom allow for the weights being estimates themselves (Meier 1953).
    """
    totals: list[Floats] = []
    for run in runs:
        fitted = run.fitted
        precision = np.zeros_like(run.covariance)
        precision[fitted] = _inverse(run.covariance[fitted])
        weight = np.trace(precision, axis1=1, axis2=2)
        weighted = np.einsum("uij,uj->ui", precision, np.nan_to_num(run.effect))
        terms = [precision, weighted, run.df, run.effective_df, weight / run.df, weight**2 / run.df]
        terms = [np.nan_to_num(term) for term in (*terms, weight * run.shortfall)]
        totals = [a + b for a, b in zip(totals, terms, strict=True)] if totals else terms
    combined = Estimate.empty(*totals[1].shape)
    fitted = totals[2] > 0
    precision, weighted, df, effective_df, first, second, shortfall = (total[fitted] for total in totals)
    covariance = _inverse(precision)
    combined.effect[fitted] = np.einsum("uij,uj->ui", covariance, weighted)
    weight = np.trace(precision, axis1=1, axis2=2)
    combined.shortfall[fitted] = shortfall / weight
    if uncertain_weights:
        covariance = covariance * (1 + 4 * (first / weight - second / weight**2))[:, None, None]
        df = effective_df = weight**2 / second
    combined.covariance[fitted] = covariance
    combined.df[fitted], combined.effective_df[fitted] = df, effective_df
    return combined
