"""Gaussian smoothing that stays inside the domain and inside each structure."""

from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from .arrays import Floats
from .blocks import in_threads
from .domain import Domain
from .glm.fit import usable

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


class Smoother:
    """Replaces each element by a weighted mean of those around it. ``fwhm`` is in mm, or one per axis."""

    def __init__(self, domain: Domain, fwhm: float | Floats, *, mesh_fwhm: float | None = None) -> None:
        self._sigmas = np.asarray(fwhm) / FWHM_PER_SIGMA / domain.spacing
        self._boxes = []
        for structure in np.unique(domain.structures[domain.is_voxel]):
            members = np.flatnonzero(domain.structures == structure)
            cells = domain.cells[members] - domain.cells[members].min(axis=0)
            shape = tuple(cells.max(axis=0) + 1)
            self._boxes.append((members, np.ravel_multi_index(tuple(cells.T), shape), shape))
        width = float(np.mean(fwhm)) if mesh_fwhm is None else mesh_fwhm
        self._step, self._n_steps = _diffusion(domain, width / FWHM_PER_SIGMA)
        self._totals = self._spread(np.ones(len(domain), np.float32))

    def __call__(self, values: Floats) -> Floats:
        return self._spread(values) / self._totals

    def with_unit_variance(self, noise: Floats) -> Floats:
        """Smoothed white noise whose variance is the same at the edge of a grid's mask as inside it."""
        return self._spread(noise) / self._deviations

    @cached_property
    def _deviations(self) -> Floats:
        deviations = np.ones(len(self._totals), np.float32)
        if self._n_steps:
            probe = np.random.default_rng(0).standard_normal(len(deviations), np.float32)
            deviations[:] = self._spread(probe)[self._step.diagonal() < 1].std()
        impulse = np.eye(1, 401, 200)[0]
        kernels = [ndimage.gaussian_filter1d(impulse, max(sigma, 1e-3)) for sigma in self._sigmas]
        for members, places, shape in self._boxes:
            box = np.zeros(shape)
            box.ravel()[places] = 1
            for axis, kernel in enumerate(kernels):
                box = ndimage.correlate1d(box, np.trim_zeros(kernel) ** 2, axis, mode="constant")
            deviations[members] = np.sqrt(box.ravel()[places])
        return deviations

    def _spread(self, values: Floats) -> Floats:
        spread = np.array(values, np.float32)
        for members, places, shape in self._boxes:
            box = np.zeros(shape, np.float32)
            box.ravel()[places] = spread[members]
            spread[members] = ndimage.gaussian_filter(box, self._sigmas, mode="constant").ravel()[places]
        for _ in range(self._n_steps):
            spread = self._step @ spread
        return spread


def smooth_scans(data: Floats, domain: Domain, fwhm: float, *, threads: int = 1) -> None:
    """Smooth each scan in place. Unusable elements neither give nor take."""
    valid = np.flatnonzero(usable(data))
    smoother = Smoother(domain.take(valid), fwhm)

    def smooth_scan(scan: int) -> None:
        data[scan, valid] = smoother(data[scan, valid])

    in_threads(smooth_scan, range(len(data)), threads)


def _diffusion(domain: Domain, sigma: float) -> tuple[sparse.csr_matrix, int]:
    """One step of heat flow along mesh edges, and how many such steps spread a point to ``sigma``."""
    count = len(domain)
    if not len(domain.mesh_edges) or sigma == 0:
        return sparse.identity(count, format="csr"), 0
    rows, others = np.concatenate([domain.mesh_edges, domain.mesh_edges[:, ::-1]]).T
    squares = ((domain.positions[rows] - domain.positions[others]) ** 2).sum(axis=1)
    degrees = np.maximum(np.bincount(rows, minlength=count), 1)
    jumps = np.bincount(rows, squares, count) / degrees
    # Steps are sized for all but the finest meshing, where a few tiny triangles would set the cost.
    finest = np.quantile(jumps[jumps > 0], 0.02)
    n_steps = int(np.ceil(2 * sigma**2 / (0.6 * finest)))
    rates = np.where(jumps > 0, 2 * sigma**2 / n_steps / np.maximum(jumps, finest), 0)
    flow = sparse.csr_matrix(((rates / degrees)[rows], (rows, others)), shape=(count, count))
    return (flow + sparse.diags(1 - rates)).astype(np.float32).tocsr(), n_steps
