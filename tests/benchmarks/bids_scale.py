"""Start-up on a large dataset, and the gain from a second core."""

import os
import tempfile
from functools import partial
from pathlib import Path

import nibabel as nb
import numpy as np
from measuring import AFFINE, COMMAND, brain, measure, seconds, write_events, write_run

from nipype_cba.workflows import init_bids_wf

with tempfile.TemporaryDirectory() as name:
    folder, mask = Path(name), brain()
    raw, prepared = folder / "bids", folder / "fmriprep"
    raw.mkdir()
    write_events(raw / "task-x_events.tsv", 300)
    (raw / "task-x_bold.json").write_text('{"RepetitionTime": 2}')
    runs = [write_run(folder / f"run{seed}.nii.gz", mask, 150, seed) for seed in range(4)]
    nb.Nifti1Image(mask.astype(np.uint8), AFFINE).to_filename(folder / "mask.nii.gz")
    labels = [f"{number:03d}" for number in range(500)]
    for label in labels:
        func = prepared / f"sub-{label}" / "func"
        func.mkdir(parents=True)
        for number, run in enumerate(runs, 1):
            stem = f"sub-{label}_task-x_run-{number}_space-T1w_desc"
            os.link(run, func / f"{stem}-preproc_bold.nii.gz")
            os.link(folder / "mask.nii.gz", func / f"{stem}-brain_mask.nii.gz")

    build = partial(
        init_bids_wf,
        bids_dir=raw,
        derivatives_dir=prepared,
        output_dir=folder / "out",
        task="x",
        contrasts={"c": "A-B"},
        localizer_runs=[1],
    )
    for count in (125, 250, 500):
        print(
            f"index and build {count} subjects: "
            f"{seconds(partial(build, participant_labels=labels[:count])):.1f} s",
            flush=True,
        )

    def command(*options):
        model = ["-d", prepared, "--task", "x", "--contrast", "c=A-B", "--localizer-run", 1]
        return measure(
            [*COMMAND, "bids", raw, tempfile.mkdtemp(dir=folder), "participant", *model, *options]
        )[0]

    print(
        "one subject of 500, until its graph is built: "
        f"{command('--participant-label', '250', '--dry-run'):.1f} s"
    )
    one, two = (command("--participant-label", *labels[:4], "--n-procs", n_procs) for n_procs in (1, 2))
    print(f"four subjects: {one:.0f} s on one core, {two:.0f} s on two: {two / one:.2f}")
