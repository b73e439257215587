"""Maps on slices and on surfaces, in the data's own space."""

from dataclasses import dataclass
from typing import Any

import nibabel as nb
import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..core.arrays import Floats, Integers
from ..io.masks import Mask
from ..io.meshes import HEMISPHERES, load_meshes
from ..io.spaces import Grid

_N_SLICES = 7
_WARM = LinearSegmentedColormap.from_list("warm", ["#c81e1e", "#ff8c00", "#ffff66"])
_SIGNED = LinearSegmentedColormap.from_list("signed", ["#a8ffff", "#1e78ff", "#503c78", "#e62814", "#ffff66"])


@dataclass(frozen=True, eq=False)
class _Volume:
    """The voxels of a mask, turned to the nearest right-anterior-superior orientation."""

    members: Integers
    cells: Integers
    background: Floats
    affine: Floats
    sided: bool  # whether the header tells left from right


class Brain:
    """Draws maps of one mask, all on the same slices."""

    def __init__(self, mask: Mask, background: Floats | None = None) -> None:
        """``background`` is a whole image in the mask's space."""
        self._mask, self._slices = mask, np.empty(0, int)
        self._volume = self._oriented(background) if mask.domain.is_voxel.any() else None
        counts = getattr(mask.space, "counts", {})
        self._meshes = load_meshes(mask.surfaces, counts) if counts else {}
        self.focus(np.zeros(len(mask)))

    def _oriented(self, background: Floats | None) -> _Volume:
        space, members = self._mask.space, np.flatnonzero(self._mask.domain.is_voxel)
        grid = space if isinstance(space, Grid) else Grid(space.axis.volume_shape, space.axis.affine)  # type: ignore[attr-defined]
        index = np.full(grid.shape, -1)
        index[tuple(self._mask.domain.cells[members].T)] = np.arange(len(members))
        shades = (index >= 0) * 0.45
        if background is not None and space is grid:
            anatomy = grid.volume(np.nan_to_num(background, posinf=0, neginf=0))
            low, high = np.percentile(anatomy[index >= 0], [1, 99])
            if high > 0 and low > -0.1 * high:
                shades = np.clip(0.85 * anatomy / high, 0, 1)
        turn = nb.orientations.io_orientation(grid.affine)
        index, shades = (nb.orientations.apply_orientation(volume, turn) for volume in (index, shades))
        affine = grid.affine @ nb.orientations.inv_ornt_aff(turn, grid.shape)
        return _Volume(members[index[index >= 0]], np.argwhere(index >= 0), shades, affine, any(grid.codes))

    @property
    def _axis(self) -> int:
        """Axial slices, unless the data are a thin slab along another axis."""
        assert self._volume
        spans = np.ptp(self._volume.cells, axis=0)
        return int(np.argmin(spans[:2])) if spans[:2].min() < min(3, spans[2]) else 2

    def focus(self, weights: Floats) -> None:
        """Choose the slice with the most weight in each of several bands."""
        if self._volume is None:
            return
        levels = self._volume.cells[:, self._axis]
        sizes = np.bincount(levels)
        totals = np.bincount(levels, np.nan_to_num(np.abs(weights[self._volume.members])))
        shown = np.flatnonzero((sizes > 0.15 * sizes.max()) | (totals > 0.1 * totals.max()))
        bands = np.array_split(shown, min(_N_SLICES, len(shown)))
        self._slices = np.array([b[totals[b].argmax()] if totals[b].any() else b[len(b) // 2] for b in bands])

    def statistic(self, values: Floats, label: str) -> Figure:
        """NaN is not drawn."""
        shown = values[np.isfinite(values)]
        if not len(shown):
            return self._draw(np.zeros((len(values), 4)))
        if shown.min() < 0:
            return self.scaled(values, label, _SIGNED, -np.abs(shown).max(), np.abs(shown).max())
        return self.scaled(values, label, _WARM, shown.min(), shown.max())

    def scaled(self, values: Floats, label: str, colours: Any, low: float, high: float) -> Figure:
        scale = ScalarMappable(Normalize(low, max(high, low + 1e-6 * abs(low) + 1e-12)), colours)
        figure = self._draw(scale.to_rgba(np.nan_to_num(values)) * np.isfinite(values)[:, None])
        bar = figure.colorbar(scale, cax=figure.add_axes((0.935, 0.15, 0.012, 0.65)))
        bar.ax.set_title(label, color="white", fontsize=9)
        bar.ax.tick_params(colors="white", labelsize=8)
        return figure

    def labels(self, labels: Integers) -> Figure:
        hues, shades = np.random.default_rng(0).random((2, labels.max() + 1))
        colours = colormaps["turbo"](0.05 + 0.9 * hues)
        colours[:, :3] += 0.4 * shades[:, None] * (1 - colours[:, :3])
        return self._draw(colours[labels] * (labels > 0)[:, None])

    def classes(self, classes: Integers, legend: dict[str, str]) -> Figure:
        """``classes`` count from 1 through ``legend``, which gives each name's colour."""
        figure = self._draw(ListedColormap(["none", *legend.values()])(classes))
        handles = [Patch(color=colour, label=name) for name, colour in legend.items()]
        figure.legend(
            handles=handles,
            loc="upper center",
            ncols=len(legend),
            frameon=False,
            labelcolor="white",
            fontsize=8,
            borderpad=0,
        )
        return figure

    def _draw(self, colours: Floats) -> Figure:
        heights = [1.9] * bool(self._meshes) + [2.1 if len(self._slices) > 3 else 3.4] * bool(self._volume)
        figure = Figure(
            figsize=(10.4 if self._meshes or len(self._slices) > 2 else 6.5, sum(heights)), facecolor="black"
        )
        rows = figure.add_gridspec(
            len(heights), 1, height_ratios=heights, left=0.01, right=0.91, top=0.9, bottom=0.1, hspace=0.2
        )
        if self._meshes:
            self._draw_surfaces(figure, rows[0], colours)
        if self._volume:
            self._draw_slices(figure, rows[-1], colours, self._volume)
        return figure

    def _draw_slices(self, figure: Figure, row: Any, colours: Floats, volume: _Volume) -> None:
        axis, sizes = self._axis, nb.affines.voxel_sizes(volume.affine)
        across, up = (other for other in range(3) if other != axis)
        low, high = volume.cells.min(axis=0) - 1.5, volume.cells.max(axis=0) + 1.5
        for number, (place, level) in enumerate(
            zip(row.subgridspec(1, len(self._slices), wspace=0.03), self._slices, strict=True)
        ):
            picture = np.repeat(volume.background.take(level, axis)[..., None], 3, axis=-1)
            here = (volume.cells[:, axis] == level) & (colours[volume.members, 3] > 0)
            picture[volume.cells[here, across], volume.cells[here, up]] = colours[volume.members[here], :3]
            axes = figure.add_subplot(place)
            axes.imshow(
                picture.transpose(1, 0, 2),
                origin="lower",
                aspect=sizes[up] / sizes[across],
                interpolation="nearest",
            )
            axes.set(xlim=(low[across], high[across]), ylim=(low[up], high[up]))
            axes.set_axis_off()
            centre = np.where(np.arange(3) == axis, level, (low + high) / 2)
            millimetres = round(nb.affines.apply_affine(volume.affine, centre)[axis])
            axes.text(
                0.5,
                -0.02,
                f"{'xyz'[axis]} = {millimetres}",
                color="white",
                fontsize=8,
                ha="center",
                va="top",
                transform=axes.transAxes,
            )
            for x, side in (
                zip((0.04, 0.96), "PA" if axis == 0 else "LR", strict=True)
                if number == 0 and volume.sided
                else ()
            ):
                axes.text(
                    x, 0.98, side, color="white", fontsize=8, ha="center", va="top", transform=axes.transAxes
                )

    def _vertex_colours(self, side: str, count: int, colours: Floats) -> Floats:
        space = self._mask.space
        structure = space.structure_names().index(f"Cortex{HEMISPHERES[side]}")
        members = np.flatnonzero(self._mask.domain.structures == structure)
        painted = np.zeros((count, 4))
        painted[space.vertex_numbers()[self._mask.elements[members]]] = colours[members]
        return painted

    def _draw_surfaces(self, figure: Figure, row: Any, colours: Floats) -> None:
        places = iter(row.subgridspec(1, 2 * len(self._meshes), wspace=0.03))
        for side, (points, faces) in self._meshes.items():
            corners = points[faces]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            light = 0.45 + 0.55 * np.abs(normals[:, 0]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
            around = self._vertex_colours(side, len(points), colours)[faces]
            chosen = around[np.arange(len(faces)), around[:, :, 3].argmax(axis=1)]
            shades = np.where(chosen[:, 3:] > 0, chosen[:, :3], 0.7) * light[:, None]
            for view, outward in (("lateral", 1), ("medial", -1)):
                eye = outward * (1 if side == "R" else -1)
                order = np.argsort(eye * corners[:, :, 0].mean(axis=1))
                axes = figure.add_subplot(next(places), aspect="equal")
                axes.add_collection(
                    PolyCollection(
                        list(corners[order][:, :, 1:] * [eye, 1]),
                        facecolors=shades[order],
                        antialiased=False,
                        linewidths=0,
                    )
                )
                axes.autoscale_view()
                axes.set_axis_off()
                axes.text(
                    0.5,
                    0,
                    f"{HEMISPHERES[side].lower()} {view}",
                    color="white",
                    fontsize=8,
                    ha="center",
                    va="top",
                    transform=axes.transAxes,
                )
