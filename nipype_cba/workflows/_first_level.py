"""The first-level workflows: cluster-based and voxelwise."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from nipype.pipeline.engine import Node

from .. import _choices, interfaces
from .._errors import InputError
from ._engine import Workflow

_RUN_FIELDS = (
    "bold_files",
    "events_files",
    "confounds_files",
    "design_files",
    "bold_metadata",
    "mask_file",
    "surface_files",
)
_CBA_FIELDS = (
    "localizer_files",
    "localizer_events_files",
    "localizer_confounds_files",
    "localizer_metadata",
    "labels_file",
    "roi_file",
)
_DESIGN_FIELDS = ("bold_file", "events_file", "confounds_file", "design_file", "metadata")


def init_cba_wf(
    *,
    contrasts: Mapping[str, str],
    q: float = 0.05,
    fdr: str = "adaptive",
    clusters: str = "hard",
    weights: str | None = None,
    roi_contrast: str | None = None,
    roi_q: float = 0.001,
    two_sided: bool = False,
    noise: str = "arma",
    tr: float | None = None,
    start_time: float | None = None,
    hrf: str = "worsley",
    drift: str = "cosine",
    high_pass: float = 128.0,
    condition_column: str = "trial_type",
    confound_strategy: str = "default",
    confound_columns: Sequence[str] = (),
    scrub: float | None = None,
    methods: Sequence[str] = (),
    alpha: float = 0.05,
    n_perm: int = 1000,
    seed: int = 0,
    check_calibration: int = 0,
    run_agreement: bool = False,
    keep_correlations: bool = False,
    report: bool = True,
    output_dir: str | os.PathLike[str] | None = None,
    prefix: str = "",
    num_threads: int = 1,
    name: str = "cba_wf",
) -> Workflow:
    """Cluster-based analysis of one subject, with a branch for each run.

    ``inputnode`` takes ``bold_files`` with ``events_files`` (or ``design_files``), and optionally
    ``localizer_files``, ``confounds_files``, ``localizer_confounds_files``, ``localizer_events_files``,
    ``mask_file``, ``roi_file``, ``surface_files``, ``bold_metadata`` and ``localizer_metadata``. With
    ``clusters="given"`` it takes ``labels_file``. ``outputnode`` has the outputs of ``Publish``.

    ``fdr`` corrects the clusters at ``q``; ``methods`` are voxelwise thresholds at ``alpha`` beside it.
    ``check_calibration`` is a number of made-up designs. ``run_agreement`` compares the runs' own maps,
    and ``keep_correlations`` publishes what a group analysis forms its clusters from.
    """
    wf = Workflow(name, _plain(locals()))
    if weights == "localizer" and not roi_contrast:
        raise InputError(
            "--weights localizer takes its weights from a contrast. "
            "Give --localizer-events and --roi-contrast."
        )
    if fdr not in _choices.CLUSTER_METHODS or (weights and fdr not in _choices.FDR_METHODS):
        allowed = _choices.FDR_METHODS if weights else _choices.CLUSTER_METHODS
        raise InputError(
            f"The correction {fdr!r} does not apply to {'weighted ' * bool(weights)}clusters. "
            f"Choose from {', '.join(allowed)}."
        )
    if check_calibration and fdr in _choices.SHUFFLED_METHODS:
        raise InputError(
            f"--check-calibration would repeat every shuffle of {fdr} for each design. "
            "Check with another --fdr."
        )
    inputnode, check, design, results = _start(wf, _RUN_FIELDS + _CBA_FIELDS)
    former, units = (
        (check, "labels_file") if clusters == "given" else _add_clustering(wf, inputnode, check, clusters)
    )

    def on_units(node: Node) -> Node:
        _on_mask(wf, inputnode, check, node)
        wf.link(former, node, units)
        return node

    means = on_units(wf.step(interfaces.ClusterMeans, "means", each=["bold_file"], copies=2.2))
    wf.link(check, means, bold_file="bold_files")
    shuffled = fdr in _choices.SHUFFLED_METHODS
    glm, combine = _add_fit(wf, "cluster", design, "series_file", keep_whitened=shuffled)
    wf.link(means, glm, "series_file")
    if former is not check:
        wf.link(former, combine, "variance_factors_file")
    select = on_units(wf.step(interfaces.SelectROI, "select"))
    wf.link(inputnode, select, "roi_file")
    if roi_contrast:
        localizer_means = on_units(
            wf.step(interfaces.ClusterMeans, "localizer_means", each=["bold_file"], copies=2.2)
        )
        wf.link(check, localizer_means, bold_file="cluster_files")
        localizer_design = _add_design(
            wf,
            "localizer_design",
            check,
            "cluster_files",
            "cluster_",
            "cluster_metadata",
            "localizer_events_files",
        )
        localizer_glm, localizer = _add_fit(
            wf, "localizer", localizer_design, "series_file", contrasts={"roi": roi_contrast}
        )
        wf.link(localizer_means, localizer_glm, "series_file")
        wf.link(localizer, select, localizer_estimates_file="estimates_file")
    correct = _add_correction(wf, "cluster", design, glm, combine, [fdr], q)
    wf.link(select, correct, "selection_file")
    wf.link(former, results, units)
    wf.link(check, results, "cluster_source")
    wf.link(select, results, "roi_mask_file")
    wf.link(combine, results, cluster_estimates_file="estimates_file")
    wf.link(correct, results, cluster_corrections_file="corrections_file")
    if keep_correlations and former is not check:
        wf.link(former, results, "correlations_file")
    if check_calibration:
        calibration = _add_calibration(wf, inputnode, check, design, results, n_designs=check_calibration)
        wf.link(check, calibration, "cluster_source")
        wf.link(means, calibration, series_files="series_file")
        wf.link(select, calibration, "selection_file")
    _add_voxelwise(wf, inputnode, check, design, results, list(methods), alpha, run_agreement)
    wf.finish(inputnode, check, results, means)
    return wf


def init_voxelwise_wf(
    *,
    contrasts: Mapping[str, str],
    methods: Sequence[str] = ("bh",),
    alpha: float = 0.05,
    smooth: float = 0.0,
    two_sided: bool = False,
    noise: str = "arma",
    tr: float | None = None,
    start_time: float | None = None,
    hrf: str = "worsley",
    drift: str = "cosine",
    high_pass: float = 128.0,
    condition_column: str = "trial_type",
    confound_strategy: str = "default",
    confound_columns: Sequence[str] = (),
    scrub: float | None = None,
    n_perm: int = 1000,
    seed: int = 0,
    check_calibration: int = 0,
    run_agreement: bool = False,
    report: bool = True,
    output_dir: str | os.PathLike[str] | None = None,
    prefix: str = "",
    num_threads: int = 1,
    name: str = "voxelwise_wf",
) -> Workflow:
    """Fit the first-level model at each element, and apply each of ``methods`` at ``alpha``.

    ``inputnode`` takes ``bold_files`` with ``events_files`` (or ``design_files``), and optionally
    ``confounds_files``, ``mask_file``, ``surface_files`` and ``bold_metadata``. ``outputnode`` has the
    outputs of ``Publish``.
    """
    wf = Workflow(name, _plain(locals()))
    if not methods:
        raise InputError("There is no threshold to apply. Give --method.")
    inputnode, check, design, results = _start(wf, _RUN_FIELDS)
    _add_voxelwise(wf, inputnode, check, design, results, list(methods), alpha, run_agreement)
    if check_calibration:
        method = next(
            (own for own in methods if own in _choices.DATA_FREE_METHODS and own != "unadjusted"), "bh"
        )
        _add_calibration(
            wf, inputnode, check, design, results, n_designs=check_calibration, fdr=method, q=alpha
        )
    wf.finish(inputnode, check, results)
    return wf


def _plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    lists = {key: list(dict.fromkeys(settings[key])) for key in ("methods", "confound_columns")}
    return {**settings, **lists, "contrasts": dict(settings["contrasts"])}


def _start(wf: Workflow, fields: Sequence[str]) -> tuple[Node, Node, Node, Node]:
    inputnode, check = wf.inputnode(fields), wf.step(interfaces.CheckRuns, "check")
    wf.link(inputnode, check, *fields)
    design = _add_design(wf, "design", check, "bold_files", "", "bold_metadata", "events_files")
    results = wf.step(interfaces.FirstLevelResults, "results", copies=0.5)
    _on_mask(wf, inputnode, check, results)
    wf.link(check, results, "bold_files")
    wf.link(design, results, design_files="design_file")
    return inputnode, check, design, results


def _on_mask(wf: Workflow, inputnode: Node, check: Node, node: Node) -> None:
    wf.link(check, node, "mask_file")
    wf.link(inputnode, node, "surface_files")


def _add_design(
    wf: Workflow, name: str, check: Node, bold: str, prefix: str, metadata: str, events: str
) -> Node:
    design = wf.step(interfaces.DesignMatrix, name, each=_DESIGN_FIELDS)
    wf.link(
        check,
        design,
        bold_file=bold,
        events_file=events,
        confounds_file=f"{prefix}confounds_files",
        design_file=f"{prefix}design_files",
        metadata=metadata,
    )
    return design


def _add_clustering(wf: Workflow, inputnode: Node, check: Node, kind: str) -> tuple[Node, str]:
    nuisance = _add_design(
        wf, "nuisance", check, "cluster_files", "cluster_", "cluster_metadata", "cluster_events_files"
    )
    correlate = wf.step(
        interfaces.NeighbourCorrelation, "correlate", each=["bold_file", "design_file"], copies=2.2
    )
    form = wf.step(interfaces.FormClusters, "clusters", copies=0.5, take=["clusters"])
    for node in (correlate, form):
        _on_mask(wf, inputnode, check, node)
    wf.link(check, correlate, bold_file="cluster_files")
    wf.link(check, form, "cluster_source")
    wf.link(nuisance, correlate, "design_file")
    wf.link(correlate, form, correlations_files="correlations_file")
    return form, "weights_file" if kind == "soft" else "labels_file"


def _add_fit(wf: Workflow, name: str, design: Node, data: str, **inputs: Any) -> tuple[Node, Node]:
    glm = wf.step(
        interfaces.FitGLM,
        f"{name}_glm",
        each=[data, "design_file"],
        copies=2.5,
        skip_inestimable=True,
        **inputs,
    )
    combine = wf.step(interfaces.FixedEffects, f"{name}_combine", take=(), write_tables=False)
    wf.link(design, glm, "design_file")
    wf.link(glm, combine, estimates_files="estimates_file")
    return glm, combine


def _add_correction(
    wf: Workflow, name: str, design: Node, glm: Node, combine: Node, methods: list[str], level: float
) -> Node:
    shuffled = bool(set(methods) & set(_choices.SHUFFLED_METHODS))
    correct = wf.step(
        interfaces.Correct,
        f"{name}_correct",
        copies=1.5 if shuffled else None,
        of_all=True,
        methods=methods,
        alpha=level,
    )
    wf.link(combine, correct, "estimates_file")
    if shuffled:
        wf.link(glm, correct, whitened_files="whitened_file")
        wf.link(design, correct, design_files="design_file")
    return correct


def _add_calibration(
    wf: Workflow, inputnode: Node, check: Node, design: Node, results: Node, **inputs: Any
) -> Node:
    calibration = wf.step(interfaces.CheckCalibration, "calibration", copies=2.5, of_all=True, **inputs)
    _on_mask(wf, inputnode, check, calibration)
    wf.link(check, calibration, "bold_files")
    wf.link(design, calibration, design_files="design_file")
    wf.link(calibration, results, "calibration_file")
    return calibration


def _add_voxelwise(
    wf: Workflow,
    inputnode: Node,
    check: Node,
    design: Node,
    results: Node,
    methods: list[str],
    alpha: float,
    run_agreement: bool,
) -> None:
    shuffled = bool(set(methods) & set(_choices.SHUFFLED_METHODS))
    glm, combine = _add_fit(
        wf, "voxel", design, "bold_file", keep_whitened=shuffled, measure_smoothness="rft" in methods
    )
    _on_mask(wf, inputnode, check, glm)
    wf.link(check, glm, bold_file="bold_files")
    wf.link(combine, results, voxel_estimates_file="estimates_file")
    if run_agreement:
        wf.link(glm, results, run_estimates_files="estimates_file")
    if methods:
        correct = _add_correction(wf, "voxel", design, glm, combine, methods, alpha)
        _on_mask(wf, inputnode, check, correct)
        wf.link(correct, results, voxel_corrections_file="corrections_file")
