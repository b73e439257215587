"""How much of any set is active: all-resolutions inference (Rosenblatt et al. 2018)."""

from bisect import bisect_left

import numpy as np

from ..arrays import Floats, Integers


def hommel_value(p: Floats, alpha: float) -> int:
    """The size of the largest set that Simes' test does not reject."""
    ascending = np.sort(p)

    def rejected(size: int) -> bool:
        return bool((size * ascending[-size:] <= alpha * np.arange(1, size + 1)).any())

    return bisect_left(range(1, len(p) + 1), True, key=rejected)


def active_shares(p: Floats, labels: Integers, alpha: float) -> Floats:
    """A lower bound on the active share of each label's elements, for all labels at once.

    The result is indexed by label. Elements whose ``p`` is NaN were not tested, and count as inactive.
    """
    tested = np.isfinite(p)
    hommel = hommel_value(p[tested], alpha)
    order = np.lexsort((p[tested], labels[tested]))
    members, ascending = labels[tested][order], p[tested][order]
    ranks = np.arange(len(members)) - np.searchsorted(members, members) + 1
    active = np.zeros(labels.max() + 1)
    np.maximum.at(active, members, ranks + 1 - np.maximum(np.ceil(hommel * ascending / alpha), 1))
    return active / np.maximum(np.bincount(labels), 1)
