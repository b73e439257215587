"""Shuffle the scans of first-level runs, once they have been made exchangeable."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Booleans, Floats
from ..blocks import blocks
from ..distributions import critical_value, p_of_z, z_score
from ..glm.design import Contrast, Design, Span
from ..glm.estimate import Estimate
from ..glm.fit import RunFit
from .loop import Shuffled
from .model import LinearModel, partition
from .shuffles import Shuffler


def whitened(data: Floats, design: Design, contrasts: Mapping[str, Contrast], fit: RunFit) -> Floats:
    """The data less the columns that no contrast names, whitened to unit variance; 0 if not fitted."""
    named = {name for contrast in contrasts.values() for row in contrast for name in row}
    nuisance = Span(design.matrix[:, [name not in named for name in design.names]])
    white = np.empty(data.shape, np.float32)
    for units in blocks(data.shape[1]):
        block = design.detrended(np.where(fit.fitted[units], data[:, units], 0))
        block = fit.whiten(nuisance.residuals(block), units)
        block -= block.mean(axis=0)
        white[:, units] = block / np.maximum(block.std(axis=0), 1e-300)
    return white


def shuffled_scans(
    runs: Sequence[tuple[Floats, Design]],
    units: Booleans,
    contrast: Contrast,
    estimate: Estimate,
    n_shuffles: int,
    seed: int,
) -> Shuffled:
    """Permutations within each run of whitened series, beside the fitted model's own statistic.

    The shuffled series are white, so their statistic has no error from an estimated noise model.
    The observed one has. It is moved to their scale through its p-value at its effective degrees of freedom.
    """
    able = [(series, design, w) for series, design in runs if (w := design.weights(contrast)) is not None]
    tested = np.concatenate([partition(design.matrix, weights)[0] for _, design, weights in able])
    run_of = np.repeat(np.arange(len(able)), [len(series) for series, _, _ in able])
    means = block_diag(*(np.full((len(series), 1), len(series) ** -0.5) for series, _, _ in able))
    tested = np.linalg.qr(tested - means @ (means.T @ tested))[0]
    data = np.empty((len(run_of), units.sum()), np.float32)
    for row, scan in zip(data, (scan for series, _, _ in able for scan in series), strict=True):
        row[:] = scan[units]
    model = LinearModel(data, tested, means, unmoved=means)
    df = estimate.df * np.median(estimate.effective_df / estimate.df)
    z = z_score(estimate.scaled(float(np.median(estimate.shortfall))).statistic, df, estimate.rank)
    if estimate.rank == 1:
        observed = np.sign(z) * critical_value(p_of_z(np.abs(z), two_sided=False), model.df)
    else:
        observed = critical_value(p_of_z(z, two_sided=False), model.df, estimate.rank)
    shuffler = Shuffler(np.arange(len(data))[:, None] * 1.0, n_shuffles, seed, flip=False, blocks=run_of)
    return Shuffled(model, shuffler, np.ones(data.shape[1]), unshuffled=np.clip(observed, -1e30, 1e30))
