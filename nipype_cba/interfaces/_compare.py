"""Compare maps."""

from itertools import combinations
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from .. import _choices
from .._errors import InputError, warn
from ..core import overlap
from ..core.arrays import Floats
from ..core.overlap import MEASURES, mean_of_defined
from ..io import comparisons
from ..io.comparison_results import add_comparison
from ..io.images import open_image
from ..io.paths import Source
from ..io.results import Results
from ..io.spaces import Grid
from . import _traits as t
from ._base import Given, Interface, OutputSpec, ThreadedSpec


class _CompareMapsInputSpec(t.SurfaceSpec, ThreadedSpec):
    map_files = t.in_images("two or more maps", mandatory=True)
    mask_file = t.in_image("by default, where every unthresholded map is finite and not 0")
    top = traits.List(
        traits.Range(0.0, 1.0, exclude_low=True),
        list(_choices.TOP_FRACTIONS),
        minlen=1,
        usedefault=True,
        desc="top fractions",
    )
    n_null = t.count(200, "pairs of random maps for the chance level and p; 0 for none", low=0)
    seed = t.seed()
    shifts = traits.List(traits.Range(0, 1000), desc="shifts in voxels for the misregistration curve")
    resample = t.flag("put every map on the first one's grid")


class _CompareMapsOutputSpec(t.ResultsOutputSpec):
    overlap_file = File(desc="a row for each pair and fraction")


class _CheckMapsOutputSpec(OutputSpec):
    map_files = t.out_list("the maps, with hemispheres paired")
    inputs = traits.Dict(desc="every input file by its role, for the provenance")


def _checked(given: Given) -> list[Source]:
    sources = comparisons.open_maps(given.map_files, resample=given.resample)
    if given.shifts and not isinstance(open_image(sources[0]).space, Grid):
        raise InputError(
            "The shift curve needs a grid of voxels, but these maps are on a surface. Leave out --shifts."
        )
    return sources


class CheckMaps(Interface):
    """Refuse maps that cannot be compared."""

    input_spec = _CompareMapsInputSpec
    output_spec = _CheckMapsOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        return {"map_files": _checked(given), "inputs": given.files()}


class CompareMaps(Interface):
    """Measure the voxel correlation, set overlap and cluster coverage of every pair of maps."""

    input_spec = _CompareMapsInputSpec
    output_spec = _CompareMapsOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        sources = _checked(given)
        maps, mask, thresholded = comparisons.load_comparison(
            sources, given.mask_file, given.surface_files, resample=given.resample
        )
        names, fractions = comparisons.names_of(sources), list(dict.fromkeys(given.top))
        relations = [comparisons.relation(*pair) for pair in combinations(sources, 2)]
        results = Results.start(mask, analysis="compare", names=names, n_null=given.n_null)
        facts, measures, ranked = add_comparison(
            results,
            "overlap",
            maps,
            names,
            mask.domain,
            fractions=fractions,
            n_null=given.n_null,
            seed=given.seed,
            threads=given.num_threads,
            thresholded=thresholded,
            relations=relations,
        )
        for name, own in zip(names, ranked, strict=True):
            if short := [
                f"{fraction:g}" for fraction, top in zip(fractions, own.tops, strict=True) if top.bound <= 0
            ]:
                warn(
                    f"{name} has too few positive {mask.noun} for the top fraction {', '.join(short)}, "
                    "where its weighted measures are n/a."
                )
        shown = int(
            np.lexsort((np.abs(np.log(np.array(fractions) / 0.05)), np.isnan(measures["coverage_mean"][0])))[
                0
            ]
        )
        results.summary.update(
            facts,
            shown_fraction=fractions[shown],
            overall=_means(measures, fractions, np.ones(len(relations), bool)),
        )
        results.add_labels(
            "desc-coverage_dseg",
            overlap.coverage_classes(ranked[0].tops[shown], ranked[1].tops[shown], len(mask)),
        )
        if any(relations):
            kinds = [
                kind
                for kind in ("within session", "between sessions", "between subjects")
                if kind in relations
            ]
            rows = [
                {"relation": kind, **row}
                for kind in kinds
                for row in _means(measures, fractions, np.array(relations) == kind)
            ]
            results.add_table("desc-relations_overlap", {key: [row[key] for row in rows] for key in rows[0]})
        if given.shifts:
            self._add_shifts(results, maps, fractions, sorted({0, *given.shifts}))
        return {**results.save(), "overlap_file": results.files["overlap.tsv"]}

    def _add_shifts(
        self, results: Results, maps: list[Floats], fractions: list[float], shifts: list[int]
    ) -> None:
        names, pairs = results.summary["names"], list(combinations(range(len(maps)), 2))
        curves = np.stack(
            [overlap.shift_curves(maps, pairs, results.mask.domain, fractions, shift) for shift in shifts],
            axis=1,
        )
        pair, shift, fraction = np.indices(curves.shape[:3]).reshape(3, -1)
        columns = {
            "map_1": [names[pairs[row][0]] for row in pair],
            "map_2": [names[pairs[row][1]] for row in pair],
            "shift_voxels": np.array(shifts)[shift],
            "top": np.array(fractions)[fraction],
        }
        results.add_table(
            "desc-shifts_overlap",
            columns | dict(zip(MEASURES, curves.reshape(-1, len(MEASURES)).T, strict=True)),
        )


def _means(measures: dict[str, Floats], fractions: list[float], pairs: np.ndarray) -> list[dict[str, Any]]:
    means = {
        name: mean_of_defined(measures[name][pairs])
        for name in ("voxel_correlation", "set_overlap", "coverage_mean", "coverage_chance")
    }
    return [
        {"top": top, "n_pairs": int(pairs.sum()), **{n: float(v[i]) for n, v in means.items()}}
        for i, top in enumerate(fractions)
    ]
