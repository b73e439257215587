"""The demo's simulated study, as files."""

from pathlib import Path

import nibabel as nb
import numpy as np

from ..core.simulate import study
from .tables import write_table
from .text import write_json


def write_study(folder: Path, seed: int) -> tuple[list[str], str, str]:
    """Returns the runs, their common events and the truth."""
    simulated = study.simulate_study(seed)
    runs = []
    for number, values in enumerate(simulated.runs, 1):
        image = nb.Nifti1Image(values, simulated.affine)
        image.header.set_zooms((study.VOXEL_MM,) * 3 + (study.TR,))
        image.header.set_xyzt_units("mm", "sec")
        runs.append(str(folder / f"run-{number}_bold.nii.gz"))
        image.to_filename(runs[-1])
        write_json(
            folder / f"run-{number}_bold.json",
            {"RepetitionTime": study.TR, "SliceTimingCorrected": True, "StartTime": 0},
        )
    count = len(simulated.onsets)
    events = write_table(
        folder / "events.tsv",
        {
            "onset": simulated.onsets,
            "duration": [study.BLOCK_SECONDS] * count,
            "trial_type": ["task"] * count,
        },
    )
    nb.Nifti1Image(simulated.active.astype(np.uint8), simulated.affine).to_filename(folder / "truth.nii.gz")
    return runs, events, str(folder / "truth.nii.gz")
