"""The comparison workflow."""

import os
from collections.abc import Sequence

from .. import _choices, interfaces
from ..interfaces._compare import CheckMaps
from ._engine import Workflow


def init_compare_wf(
    *,
    top: Sequence[float] = _choices.TOP_FRACTIONS,
    n_null: int = 200,
    seed: int = 0,
    shifts: Sequence[int] = (),
    resample: bool = False,
    report: bool = True,
    output_dir: str | os.PathLike[str] | None = None,
    prefix: str = "",
    num_threads: int = 1,
    name: str = "compare_wf",
) -> Workflow:
    """Measure how well every pair of maps agrees.

    ``inputnode`` takes ``map_files``, and optionally ``mask_file`` and ``surface_files``.
    ``outputnode`` has the outputs of ``Publish``, among them ``overlap_file``.
    """
    top, shifts = list(top), list(shifts)
    wf = Workflow(name, locals())
    fields = ("map_files", "mask_file", "surface_files")
    inputnode, compare = (
        wf.inputnode(fields),
        wf.step(interfaces.CompareMaps, "compare", copies=3, of_all=True),
    )
    check = wf.step(CheckMaps, "check")
    wf.link(inputnode, check, *fields)
    wf.link(inputnode, compare, "mask_file", "surface_files")
    wf.link(check, compare, "map_files")
    wf.finish(inputnode, check, compare)
    return wf
