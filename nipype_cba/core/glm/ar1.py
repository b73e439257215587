"""Generalised least squares with a bias-corrected AR(1) for each unit (Worsley et al. 2002)."""

from functools import cached_property

import numpy as np

from ..arrays import Floats

_LIMIT = 0.99
_RHOS = np.linspace(-0.4, 0.8, 7)


def _neighbour_sum(columns: Floats) -> Floats:
    total = np.zeros_like(columns)
    total[1:] += columns[:-1]
    total[:-1] += columns[1:]
    return total


class Ar1Model:
    """Fits any number of units, each at its own rho, without forming a matrix for each.

    The precision of AR(1) noise is ``(1 + rho²) I - rho S - rho² E``, with S the sum of both
    shifts and E the two end scans. In the basis that makes S diagonal, the normal equations
    are a diagonal plus a correction of rank two.
    """

    def __init__(self, basis: Floats) -> None:
        n_scans, rank = basis.shape
        shifted = _neighbour_sum(basis)
        self._values, self._rotation = np.linalg.eigh(basis.T @ shifted)
        self._basis, self._shifted = basis @ self._rotation, shifted @ self._rotation
        self.df = n_scans - rank
        trace = self._values.sum()
        lagged = n_scans - 1 - (shifted**2).sum() + (self._values**2).sum() / 2
        self._unbias = np.linalg.pinv([[self.df, -trace], [-trace / 2, lagged]])

    def autocorrelation(self, residuals: Floats) -> Floats:
        sums = [np.einsum("tu,tu->u", residuals[lag:], residuals[: len(residuals) - lag]) for lag in (0, 1)]
        variance, covariance = self._unbias @ sums
        return np.clip(covariance / np.maximum(variance, 1e-300), -_LIMIT, _LIMIT)

    def refit(self, residuals: Floats, rho: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The change from each least-squares effect, and the effects' covariance."""
        weights, ends = weights @ self._rotation, self._basis[[0, -1]]
        score = -rho * (self._shifted.T @ residuals) - rho**2 * (ends.T @ residuals[[0, -1]])
        inverse = 1 / (1 + rho**2 - rho * self._values[:, None])
        fixed = np.concatenate([weights, ends])
        # Products, through the inverse diagonal, among the score, the contrast's rows and both ends.
        gram = np.empty((len(rho), len(fixed) + 1, len(fixed) + 1))
        outer = (fixed[:, None] * fixed).reshape(-1, fixed.shape[1])
        gram[:, 1:, 1:] = (inverse.T @ outer.T).reshape(len(rho), len(fixed), len(fixed))
        gram[:, 0, 1:] = gram[:, 1:, 0] = (score * inverse).T @ fixed.T
        gram[:, 0, 0] = (score**2 * inverse).sum(axis=0)
        square = rho[:, None, None] ** 2
        correction = square * np.linalg.solve(np.eye(2) - square * gram[:, -2:, -2:], gram[:, -2:, :-2])
        gram = gram[:, :-2, :-2] + gram[:, :-2, -2:] @ correction
        white = whiten(residuals, rho)
        variance = (np.einsum("tu,tu->u", white, white) - gram[:, 0, 0]) / self.df
        return gram[:, 0, 1:], gram[:, 1:, 1:] * variance[:, None, None]

    @cached_property
    def _biases(self) -> Floats:
        """The bias that the correction leaves at each of ``_RHOS``, as it ignores longer lags."""
        basis, n_scans, biases = self._basis, len(self._basis), []
        for rho in _RHOS:
            forward, backward = basis.copy(), basis[::-1].copy()
            for scan in range(1, n_scans):
                forward[scan] += rho * forward[scan - 1]
                backward[scan] += rho * backward[scan - 1]
            coloured = forward + backward[::-1] - basis  # the noise's correlation matrix times the basis
            taken = (basis * coloured).sum(axis=0)
            lagged = (n_scans - 1) * rho - (self._shifted * coloured).sum() + self._values @ taken / 2
            variance, covariance = self._unbias @ [n_scans - taken.sum(), lagged]
            biases.append(covariance / variance - rho * (1 + 2 / n_scans))
        return np.array(biases)

    def errors_from_rho(self, rho: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The effective df with rho's variance counted, and the factor on the variance for its bias."""
        shares = ((weights @ self._rotation) ** 2).sum(axis=0)
        diagonal = 1 + rho**2 - rho * self._values[:, None]
        slope = shares @ ((self._values[:, None] - 2 * rho) / diagonal**2) / (shares @ (1 / diagonal))
        return self.df / (1 + slope**2 * (1 - rho**2) / 2), np.exp(
            -slope * np.interp(rho, _RHOS, self._biases)
        )


def whiten(series: Floats, rho: Floats) -> Floats:
    white = np.empty_like(series)
    white[0] = np.sqrt(1 - rho**2) * series[0]
    white[1:] = series[1:] - rho * series[:-1]
    return white
