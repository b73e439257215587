"""From data to units in one call, for code that holds its runs in memory."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Floats
from ..domain import Domain
from ..glm.design import Design
from . import soft
from .neighbours import Correlations, concatenate, correlate, link_clusters
from .selection import variance_factors
from .units import Units


def form_units(correlations: Correlations, domain: Domain, kind: str) -> Units:
    if kind == "soft":
        return Units.of_steps(soft.soft_step(correlations, domain), soft.n_steps(domain), correlations.sd)
    return Units.of_labels(link_clusters(correlations, domain))


def residual_means(
    runs: Sequence[Floats], designs: Sequence[Design], domain: Domain, kind: str
) -> tuple[list[Floats], Floats | float]:
    """Each run's means over the clusters of all the runs' residuals, and the factors for their variances."""
    units, factors = residual_units(runs, designs, domain, kind)
    return [units.means(run) for run in runs], factors


def residual_units(
    runs: Sequence[Floats], designs: Sequence[Design], domain: Domain, kind: str
) -> tuple[Units, Floats | float]:
    correlations = concatenate(correlate(run, domain, own) for run, own in zip(runs, designs, strict=True))
    units = form_units(correlations, domain, kind)
    return units, 1.0 if units.soft else variance_factors(correlations, domain, units)


def fisher_mean(subjects: Iterable[Correlations]) -> Correlations:
    """The subjects' mean correlations, through Fisher's z."""
    z, usable, count = np.zeros(1), np.ones(1, bool), 0
    for subject in subjects:
        z = z + np.arctanh(np.clip(subject.r.astype(float), -1 + 1e-7, 1 - 1e-7))
        usable, count = usable & subject.usable, count + 1
    return Correlations(np.tanh(z / count), usable * 1.0, count, count)
