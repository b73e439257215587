"""Turn first-level fits into the public maps and tables."""

from functools import partial
from typing import Any

import numpy as np

from .. import _choices
from ..core.clusters.units import Units
from ..core.inference import corrections
from ..io.cluster_results import add_cluster_tests, add_clusters
from ..io.comparison_results import add_comparison
from ..io.designs import load_design
from ..io.fits import Corrected, Fits, load_units
from ..io.paths import name_of
from ..io.results import Results, peaks_of, statistics_of, stem
from ..io.text import read_json
from . import _traits as t
from ._base import Given, Interface, ThreadedSpec

_N_STRONGEST = 10
_AGREEMENT_NULLS = 39


class _FirstLevelResultsInputSpec(t.UnitsSpec, ThreadedSpec):
    bold_files = t.in_images("the experiment's runs", mandatory=True)
    design_files = t.in_files("their designs", mandatory=True)
    voxel_estimates_file = t.in_file("the combined estimates at each element", mandatory=True)
    voxel_corrections_file = t.in_file("their corrections")
    cluster_estimates_file = t.in_file(
        "the clusters' combined estimates", requires=["cluster_corrections_file"]
    )
    cluster_corrections_file = t.in_file("their correction")
    cluster_source = t.choice(("localizer", "residuals", "labels"), "where the clusters came from")
    roi_mask_file = t.in_image("from SelectROI")
    calibration_file = t.in_file("from CheckCalibration")
    correlations_file = t.in_file("from FormClusters, to keep for a group analysis")
    run_estimates_files = t.in_files("each run's estimates at each element, to measure their agreement")
    two_sided = t.two_sided()
    seed = t.seed()


class FirstLevelResults(Interface):
    """Write the maps and tables of a cluster-based or voxelwise analysis."""

    input_spec = _FirstLevelResultsInputSpec
    output_spec = t.ResultsOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        mask, fits = t.mask_of(given), Fits.load(given.voxel_estimates_file)
        analysis = "cba" if given.cluster_estimates_file else "voxelwise"
        results = Results.start(
            mask,
            analysis=analysis,
            two_sided=given.two_sided,
            noise=fits.about["noise"],
            smooth=fits.about["smooth"],
        )
        self._add_runs(results, given)
        voxelwise = {
            name: statistics_of(estimate, given.two_sided) for name, estimate in fits.estimates.items()
        }
        for name, statistics in voxelwise.items():
            results.facts(name).update(
                expression=fits.about["contrasts"][name], rank=fits.estimates[name].rank
            )
            results.add_statistics(name, statistics)
        fitted = np.any([estimate.fitted for estimate in fits.estimates.values()], axis=0)
        results.set_tested(fitted)
        if given.cluster_estimates_file:
            self._add_clusters(results, given, voxelwise, fitted)
        if given.voxel_corrections_file:
            self._add_thresholds(results, Corrected.load(given.voxel_corrections_file), voxelwise)
        if given.calibration_file:
            results.summary["calibration"] = read_json(given.calibration_file)
        if given.correlations_file:
            results.add_copy("desc-neighbours_correlations.npz", given.correlations_file)
        if len(given.run_estimates_files or ()) > 1:
            self._add_agreement(results, given, list(voxelwise))
        return results.save()

    def _add_runs(self, results: Results, given: Given) -> None:
        results.summary["runs"] = []
        for number, (bold, path) in enumerate(zip(given.bold_files, given.design_files, strict=True), 1):
            design, facts = load_design(path)
            results.add_copy(f"desc-run{number}_design.tsv", path)
            names = design.select(design.has_role("confound")).names
            confounds = [name for name in names if not name.startswith("censored_")]
            own = {
                "name": name_of(bold),
                "bold": bold,
                "design": path,
                "tr": design.tr,
                "confounds": confounds,
            }
            results.summary["runs"].append({**facts, **own, "n_censored": len(names) - len(confounds)})

    def _add_clusters(
        self, results: Results, given: Given, voxelwise: dict[str, Any], fitted: np.ndarray
    ) -> None:
        fits, corrected = (
            Fits.load(given.cluster_estimates_file),
            Corrected.load(given.cluster_corrections_file),
        )
        units = load_units(results.mask, given.labels_file, given.weights_file)
        kept = units.sums(fitted) > 0
        units = units.only(fitted)
        add_clusters(results, units)
        (method,), q = corrected.about["methods"], corrected.about["alpha"]
        results.summary["clusters"]["source"] = given.cluster_source
        results.summary.update(
            {key: corrected.about.get(key) for key in ("roi", "roi_q", "weights", "n_perm")},
            correction=method,
            q=q,
        )
        if given.roi_mask_file:
            results.files["desc-roi_mask"] = results.mask.write_region(
                "desc-roi_mask", results.mask.read_map(given.roi_mask_file) > 0
            )
        kind = "soft" if units.soft else "cba"
        for name, estimate in fits.estimates.items():
            statistics, adjusted = (
                statistics_of(estimate.take(kept), given.two_sided),
                corrected.adjusted[name][method][kept],
            )
            two_sided = given.two_sided and estimate.rank == 1
            add_cluster_tests(
                results, name, units, statistics, adjusted, voxelwise[name], level=q, two_sided=two_sided
            )
            if name in corrected.maxima:
                results.add_table(stem(name, "null", desc=kind), {"maximum": corrected.maxima[name]})
            strengths = np.where(
                np.isfinite(adjusted), np.abs(statistics["z"]) if two_sided else statistics["z"], -np.inf
            )
            results.facts(name, kind)["strongest"] = self._strongest(results, name, units, strengths)
            plain = (
                method if method in _choices.DATA_FREE_METHODS else "bonferroni" if method == "maxt" else "bh"
            )
            p = voxelwise[name]["p"]
            found = corrections.on_tested(p, partial(corrections.data_free, method=plain, level=q)) <= q
            results.facts(name)["voxelwise"] = {
                "method": plain,
                "n_discovered": found.sum(),
                "threshold_p": p[found].max(initial=0),
            }

    def _strongest(self, results: Results, name: str, units: Units, strengths: np.ndarray) -> np.ndarray:
        """The units to draw: the strongest clusters, or the peak of each region of soft ones."""
        if units.soft:
            regions = np.round(results.read_map(stem(name, "dseg", desc="soft"))).astype(int)
            return units.labels[peaks_of(regions, units.paint(strengths))[:_N_STRONGEST]]
        order = np.argsort(-strengths, kind="stable")[:_N_STRONGEST]
        return units.numbers[order[np.isfinite(strengths[order])]]

    def _add_thresholds(self, results: Results, corrected: Corrected, voxelwise: dict[str, Any]) -> None:
        about = corrected.about
        results.summary.update(
            methods=about["methods"],
            alpha=about["alpha"],
            n_perm=about["n_perm"] or results.summary.get("n_perm"),
        )
        for name, statistics in voxelwise.items():
            for method, adjusted in corrected.adjusted[name].items():
                results.add_regions(
                    name,
                    method,
                    adjusted,
                    about["alpha"],
                    statistics,
                    statistics,
                    two_sided=about["two_sided"],
                    connectivity=26,
                )
            if "maxt" in about["methods"]:
                results.add_table(stem(name, "null", desc="maxt"), {"maximum": corrected.maxima[name]})

    def _add_agreement(self, results: Results, given: Given, contrasts: list[str]) -> None:
        for name in contrasts:
            able = [
                index for index, path in enumerate(given.run_estimates_files) if name in Fits.names_in(path)
            ]
            maps = [
                Fits.estimate_in(given.run_estimates_files[index], name).z.astype(np.float32)
                for index in able
            ]
            common = np.isfinite(np.sum(maps, axis=0))
            if len(maps) > 1 and common.sum() >= 3:
                results.facts(name)["agreement"] = add_comparison(
                    results,
                    stem(name, "overlap"),
                    [values[common] for values in maps],
                    [results.summary["runs"][index]["name"] for index in able],
                    results.mask.domain.take(common),
                    fractions=_choices.TOP_FRACTIONS,
                    n_null=_AGREEMENT_NULLS,
                    seed=given.seed,
                    threads=given.num_threads,
                )[0]
