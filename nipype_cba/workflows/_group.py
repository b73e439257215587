"""The group workflow."""

import os
from collections.abc import Mapping, Sequence

from nipype.pipeline.engine import Node

from .. import _choices, interfaces
from .._errors import InputError
from ._engine import Workflow

_STUDY_FIELDS = (
    "map_files",
    "mask_file",
    "design_file",
    "contrast_file",
    "f_test_file",
    "labels_file",
    "surface_files",
)


def init_group_wf(
    *,
    statistics: Sequence[str] = ("tfce",),
    methods: Sequence[str] = (),
    formula: str | None = None,
    contrasts: Mapping[str, str] | None = None,
    blocks: str | None = None,
    block_mode: str = "auto",
    alpha: float = 0.05,
    two_sided: bool = False,
    n_perm: int = 5000,
    seed: int = 0,
    cluster_p: float = 0.001,
    connectivity: int = 6,
    landscape_floor: float = 0.05,
    tfce_e: float | None = None,
    tfce_h: float = 2.0,
    nonstationarity: str | None = None,
    smoothness_estimator: str = "kiebel",
    empirical_exponent: float = 2 / 3,
    empirical_form: str = "voxel",
    assess_homogeneity: bool = False,
    q: float | None = None,
    fdr: str = "adaptive",
    n_chunks: int | None = None,
    report: bool = True,
    output_dir: str | os.PathLike[str] | None = None,
    prefix: str = "",
    num_threads: int = 1,
    name: str = "group_wf",
) -> Workflow:
    """Group inference, with the shuffles fanned out over ``n_chunks`` nodes, which changes no result.

    ``inputnode`` takes ``map_files``, and optionally ``mask_file``, ``design_file``, ``contrast_file``,
    ``f_test_file`` and ``surface_files``. The statistic ``cba`` also takes ``labels_file`` or
    ``correlations_files``, and is corrected by ``fdr`` at ``q``, by default ``alpha``. ``outputnode``
    has the outputs of ``Publish``.
    """
    statistics, methods = list(dict.fromkeys(statistics)), list(dict.fromkeys(methods))
    contrasts, q = dict(contrasts) if contrasts else None, alpha if q is None else q
    n_chunks = default_chunks(n_perm) if n_chunks is None else n_chunks
    wf = Workflow(name, locals())
    if not statistics and not methods:
        raise InputError("There is nothing to test with. Give --stat or --method.")
    if n_chunks < 1:
        raise InputError("There must be at least one chunk of shuffles. Raise --n-chunks.")
    inputnode, check = (
        wf.inputnode([*_STUDY_FIELDS, "correlations_files"]),
        wf.step(interfaces.CheckGroup, "check"),
    )
    load = wf.step(interfaces.LoadMaps, "load", copies=1.2, of_all=True)
    wf.link(inputnode, check, *_STUDY_FIELDS)
    wf.link(inputnode, load, "map_files", "mask_file")
    wf.link(check, load, "plan_file")

    def on_study(node: Node, tally: Node | None) -> Node:
        wf.link(check, node, "plan_file")
        wf.link(load, node, "data_file", "mask_file")
        wf.link(inputnode, node, "surface_files")
        if tally:
            wf.link(tally, node, "tally_file")
        return node

    passes = [["normalise"]] if nonstationarity == "empirical" else []
    if set(statistics) & set(_choices.PERMUTATION_STATISTICS) or set(methods) & set(
        _choices.SHUFFLED_METHODS
    ):
        passes += [["test", "pool"], ["assess"]] if assess_homogeneity else [["test"]]
    tally = None
    for stages in passes:
        chunks = [
            on_study(
                wf.step(
                    interfaces.RunShuffles,
                    f"{stages[0]}_{chunk}",
                    copies=1.2,
                    of_all=True,
                    stages=stages,
                    chunk=chunk,
                ),
                tally,
            )
            for chunk in range(n_chunks)
        ]
        merge = wf.step(interfaces.MergeShuffles, f"{stages[0]}_merge")
        wf.link(wf.gather(f"{stages[0]}_chunks", chunks, "tally_file"), merge, chunk_files="out")
        if tally:
            wf.link(tally, merge, "tally_file")
        tally = merge
    results = on_study(
        wf.step(interfaces.GroupResults, "results", copies=2.2 if "cba" in statistics else 1.2, of_all=True),
        tally,
    )
    wf.link(inputnode, results, "labels_file", "correlations_files")
    wf.finish(inputnode, check, results)
    return wf


def default_chunks(n_perm: int, workers: int = 1) -> int:
    """Enough chunks to show progress and to keep the workers evenly busy, but each worth its start-up."""
    wanted = min(max(n_perm // 500, 1), 20)
    return max(min(-(-wanted // workers) * workers, n_perm // 32), 1)
