"""Local smoothness, and how evenly a cluster test treats smooth and rough regions."""

from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from .. import _choices
from .._errors import InputError, warn
from ..core.glm.design import Design
from ..core.inference.group import GroupTest
from ..core.inference.nonstationarity import homogeneity
from ..core.inference.smoothness import MIN_DF, Roughness, local_smoothness
from ..io.groups import load_maps, plan_group
from ..io.meshes import pair_hemispheres
from ..io.results import stem
from ..io.tables import write_table
from . import _traits as t
from ._base import Given, Interface, OutputSpec, ThreadedSpec
from ._group import ShuffleSpec, StudySpec, check_adjustment, options_of, plan_of


class _EstimateSmoothnessInputSpec(t.SurfaceSpec):
    map_files = t.in_images("one map for each observation, or a single 4D file", mandatory=True)
    mask_file = t.in_images("a mask, or several to intersect")
    design_file = t.in_file("the model whose residuals are measured; by default the mean")
    formula = traits.Str(desc="the model over the table's columns")
    estimator = t.choice(
        _choices.SMOOTHNESS_ESTIMATORS, "Kiebel's, or Jenkinson's, which is better at low smoothness"
    )
    observations = traits.List(
        traits.Range(low=0), desc="use only these observations, counted from 0: one group, say"
    )
    drop_outliers = t.flag("leave out observations of outlying smoothness")


class _EstimateSmoothnessOutputSpec(OutputSpec):
    fwhm_file = t.out_image("local FWHM in mm, as the geometric mean over the axes")
    rpv_file = t.out_image("resels per voxel or vertex")
    fwhm = traits.List(
        traits.Float,
        desc="overall FWHM in mm along the three axes and, last, a mesh; NaN where there is none",
    )
    observations = traits.List(traits.Int, desc="the observations that were used")


class EstimateSmoothness(Interface):
    """Map the local smoothness of a model's residuals."""

    input_spec = _EstimateSmoothnessInputSpec
    output_spec = _EstimateSmoothnessOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        plan = plan_group(given.map_files, design_file=given.design_file, formula=given.formula, tested=False)
        rows = np.unique(given.observations or np.arange(len(plan.design.matrix)))
        if rows[-1] >= len(plan.design.matrix):
            raise InputError(
                f"There is no observation {rows[-1]} among {len(plan.design.matrix)}. They count from 0."
            )
        design = _rows_of(plan.design, rows)
        data, mask = load_maps(plan, pair_hemispheres(given.mask_file or []), given.surface_files)
        if given.drop_outliers:
            typical = Roughness(mask.domain).typical_observations(design.span.residuals(data[rows]))
            if not typical.all():
                warn(
                    f"The observations {', '.join(map(str, rows[~typical]))} (from 0) have outlying "
                    "smoothness, and were left out."
                )
            rows = rows[typical]
        local = local_smoothness(data[rows], _rows_of(plan.design, rows), mask.domain, given.estimator)
        return {
            "fwhm_file": mask.write("desc-fwhm_map", local.fwhm),
            "rpv_file": mask.write("desc-rpv_map", local.resels),
            "fwhm": local.overall[: 3 if mask.domain.is_grid else 4].tolist(),
            "observations": rows.tolist(),
        }


def _rows_of(design: Design, rows: np.ndarray) -> Design:
    part = Design(design.names, design.matrix[rows], design.roles)
    if part.df < MIN_DF:
        raise InputError(
            f"{part.df} degrees of freedom are too few to estimate smoothness, which takes {MIN_DF}. "
            "Give more maps."
        )
    return part


class _AssessHomogeneityInputSpec(StudySpec, ShuffleSpec, ThreadedSpec):
    pass


class _AssessHomogeneityOutputSpec(OutputSpec):
    homogeneity_files = t.out_list("for each contrast and statistic, the map of mean -log10 p under the null")
    table_file = File(desc="their spatial mean, SD and CV, and the CV expected by chance")


class AssessHomogeneity(Interface):
    """Map how strict extent, mass or TFCE is at each place. An even test gives a flat 0.4343."""

    input_spec = _AssessHomogeneityInputSpec
    output_spec = _AssessHomogeneityOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        plan, files, rows = plan_of(given), [], []
        check_adjustment(given, plan, assess=True)
        data, mask = load_maps(plan, pair_hemispheres(given.mask_file or []), given.surface_files)
        for name, contrast in plan.contrasts.items():
            test = GroupTest(
                data, mask.domain, plan.design.matrix, contrast, options_of(given), blocks=plan.blocks
            )
            tally = test.run_all("pool", "assess", threads=given.num_threads)
            for statistic in test.adjustable:
                result = homogeneity(tally[f"surprise.{statistic}"])
                files.append(
                    mask.write(stem(name, "statmap", stat="homogeneity", desc=statistic), result.map)
                )
                rows.append({"contrast": name, "statistic": statistic, **result.figures})
        return {
            "homogeneity_files": files,
            "table_file": write_table(
                "homogeneity.tsv", {key: [row[key] for row in rows] for key in rows[0]}
            ),
        }
