"""Whole commands against nilearn, on gzipped runs of 99x117x95x300."""

import sys
import tempfile
from pathlib import Path

import nibabel as nb
import numpy as np
from measuring import AFFINE, COMMAND, brain, measure, write_events, write_run

NILEARN = """
import sys, pandas
from nilearn.glm.first_level import FirstLevelModel
mask, events, *runs = sys.argv[1:]
model = FirstLevelModel(t_r=2, mask_img=mask, hrf_model="spm")
model.fit(runs, events=[pandas.read_csv(events, sep="\\t")] * len(runs)).compute_contrast("A - B")
"""

with tempfile.TemporaryDirectory() as name:
    folder, mask = Path(name), brain()
    runs = [write_run(folder / f"run{seed}.nii.gz", mask, 300, seed) for seed in range(6)]
    events, mask_file = write_events(folder / "events.tsv", 600), folder / "mask.nii.gz"
    nb.Nifti1Image(mask.astype(np.uint8), AFFINE).to_filename(mask_file)

    def ours(command, bold, *more, events=events, mask_file=mask_file):
        model = [
            "--bold",
            *bold,
            "--events",
            *[events] * len(bold),
            "--contrast",
            "c=A-B",
            "--mask",
            mask_file,
        ]
        return measure([*COMMAND, command, *model, *more, "--no-report", "-o", tempfile.mkdtemp(dir=folder)])

    def show(title, own, peer=None):
        against = (
            f"; against {peer[0]:.1f} s, {peer[1]:.2f} GB: {own[0] / peer[0]:.2f} of the time, "
            f"{own[1] / peer[1]:.2f} of the memory"
            if peer
            else ""
        )
        print(f"{title}: {own[0]:.1f} s, {own[1]:.2f} GB{against}", flush=True)

    measure([*COMMAND, "demo", folder / "demo", "--no-report"])  # Compiles the kernels.
    print(f"--help: {min(measure([*COMMAND, '--help'])[0] for _ in range(3)):.2f} s")
    peer = measure([sys.executable, "-c", NILEARN, mask_file, events, *runs[:2]])
    show("cba, nilearn", ours("cba", runs[1:2], "--localizer", runs[0]), peer)
    show("cba --noise ar1, nilearn", ours("cba", runs[1:2], "--localizer", runs[0], "--noise", "ar1"), peer)
    show(
        "cba --clusters soft, nilearn",
        ours("cba", runs[1:2], "--localizer", runs[0], "--clusters", "soft"),
        peer,
    )
    show("cba, two localizer and four experiment runs", ours("cba", runs[2:], "--localizer", *runs[:2]))
    peer = measure([sys.executable, "-c", NILEARN, mask_file, events, runs[0]])
    show("voxelwise --method bh, nilearn", ours("voxelwise", runs[:1], "--method", "bh"), peer)
    for n_perm in (100, 1000):
        show(
            f"voxelwise --method yb --n-perm {n_perm}",
            ours("voxelwise", runs[:1], "--method", "yb", "--n-perm", n_perm),
        )

    slab = mask[:, :, 44:52]
    nb.Nifti1Image(slab.astype(np.uint8), AFFINE).to_filename(folder / "slab.nii.gz")
    costs = []
    for n_scans in (300, 3000):
        pair = [write_run(folder / f"slab{n_scans}_{seed}.nii.gz", slab, n_scans, seed) for seed in range(2)]
        long_events = write_events(folder / f"events{n_scans}.tsv", 2 * n_scans)
        costs.append(
            ours(
                "cba", pair[1:], "--localizer", pair[0], events=long_events, mask_file=folder / "slab.nii.gz"
            )
        )
    show(f"cba on {slab.sum():,} voxels, 3,000 scans against 300", costs[1], costs[0])
