"""Memory of group with many maps and shuffles, and the time of compare."""

import tempfile
from pathlib import Path

import nibabel as nb
import numpy as np
from measuring import AFFINE, COMMAND, as_volume, brain, measure, smooth_maps

with tempfile.TemporaryDirectory() as name:
    folder, mask = Path(name), brain()
    basis, paths = smooth_maps(100, mask), [folder / f"map{number}.nii" for number in range(1000)]
    rng = np.random.default_rng(0)
    for number, path in enumerate(paths):
        values = basis[number] if number < 100 else rng.standard_normal(100, np.float32) @ basis / 10
        nb.Nifti1Image(as_volume(values, mask), AFFINE).to_filename(path)

    def show(title, *arguments):
        wall, peak = measure(
            [*COMMAND, *arguments, "--no-report", "-o", tempfile.mkdtemp(dir=folder)], shared_once=True
        )
        print(f"{title}: {wall:.1f} s, {peak:.2f} GB", flush=True)

    for count, n_perm, n_procs in (
        (30, 500, 2),
        (30, 5000, 2),
        (1000, 128, 2),
    ):
        options = ["--stat", "tfce", "mass", "--two-sided", "--n-perm", n_perm, "--n-procs", n_procs]
        show(
            f"group, {count} maps, {n_perm} shuffles, {n_procs} processes", "group", *paths[:count], *options
        )
    show("compare, 100 maps, no p-values", "compare", *paths[:100], "--n-null", 0)
    show("compare, 100 maps, 200 random pairs", "compare", *paths[:100])
