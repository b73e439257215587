"""Check a first-level study, and make each run's design."""

from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from .. import _choices
from .._errors import InputError, warn
from ..io.designs import Run, design_of, save_design
from ..io.masks import Mask, common_mask
from ..io.meshes import pair_hemispheres
from ..io.paths import name_of
from ..io.runs import check_contrasts, check_runs, gather_runs
from . import _traits as t
from ._base import Given, Interface, OutputSpec


def _metadata(desc: str) -> Any:
    return InputMultiObject(traits.Dict, desc=desc, shown="dictionaries")


class _CheckRunsInputSpec(t.ModelSpec, t.SurfaceSpec):
    bold_files = t.in_images("the experiment's runs", mandatory=True)
    events_files = t.in_images("each run's events: a table, or a list of FSL three-column files")
    confounds_files = t.in_files("each run's confounds")
    design_files = t.in_files("each run's own design matrix, in place of events and confounds")
    bold_metadata = _metadata("each run's inherited BIDS timing fields")
    localizer_files = t.in_images("independent runs to form clusters from")
    localizer_events_files = t.in_images("each localizer run's events, for roi_contrast")
    localizer_confounds_files = t.in_files("each localizer run's confounds")
    localizer_metadata = _metadata("each localizer run's inherited BIDS timing fields")
    mask_file = t.in_images("a mask, or several to intersect; by default it is computed")
    labels_file = t.in_image("the user's own clusters")
    roi_file = t.in_image("a region of interest")
    contrasts = t.contrasts(mandatory=True)
    roi_contrast = traits.Str(desc="the localizer's contrast")
    clusters = traits.Enum(*_choices.CLUSTER_KINDS, "given", desc="how clusters will be formed, if at all")
    methods = traits.List(
        traits.Enum(_choices.VOXEL_METHODS), desc="voxelwise thresholds that will be applied"
    )
    check_calibration = t.count(0, "made-up designs that will be fitted", low=0)


class _CheckRunsOutputSpec(OutputSpec):
    mask_file = t.out_image("the mask, on the first run's grid")
    labels_file = t.out_image("the user's clusters, inside the mask")
    bold_files = t.out_list("the runs, with hemispheres paired")
    events_files = t.out_list("one entry for each run, or None")
    confounds_files = t.out_list("one entry for each run, or None")
    design_files = t.out_list("one entry for each run, or None")
    bold_metadata = t.out_list("one entry for each run")
    cluster_files = t.out_list("the runs to form clusters from: the localizer's, or else the experiment's")
    cluster_events_files = t.out_list("the events to take out of each: None for a localizer")
    cluster_confounds_files = t.out_list("one entry for each of cluster_files")
    cluster_design_files = t.out_list("one entry for each of cluster_files")
    cluster_metadata = t.out_list("one entry for each of cluster_files")
    localizer_events_files = t.out_list("one entry for each localizer run")
    cluster_source = traits.Enum("localizer", "residuals", "labels", desc="where the clusters come from")
    inputs = traits.Dict(desc="every input file by its role, for the provenance")


def _columns(runs: list[Run], bold: str, prefix: str, metadata: str) -> dict[str, list[Any]]:
    files = {
        f"{prefix}{kind}_files": [getattr(run, kind) for run in runs]
        for kind in ("events", "confounds", "design")
    }
    return {bold: [run.bold for run in runs], metadata: [run.metadata or {} for run in runs], **files}


class CheckRuns(Interface):
    """Refuse a first-level study that cannot be analysed, before any long work, and settle its mask."""

    input_spec = _CheckRunsInputSpec
    output_spec = _CheckRunsOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        if not given.events_files and not given.design_files:
            raise InputError("The runs have neither events nor design matrices. Give --events.")
        experiment = gather_runs(
            "experiment",
            given.bold_files,
            events=given.events_files or (),
            confounds=given.confounds_files or (),
            designs=given.design_files or (),
            metadata=given.bold_metadata or (),
        )
        localizers = gather_runs(
            "localizer",
            given.localizer_files or (),
            events=given.localizer_events_files or (),
            confounds=given.localizer_confounds_files or (),
            metadata=given.localizer_metadata or (),
        )
        masks = pair_hemispheres(given.mask_file or [])
        mask = common_mask([run.bold for run in experiment + localizers], masks, given.surface_files)
        localizer_designs, designs = check_runs(localizers, experiment, t.model_options(given), mask)
        check_contrasts(given.contrasts, experiment, designs)
        if given.roi_contrast:
            if not localizers or not all(run.events for run in localizers):
                raise InputError(
                    "--roi-contrast is tested in the localizer. Give --localizer and --localizer-events."
                )
            check_contrasts({"roi": given.roi_contrast}, localizers, localizer_designs)
        self._check_options(given, mask, experiment, localizers, all(design.tr for design in designs))
        source = "labels" if given.clusters == "given" else "localizer" if localizers else "residuals"
        sources = [Run(run.bold, None, run.confounds, None, run.metadata) for run in localizers] or experiment
        return {
            "mask_file": mask.write_region("mask"),
            "labels_file": mask.write_labels("labels", mask.read_labels(given.labels_file))
            if source == "labels"
            else None,
            **_columns(experiment, "bold_files", "", "bold_metadata"),
            **_columns(sources, "cluster_files", "cluster_", "cluster_metadata"),
            "localizer_events_files": [run.events for run in localizers],
            "cluster_source": source,
            "inputs": given.files(),
        }

    def _check_options(
        self, given: Given, mask: Mask, experiment: list[Run], localizers: list[Run], has_tr: bool
    ) -> None:
        if not mask.domain.is_grid and "rft" in (given.methods or ()):
            raise InputError(
                f"rft needs a grid of voxels, but {mask.name} is on a surface. Use maxt instead."
            )
        if (given.clusters == "given") != bool(given.labels_file):
            raise InputError('A label image and clusters="given" go together. Give both or neither.')
        if given.labels_file and localizers and not given.roi_contrast:
            raise InputError("With --labels, the localizer would not be used. Give one or the other.")
        if given.roi_file and not mask.read_region(given.roi_file).any():
            raise InputError(
                f"The region {name_of(given.roi_file)} is empty inside the mask. Check both images."
            )
        if given.check_calibration and not has_tr:
            raise InputError("Made-up designs need the TR, which is missing. Give --tr.")
        chosen = given.scrub or given.confound_columns or given.confound_strategy not in ("default", "none")
        if chosen and not all(run.confounds for run in experiment):
            raise InputError(
                "Confounds or scrubbing were chosen, but a run has no confounds file. Give --confounds."
            )
        if given.confounds_files and (
            bare := [name_of(run.bold) for run in experiment + localizers if not run.confounds]
        ):
            warn(f"Other runs have confounds, but none were given for {', '.join(bare)}.")


class _DesignMatrixInputSpec(t.ModelSpec):
    bold_file = t.in_image("the run, for its length and timing", mandatory=True)
    events_file = t.in_image(
        "a table, or a list of FSL three-column files; without it the design is only nuisance"
    )
    confounds_file = t.in_file("a row for each volume")
    design_file = t.in_file("the user's own matrix, in place of events and confounds")
    metadata = traits.Dict(desc="BIDS timing fields that a sidecar beside the run overrides")


class _DesignMatrixOutputSpec(OutputSpec):
    design_file = File(desc="TSV with a named column for each regressor")


class DesignMatrix(Interface):
    """Make one run's design from its events, confounds and drift."""

    input_spec = _DesignMatrixInputSpec
    output_spec = _DesignMatrixOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        run = Run(given.bold_file, given.events_file, given.confounds_file, given.design_file, given.metadata)
        return {"design_file": save_design("design.tsv", *design_of(run, t.model_options(given)))}
