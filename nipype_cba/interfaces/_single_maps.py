"""Cluster statistics of a single map."""

from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits
from scipy import special

from .._errors import InputError
from ..core.clusters.landscape import Landscape
from ..core.clusters.statistic import Field
from ..core.clusters.tfce import Tfce
from ..io.masks import mask_of_map
from ..io.paths import name_of
from ..io.results import Results, peaks_of, ranked
from ..io.tables import write_table
from . import _traits as t
from ._base import Given, Interface, OutputSpec


class _SingleMapSpec(t.SurfaceSpec):
    stat_file = t.in_image("the map", mandatory=True)
    mask_file = t.in_image("by default, where the map is finite and not 0")
    two_sided = t.flag("treat negative values too, apart from the positive ones")


class _TFCEInputSpec(_SingleMapSpec):
    connectivity = t.connectivity()
    e = traits.Range(0.0, 10.0, exclude_low=True, desc="exponent of extent; by default 0.5, or 1 with a mesh")
    h = traits.Range(0.0, 10.0, 2.0, usedefault=True, desc="exponent of height")


class _TFCEOutputSpec(OutputSpec):
    tfce_file = t.out_image("the scores, with the map's sign")


class TFCE(Interface):
    """Exact threshold-free cluster enhancement of one map."""

    input_spec = _TFCEInputSpec
    output_spec = _TFCEOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        mask, values = mask_of_map(given.stat_file, given.mask_file, given.surface_files)
        statistic = Tfce(mask.domain, **given.pick("connectivity", "two_sided", "e", "h"))
        scores = statistic.scores(Field(values.astype(np.float32), mask.domain.extents)).dense(len(mask))
        return {"tfce_file": mask.write("stat-tfce_statmap", np.copysign(scores, values) + 0.0)}


class _LandscapeClustersInputSpec(_SingleMapSpec):
    kind = t.choice(("z", "t", "p"), "what the map holds")
    df = t.positive("degrees of freedom of t")
    floor = traits.Range(0.0, 1.0, 0.05, exclude_low=True, usedefault=True, desc="largest p that takes part")


class _LandscapeClustersOutputSpec(OutputSpec):
    labels_file = t.out_image("the clusters, numbered by falling score")
    table_file = File(desc="each cluster's size, peak and score")


class LandscapeClusters(Interface):
    """Find the hills of one map's landscape of -log p."""

    input_spec = _LandscapeClustersInputSpec
    output_spec = _LandscapeClustersOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        mask, values = mask_of_map(given.stat_file, given.mask_file, given.surface_files)
        two_sided = given.two_sided and given.kind != "p"
        if given.kind == "t" and not given.df:
            raise InputError("A t map needs its degrees of freedom. Give df.")
        if given.kind == "p":
            if values.min() < 0 or values.max() > 1:
                raise InputError(
                    f"{name_of(given.stat_file)} holds values that p cannot take. Check the kind of map."
                )
            values = -special.ndtri(np.clip(values, 1e-300, 1 - 1e-16))
        df = given.df if given.kind == "t" else np.inf
        statistic = Landscape.of_statistic(mask.domain, df, 1, floor_p=given.floor, two_sided=two_sided)
        scores = statistic.scores(Field(values.astype(np.float32), mask.domain.extents))
        dense = scores.dense(len(mask))
        labels = ranked(scores.dense_labels(len(mask)), dense)
        peaks = peaks_of(labels, np.abs(values) if two_sided else values)
        table = Results(mask).geometry(labels, peaks) | {"score": dense[peaks]}
        return {
            "labels_file": mask.write_labels("desc-landscape_dseg", labels),
            "table_file": write_table("desc-landscape_clusters.tsv", table),
        }
