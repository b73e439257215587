"""Every correction of a family of p-values, by name."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats
from ..clusters.statistic import Voxel
from . import fdr, loop
from .resampled_fdr import ResampledFdr


def data_free(
    p: Floats, method: str, level: float, *, sizes: Floats | None = None, priors: Floats | None = None
) -> Floats:
    """Adjusted p-values by a method that needs nothing but ``p``."""
    if method == "unadjusted":
        return p.copy()
    if method == "bonferroni":
        return np.minimum(p * len(p), 1)
    return fdr.adjust(p, method, level, sizes=sizes, priors=priors)


def on_tested(p: Floats, correct: Callable[[Floats], Floats]) -> Floats:
    """Correct the family of finite p-values. The rest stay NaN."""
    adjusted, tested = np.full(len(p), np.nan), np.isfinite(p)
    if tested.any():
        adjusted[tested] = correct(p[tested])
    return adjusted


def by_shuffling(
    source: loop.Shuffled, p: Floats, methods: Sequence[str], *, two_sided: bool, threads: int = 1
) -> tuple[dict[str, Floats], Floats]:
    """Adjusted p-values by ``maxt`` and ``yb``, and each shuffle's maximum."""
    observed, voxel = source.observed(), Voxel(two_sided=two_sided)

    def accumulators() -> list[loop.Accumulator]:
        maxima = loop.Maxima({"maxt": voxel})
        return (
            [maxima, ResampledFdr(observed.values, p, two_sided=two_sided)] if "yb" in methods else [maxima]
        )

    tally = loop.run(source, accumulators, 0, source.shuffler.count, threads=threads)
    adjusted = {"maxt": loop.fwe_p(voxel.scores(observed).values, tally["maxima.maxt"])}
    if "yb" in methods:
        adjusted["yb"] = ResampledFdr(observed.values, p, two_sided=two_sided).adjusted(
            tally, source.shuffler.count
        )
    return adjusted, tally["maxima.maxt"]
