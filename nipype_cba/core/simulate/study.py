"""A small block-design study in a made-up brain, for the demo."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Booleans, Floats
from ..glm.hrf import regressors
from .fields import autoregressive, smooth_noise

SHAPE, VOXEL_MM, TR, N_SCANS, BLOCK_SECONDS = (26, 32, 22), 3.0, 2.0, 120, 16.0


@dataclass(frozen=True, eq=False)
class Study:
    affine: Floats
    brain: Booleans
    active: Booleans
    onsets: Floats
    runs: list[Floats]  # 4D


def simulate_study(seed: int, n_runs: int = 3) -> Study:
    """Three regions respond. Like the rest of the brain, they are made of patches that fluctuate together."""
    rng = np.random.default_rng(seed)
    cells, middle = np.moveaxis(np.indices(SHAPE), 0, -1), (np.array(SHAPE) - 1) / 2
    radius = np.linalg.norm((cells - middle) / (middle - 0.5), axis=-1)
    brain = radius < 1
    active = np.any(
        [np.linalg.norm(cells - centre, axis=-1) < 3.1 for centre in [(7, 10, 8), (18, 10, 8), (13, 22, 14)]],
        axis=0,
    )
    patches = np.unique(np.c_[cells[brain] // 2, active[brain]], axis=0, return_inverse=True)[1].ravel()
    onsets = np.arange(10, N_SCANS * TR - BLOCK_SECONDS, 2 * BLOCK_SECONDS)
    response = regressors(
        TR * np.arange(N_SCANS), onsets, np.full(len(onsets), BLOCK_SECONDS), np.ones(len(onsets)), "worsley"
    )[""]
    anatomy = (1000 - 250 * radius**2 + 50 * smooth_noise(rng, 1, SHAPE, 1.2)[0])[brain]
    runs = []
    for _ in range(n_runs):
        shared = rng.standard_normal((N_SCANS, patches.max() + 1))[:, patches]
        noise = autoregressive(5 * shared + 10 * rng.standard_normal(shared.shape), 0.25)
        drift = np.linspace(-1, 1, N_SCANS)[:, None] * rng.normal(0, 5, brain.sum())
        run = np.zeros((*SHAPE, N_SCANS), np.float32)
        run[brain] = (anatomy + drift + noise + 3.5 * np.outer(response, active[brain])).T
        runs.append(run)
    affine = np.diag([VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = -VOXEL_MM * middle
    return Study(affine, brain, active & brain, onsets, runs)
