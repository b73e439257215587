import shutil
from pathlib import Path

import mne
import nibabel as nb
import numpy as np
import pytest
from nilearn.datasets import fetch_surf_fsaverage
from samples import AFFINE, series, table, write_events
from scipy import stats

from nipype_cba.core.domain import Domain

MESHES = [fetch_surf_fsaverage("fsaverage5")[f"pial_{side}"] for side in ("left", "right")]
GEOMETRY = [nb.load(path).agg_data() for path in MESHES]
PATCH = np.concatenate([np.linalg.norm(points - points[500], axis=1) < 12 for points, _ in GEOMETRY])
SURFACE, COUNT = ["--surface", *MESHES], 10_242


def gifti(stem, frames, suffix=""):
    paths = [f"{stem}_hemi-{side}{suffix}.func.gii" for side in "LR"]
    for path, half in zip(paths, np.split(np.atleast_2d(frames).astype(np.float32), 2, axis=1), strict=True):
        nb.GiftiImage(
            darrays=[nb.gifti.GiftiDataArray(frame, encoding="B64BIN") for frame in half]
        ).to_filename(path)
    return paths


def both(name, kind="func"):
    return np.concatenate([nb.load(f"out/hemi-{side}_{name}.{kind}.gii").agg_data() for side in "LR"])


@pytest.mark.parametrize("kind", ["hard", "soft"])
def test_cba_recovers_patches_and_keeps_off_the_wall(cli, kind):
    wall = np.concatenate([np.abs(points[:, 0]) < 3 for points, _ in GEOMETRY]) & ~PATCH
    localizer, run = (gifti(f"run{seed}", series(seed, PATCH).T * ~wall) for seed in (0, 1))
    cli(
        "cba",
        "--localizer",
        localizer,
        "--bold",
        run[::-1],
        "--events",
        write_events("e.tsv"),
        "--tr",
        2,
        "--contrast",
        "a=A",
        "--clusters",
        kind,
        SURFACE,
        "-o",
        "out",
        report=kind == "hard",
    )
    found = both(f"contrast-a_desc-{'cba' if kind == 'hard' else kind}_mask")
    assert found[PATCH].mean() > 0.95
    assert found[~PATCH].mean() < 0.01
    assert not found[wall].any()
    if kind == "hard":
        labels, image = (
            both("desc-clusters_dseg", "label"),
            nb.load("out/hemi-R_desc-clusters_dseg.label.gii"),
        )
        assert set(labels[:COUNT]) & set(labels[COUNT:]) == set(labels[wall]) == {0}
        assert image.meta["AnatomicalStructurePrimary"] == "CortexRight"
        assert set(image.labeltable.get_labels_as_dict()) == set(labels[COUNT:])
        areas = Domain.join([Domain.from_mesh(*mesh) for mesh in GEOMETRY]).sizes
        assert table("out/contrast-a_desc-cba_clusters.tsv").area_mm2.sum() == pytest.approx(
            areas[~wall].sum(), rel=1e-5
        )


def test_group_clusters_equal_mnes_and_tfce_recovers_patches(cli):
    values = (np.random.default_rng(0).normal(size=(12, 2 * COUNT)) + 1.5 * PATCH).astype(np.float32)
    maps = [path for number, own in enumerate(values) for path in gifti(f"sub-{number}", own)]
    cli(
        "group",
        maps,
        SURFACE,
        "--stat",
        "extent",
        "mass",
        "tfce",
        "landscape",
        "--cluster-p",
        0.02,
        "--two-sided",
        "--n-perm",
        40,
        "-o",
        "out",
    )
    adjacency = mne.spatial_tris_adjacency(
        np.concatenate([GEOMETRY[0][1], GEOMETRY[1][1] + COUNT]), verbose=False
    )
    clusters = mne.stats.permutation_cluster_1samp_test(
        values.astype(float), stats.t.isf(0.01, 11), 2, adjacency=adjacency, verbose=False
    )[1]
    for name in ("extent", "mass"):
        labels = both(f"contrast-mean_desc-{name}_dseg", "label")
        assert {frozenset(np.flatnonzero(labels == n)) for n in range(1, labels.max() + 1)} == {
            frozenset(own[0]) for own in clusters
        }
    found = both("contrast-mean_desc-tfce_mask")
    assert found[PATCH].mean() > 0.9
    assert found[~PATCH].mean() < 0.01


def test_cifti_keeps_its_brain_models(cli):
    models, block = nb.cifti2.BrainModelAxis, np.ones((6, 3, 3), bool)
    half = np.indices(block.shape)[0] < 3
    vertices = np.flatnonzero(GEOMETRY[0][0][:, 1] < -30)
    axis = models.from_surface(vertices, COUNT, "CortexLeft") + models.from_surface(
        vertices[::-1], COUNT, "CortexRight"
    )
    axis += models.from_mask(half, "ThalamusLeft", AFFINE) + models.from_mask(~half, "ThalamusRight", AFFINE)
    active = axis.volume_mask | np.isin(
        np.arange(len(axis)),
        np.flatnonzero(np.linalg.norm(GEOMETRY[0][0][vertices] - GEOMETRY[0][0][vertices[9]], axis=1) < 12),
    )

    def cifti(name, frames):
        rows = nb.cifti2.SeriesAxis(0, 2, len(frames)) if "dtseries" in name else nb.cifti2.ScalarAxis(["x"])
        nb.Cifti2Image(frames.astype(np.float32), (rows, axis)).to_filename(name)
        return name

    runs = [cifti(f"run{seed}.dtseries.nii", series(seed, active).T) for seed in (0, 1)]
    maps = [
        cifti(f"map{n}.dscalar.nii", own[None] + 1.5 * active)
        for n, own in enumerate(np.random.default_rng(0).normal(size=(12, len(axis))))
    ]
    model = ["--bold", runs[1], "--events", write_events("e.tsv"), "--contrast", "mean=A", *SURFACE]
    cli("cba", "--localizer", runs[0], model, "-o", "cba", report=True)
    cli("voxelwise", model, "--method", "bh", "--smooth", 4, "-o", "bh")
    cli(
        "group",
        maps,
        SURFACE,
        "--stat",
        "mass",
        "--cluster-p",
        0.01,
        "--nonstationarity",
        "rpv",
        "--n-perm",
        60,
        "-o",
        "mass",
    )
    cli("compare", maps[:2], SURFACE, "--top", 0.02, "--n-null", 19, "-o", "compared")
    assert table("compared/overlap.tsv").coverage_p[0] == 0.05
    for method in ("cba", "bh", "mass"):
        assert (
            nb.load(f"{method}/contrast-mean_desc-{method}_mask.dscalar.nii").get_fdata()[0, active].mean()
            > 0.8
        )
        assert all(nb.load(path).header.get_axis(1) == axis for path in Path(method).glob("*.nii"))
    for path in ("cba/desc-clusters_dseg.dlabel.nii", "mass/contrast-mean_desc-mass_dseg.dlabel.nii"):
        labels = nb.load(path).get_fdata()[0]
        assert len({pair for pair in zip(labels, axis.name, strict=True) if pair[0]}) == labels.max()


def test_bids_finds_native_meshes(cli):
    func, anat = Path("prep/sub-01/func"), Path("prep/sub-01/anat")
    for folder in (func, anat, Path("raw")):
        folder.mkdir(parents=True)
    write_events("raw/task-x_events.tsv")
    gifti(func / "sub-01_task-x_space-fsnative", series(0, PATCH).T, "_bold")
    for side, path in zip("LR", MESHES, strict=True):
        nb.load(path).to_filename(anat / f"sub-01_hemi-{side}_midthickness.surf.gii")
    cli("bids", "raw", "out", "participant", "-d", "prep", "--task", "x", "--contrast", "a=A", "--tr", 2)
    found = nb.load(
        "out/sub-01/func/sub-01_task-x_space-fsnative_hemi-L_contrast-a_desc-cba_mask.func.gii"
    ).agg_data()
    assert found[PATCH[:COUNT]].mean() > 0.95


def test_surface_mistakes(cli):
    rng = np.random.default_rng(0)
    maps, small = (
        [p for n in range(7) for p in gifti(f"{name}{n}", rng.normal(size=size))]
        for name, size in (("m", 2 * COUNT), ("s", 200))
    )
    group = ["--stat", "mass", "-o", "out"]
    assert "--surface LEFT RIGHT" in cli("group", maps, group, status=2)
    assert "swapped" in cli("group", maps, group, "--surface", MESHES[::-1], status=2)
    assert "10,242 vertices" in cli("group", small, group, SURFACE, status=2)
    assert "both hemispheres" in cli("group", maps[1:], group, SURFACE, status=2)
    assert "needs a grid" in cli("group", maps, group, SURFACE, "--method", "rft", status=2)
    assert "needs a grid" in cli("compare", maps, SURFACE, "--shifts", "-o", "out", status=2)
    cli("group", maps, SURFACE, "--method", "bh", "-o", "out")
    shutil.copy("out/hemi-R_contrast-mean_stat-t_statmap.func.gii", maps[0])
    assert "swapped" in cli("group", maps, group, SURFACE, status=2)
