"""Small files with known truth, and ways to read results."""

import json
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd

from nipype_cba.core.glm.hrf import regressors
from nipype_cba.core.simulate.fields import smooth_noise

SHAPE, N_SCANS = (9, 10, 7), 80
AFFINE = np.array([[-3.0, 0, 0, 12], [0, 3, 0, -15], [0, 0, 4, -12], [0, 0, 0, 1]])
ACTIVE = np.zeros(SHAPE, bool)
ACTIVE[2:5, 2:6, 2:5] = True
ONSETS = np.arange(6, 140, 36.0)
RESPONSE = regressors(2.0 * np.arange(N_SCANS), ONSETS, np.full(4, 10.0), np.ones(4), "worsley")[""]


def save(path, values, affine=AFFINE, tr=2.0):
    image = nb.Nifti1Image(np.asarray(values, np.float32), affine)
    if image.ndim == 4:
        image.header["pixdim"][4] = tr
    image.header.set_xyzt_units("mm", "sec")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return str(Path(path).absolute())


def load(path):
    return nb.load(path).get_fdata()


def table(path):
    return pd.read_csv(path, sep="\t")


def provenance(folder):
    return json.loads(Path(folder, "provenance.json").read_text())


def warnings_of(folder):
    return " ".join(provenance(folder)["warnings"])


def results(folder):
    """Every map and table, byte for byte."""
    paths = [path for path in Path(folder).iterdir() if path.name.endswith((".gz", ".tsv", ".gii", ".nii"))]
    assert paths
    return {path.name: path.read_bytes() for path in paths}


def series(seed, active=ACTIVE, effect=2.0):
    """Elements by scans. The active ones respond to A, and fluctuate together."""
    rng = np.random.default_rng(seed)
    return (
        100
        + rng.normal(size=(*active.shape, N_SCANS))
        + active[..., None] * (effect * RESPONSE + 0.5 * rng.normal(size=N_SCANS))
    )


def write_events(path):
    rows = [f"{onset + delay}\t10\t{name}" for onset in ONSETS for name, delay in (("A", 0), ("B", 16))]
    Path(path).write_text("\n".join(["onset\tduration\ttrial_type", *rows]) + "\n")
    return str(Path(path).absolute())


class Study:
    def __init__(self, folder):
        self.localizer, *self.bold = (save(folder / f"run{seed}.nii.gz", series(seed)) for seed in range(3))
        self.events, self.mask = (
            write_events(folder / "events.tsv"),
            save(folder / "mask.nii.gz", np.ones(SHAPE)),
        )

    def runs(self, contrast="a=A"):
        return [
            "--bold",
            *self.bold,
            "--events",
            *[self.events] * len(self.bold),
            "--mask",
            self.mask,
            "--contrast",
            contrast,
        ]

    def cba(self, contrast="a=A", out="out"):
        return ["cba", "--localizer", self.localizer, *self.runs(contrast), "-o", out]


def write_group(folder, count=12):
    values = smooth_noise(np.random.default_rng(0), count, SHAPE, 0.8) + 1.8 * ACTIVE
    return [save(folder / f"sub-{number:02d}_con.nii.gz", own) for number, own in enumerate(values, 1)]


def write_dataset(folder, labels=("01", "02"), n_runs=3):
    """A raw dataset and an fMRIPrep-like derivative. Returns the start of a command line."""
    raw, prepared = folder / "bids", folder / "fmriprep"
    raw.mkdir(parents=True)
    write_events(raw / "task-x_events.tsv")
    (raw / "task-x_bold.json").write_text('{"RepetitionTime": 2}')
    for index, label in enumerate(labels):
        for run in range(1, n_runs + 1):
            stem = prepared / f"sub-{label}" / "func" / f"sub-{label}_task-x_run-{run}_space-MNI_desc"
            save(f"{stem}-preproc_bold.nii.gz", series(10 * index + run))
            save(f"{stem}-brain_mask.nii.gz", np.ones(SHAPE))
    return lambda level="participant", out="out": [
        "bids",
        raw,
        out,
        level,
        "-d",
        prepared,
        "--task",
        "x",
        "--contrast",
        "a=A",
    ]
