"""The elements under test: where they are, how large, and which are neighbours."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Booleans, Floats, Integers


@dataclass(frozen=True, eq=False)
class Domain:
    """Voxels, mesh vertices or both. Data beside it are observations by elements."""

    positions: Floats  # millimetres
    sizes: Floats  # mm³ for a voxel, mm² for a vertex
    cells: Integers  # a voxel's grid indices; -1 for a vertex
    structures: Integers  # neighbours always share one
    mesh_edges: Integers = field(default_factory=lambda: np.empty((0, 2), np.int64))
    spacing: Floats = field(default_factory=lambda: np.ones(3))
    _tables: dict[tuple[int, bool], Integers] = field(default_factory=dict, repr=False)

    @classmethod
    def from_cells(cls, cells: Integers, affine: Floats) -> "Domain":
        axes = np.asarray(affine, float)[:3, :3]
        return cls(
            positions=cells @ axes.T + affine[:3, 3],
            sizes=np.full(len(cells), abs(np.linalg.det(axes))),
            cells=cells,
            structures=np.zeros(len(cells), np.int32),
            spacing=np.linalg.norm(axes, axis=0),
        )

    @classmethod
    def from_mask(cls, mask: Booleans, affine: Floats | None = None) -> "Domain":
        """The voxels of a 3D mask, in the order of ``volume[mask]``."""
        return cls.from_cells(np.argwhere(mask), np.eye(4) if affine is None else affine)

    @classmethod
    def from_mesh(cls, points: Floats, faces: Integers) -> "Domain":
        points, faces, count = np.asarray(points, float), np.asarray(faces, np.int64), len(points)
        corners = points[faces]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        areas = np.bincount(faces.ravel(), np.repeat(np.linalg.norm(normals, axis=1) / 6, 3), count)
        ends = np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
        edges = np.column_stack(np.divmod(np.unique(ends[:, 0] * count + ends[:, 1]), count))
        return cls(points, areas.astype(float), np.full((count, 3), -1), np.zeros(count, np.int32), edges)

    @classmethod
    def join(cls, parts: list["Domain"]) -> "Domain":
        """One domain in which each part is a structure of its own."""
        starts = np.cumsum([0, *map(len, parts)])
        return cls(
            positions=np.concatenate([part.positions for part in parts]),
            sizes=np.concatenate([part.sizes for part in parts]),
            cells=np.concatenate([part.cells for part in parts]),
            structures=np.repeat(np.arange(len(parts)), np.diff(starts)),
            mesh_edges=np.concatenate([p.mesh_edges + s for p, s in zip(parts, starts, strict=False)]),
            spacing=next((part.spacing for part in parts if part.is_voxel.any()), np.ones(3)),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def is_voxel(self) -> Booleans:
        return self.cells[:, 0] >= 0

    @property
    def is_grid(self) -> bool:
        return bool(self.is_voxel.all())

    @cached_property
    def extents(self) -> Floats:
        """What an element adds to a cluster's extent: 1 on a grid, otherwise an area in mm²."""
        if self.is_grid:
            return np.ones(len(self))
        return np.where(self.is_voxel, self.sizes ** (2 / 3), self.sizes)

    def take(self, elements: Integers | Booleans) -> "Domain":
        """The domain of these elements alone, in their order."""
        kept = np.arange(len(self))[elements]
        renumbered = np.full(len(self), -1)
        renumbered[kept] = np.arange(len(kept))
        edges = renumbered[self.mesh_edges]
        return replace(
            self,
            positions=self.positions[kept],
            sizes=self.sizes[kept],
            cells=self.cells[kept],
            structures=self.structures[kept],
            mesh_edges=np.sort(edges[(edges >= 0).all(axis=1)], axis=1),
            _tables={},
        )

    def displaced(self, steps: Integers) -> Integers:
        """For each element and step on the grid, the voxel found there, or the element itself."""
        table = np.tile(np.arange(len(self), dtype=np.uint32), (len(steps), 1))
        voxels = np.flatnonzero(self.is_voxel)
        if len(voxels):
            reach = np.abs(steps).max(axis=0)
            cells = self.cells[voxels] + reach
            shape = cells.max(axis=0) + reach + 1
            strides = np.array([1, shape[0], shape[0] * shape[1]])
            places = cells @ strides
            lookup = np.full(shape.prod(), -1, np.int32)
            lookup[places] = voxels
            structures = self.structures[voxels]
            for row, step in zip(table, steps @ strides, strict=True):
                found = lookup[places + step]
                row[voxels] = np.where((found >= 0) & (self.structures[found] == structures), found, voxels)
        return np.ascontiguousarray(table.T)

    def neighbours(self, connectivity: int = 26, *, once: bool = False) -> Integers:
        """A row of neighbours for each element, padded with the element itself.

        With ``once``, each pair stands in only one of its two rows.
        """
        if (connectivity, once) not in self._tables:
            self._tables[connectivity, once] = self._build_table(connectivity, once)
        return self._tables[connectivity, once]

    def _build_table(self, connectivity: int, once: bool) -> Integers:
        reach = {6: 1, 18: 2, 26: 3}[connectivity]
        steps = np.array([s[::-1] for s in product((-1, 0, 1), repeat=3) if 0 < np.abs(s).sum() <= reach])
        steps = steps[len(steps) // 2 :] if once else steps
        if self.is_grid:
            return self.displaced(steps)
        edges = self.mesh_edges if once else np.concatenate([self.mesh_edges, self.mesh_edges[:, ::-1]])
        rows, others = edges[np.lexsort(edges.T[::-1])].T
        slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
        steps = steps if self.is_voxel.any() else steps[:0]
        spare = max(int(slots.max(initial=0)) + 1 - len(steps), 0)
        table = self.displaced(np.concatenate([steps, np.zeros((spare, 3), int)]))
        table[rows, slots] = others
        return table

    def pairs(self, connectivity: int = 26) -> tuple[Integers, Integers]:
        """Each pair of neighbours once. Taking a subset of the elements keeps the pairs' order."""
        table = self.neighbours(connectivity, once=True)
        own = np.broadcast_to(np.arange(len(self), dtype=np.uint32)[:, None], table.shape)
        real = table != own
        return own[real], table[real]

    def regions(self, values: Floats | Booleans, connectivity: int) -> Integers:
        """Number, from 1, the connected sets of nonzero elements of one sign."""
        signs = np.sign(np.asarray(values, float))
        inside = np.flatnonzero(signs)
        labels = np.zeros(len(self), np.int32)
        if len(inside):
            first, second = self.take(inside).pairs(connectivity)
            alike = signs[inside[first]] == signs[inside[second]]
            labels[inside] = components(len(inside), first[alike], second[alike])
        return labels


def components(count: int, first: Integers, second: Integers) -> Integers:
    """Number, from 1, the connected components of the links between ``first`` and ``second``."""
    links = sparse.coo_matrix((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(np.int32) + 1
