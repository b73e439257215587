import naive
import numpy as np
from samples import AFFINE, load, save, table

MEASURES = ["voxel_correlation", "set_overlap", "coverage_1_by_2", "coverage_2_by_1", "coverage_mean"]


def test_pairs_relations_and_shifts(cli, maps):
    names = ["sub-1_ses-1_run-1", "sub-1_ses-1_run-2", "sub-1_ses-2", "sub-2_ses-1"]
    paths = [save(f"{name}_z.nii", load(path)) for name, path in zip(names, maps, strict=False)]
    cli("compare", paths, "--top", 0.2, 0.05, "--n-null", 19, "--shifts", 1, 2, "-o", "out", report=True)
    rows = table("out/overlap.tsv")
    np.testing.assert_allclose(
        rows.loc[0, MEASURES].astype(float), naive.overlap(load(paths[0]), load(paths[1]), 0.2), rtol=1e-5
    )
    assert rows.relation[::2].tolist() == [
        "within session",
        "between sessions",
        "between subjects",
        "between sessions",
        *["between subjects"] * 2,
    ]
    assert rows.coverage_p.between(0.05, 1).all()
    shifts = table("out/desc-shifts_overlap.tsv")
    np.testing.assert_allclose(shifts[shifts.shift_voxels == 0][MEASURES], rows[MEASURES])


def test_other_grids_need_resampling(cli, maps):
    finer = AFFINE @ np.array([[1, 0, 0, -1], [0, 1, 0, -1], [0, 0, 1, -1], [0, 0, 0, 3]]) / 3
    other = save("fine.nii", load(maps[0]).repeat(3, 0).repeat(3, 1).repeat(3, 2), finer)
    assert "--resample" in cli("compare", maps[0], other, "-o", "out", status=2)
    cli("compare", maps[0], other, "--resample", "--top", 0.1, "--n-null", 0, "-o", "out")
    np.testing.assert_allclose(table("out/overlap.tsv")[MEASURES], 1, rtol=1e-4)


def test_a_thresholded_map_says_why_it_has_no_value(cli, maps):
    values = load(maps[0])
    cut = save("cut.nii", values * (values > np.quantile(values, 0.9)))
    assert "too few positive" in cli("compare", maps[0], cut, "--top", 0.2, 0.05, "-o", "out", report=True)
    rows = table("out/overlap.tsv")
    assert rows.loc[0, MEASURES].isna().all()
    assert "too few positive values (63)" in rows.reason[0]
    np.testing.assert_allclose(rows.loc[1, MEASURES].astype(float), 1)
