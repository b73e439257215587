"""Smooth Gaussian noise."""

import numpy as np
from scipy import ndimage

from ..arrays import Floats


def smooth_noise(
    rng: np.random.Generator, count: int, shape: tuple[int, ...], sigma: float | tuple[float, ...]
) -> Floats:
    """``count`` stationary images of unit variance. ``sigma`` is in voxels."""
    sigmas = np.where(np.array(shape) > 1, sigma, 0.0)
    margins = np.ceil(4 * sigmas).astype(int)
    images = rng.standard_normal((count, *(np.array(shape) + 2 * margins)), np.float32)
    for axis, (width, margin) in enumerate(zip(sigmas, margins, strict=True), 1):
        if margin:
            kernel = np.exp(-0.5 * (np.arange(-margin, margin + 1) / width) ** 2)
            images = ndimage.correlate1d(images, kernel / np.linalg.norm(kernel), axis)
            images = images.take(np.arange(margin, margin + shape[axis - 1]), axis)
    return images


def nested_cubes(
    rng: np.random.Generator, count: int, side: int, sigmas: tuple[float, ...]
) -> tuple[Floats, np.ndarray]:
    """Noise in three nested cubes, each with its own smoothness from the outside in, and each voxel's layer.

    The whole is smoothed again by a sigma of 1.5 to blend the seams (Salimi-Khorshidi et al. 2009).
    """
    margin = 6
    shape = (side + 2 * margin,) * 3
    depth = np.abs(np.indices(shape) - (shape[0] - 1) / 2).max(axis=0)
    layers = (depth < side / 3).astype(int) + (depth < side / 6)
    inner = (slice(margin, -margin),) * 3
    images = np.empty((count, side, side, side), np.float32)
    for image in images:
        fields = [smooth_noise(rng, 1, shape, sigma)[0] for sigma in sigmas]
        image[:] = ndimage.gaussian_filter(np.choose(layers, fields), 1.5)[inner]
    return images, layers[inner]


def autoregressive(innovations: Floats, rho: float) -> Floats:
    """Stationary AR(1) series along the first axis, with the innovations' own variance."""
    series = innovations.copy()
    for scan in range(1, len(series)):
        series[scan] = rho * series[scan - 1] + np.sqrt(1 - rho**2) * series[scan]
    return series
