"""The resampling FDR estimate of Yekutieli and Benjamini (1999), from counts alone."""

import numpy as np

from ..arrays import Floats
from ..clusters.statistic import Field
from .loop import TIE, Tally

_UNIT = 2.0**36  # Shares are summed as whole numbers of 1 / _UNIT.


class ResampledFdr:
    """Accumulates at every observed threshold. ``observed`` is on the fields' scale, with p-values ``p``."""

    def __init__(self, observed: Floats, p: Floats, *, two_sided: bool) -> None:
        self._two_sided = two_sided
        magnitudes = np.asarray(np.abs(observed) if two_sided else observed, float)
        self._order = np.argsort(magnitudes, kind="stable")
        ascending = magnitudes[self._order]
        self._thresholds = ascending - TIE * np.abs(ascending)
        self._signals = self._passing(ascending) - len(p) * p[self._order]
        self._counts = np.zeros((3, len(p)), np.int64)

    def _passing(self, ascending: Floats) -> Floats:
        return (len(ascending) - np.searchsorted(ascending, self._thresholds)).astype(float)

    def add(self, field: Field) -> None:
        false = self._passing(
            np.sort(np.abs(field.values) if self._two_sided else field.values).astype(float)
        )
        shares = false / np.maximum(false + np.maximum(self._signals, 0), 1)
        self._counts[0] += (shares * _UNIT).astype(np.int64)
        self._counts[1] += false > 0
        self._counts[2] += false > self._signals

    def tally(self) -> Tally:
        return {"yb": self._counts}

    def adjusted(self, tally: Tally, n_shuffles: int) -> Floats:
        """For each element, the smallest estimate at any threshold that it passes."""
        shares, any_false, swamped = tally["yb"] / n_shuffles
        # The signal is below the null counts' 95th percentile just when over 5% of them exceed it.
        estimates = np.where(swamped > 0.05, any_false, shares / _UNIT)
        adjusted = np.empty(len(estimates))
        adjusted[self._order] = np.minimum.accumulate(estimates)
        return adjusted
