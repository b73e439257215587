"""Turn a group's fit and null distributions into the public maps and tables."""

from dataclasses import asdict
from typing import Any

import numpy as np

from .. import _choices
from ..core.arrays import Floats
from ..core.clusters.forming import fisher_mean, form_units, residual_units
from ..core.clusters.statistic import Scores
from ..core.clusters.tfce import extent_exponent
from ..core.clusters.units import Units
from ..core.glm.fit import fit_run
from ..core.inference import corrections, fdr, loop
from ..core.inference.group import GroupTest
from ..core.inference.nonstationarity import homogeneity
from ..core.inference.random_fields import random_field_p, resel_counts
from ..core.inference.smoothness import MIN_DF, local_smoothness
from ..core.smoothing import Smoother
from ..io.cluster_results import add_cluster_tests, add_clusters
from ..io.fits import load_correlations
from ..io.results import Results, ranked, statistics_of, stem
from . import _traits as t
from ._base import Given, Interface
from ._group import Prepared, PreparedSpec


class _GroupResultsInputSpec(PreparedSpec):
    alpha = t.probability(0.05, "level of the permutation tests and voxelwise thresholds")
    q = t.probability(0.05, "level of the FDR of the statistic cba")
    fdr = t.choice(_choices.FDR_METHODS, "its procedure")
    labels_file = t.in_image(
        "its clusters; by default they come from correlations_files or the maps' residuals"
    )
    correlations_files = t.in_files("each subject's localizer correlations, from FormClusters")
    assess_homogeneity = t.flag("whether the tally holds an assessment")


class GroupResults(Interface):
    """Write the maps and tables of a group analysis."""

    input_spec = _GroupResultsInputSpec
    output_spec = t.ResultsOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        writer = _Writer(given, Prepared(given))
        writer.write()
        return writer.results.save()


class _Writer:
    def __init__(self, given: Given, study: Prepared) -> None:
        self._given, self._study, self._domain = given, study, study.mask.domain
        self._design, self._options = study.plan.design, study.options
        self.results = Results.start(
            study.mask,
            analysis="group",
            plan=given.plan_file,
            options=asdict(study.options),
            columns=self._design.names,
            n_maps=len(self._design.matrix),
            methods=given.methods or [],
            tfce_e=extent_exponent(self._domain, given.tfce_e),
            correction=given.fdr,
            **given.pick("statistics", "alpha", "q", "two_sided"),
        )

    def write(self) -> None:
        given, plan, results = self._given, self._study.plan, self.results
        results.add_table(
            "design",
            {"map": plan.pairing["table"]["map"]}
            | dict(zip(self._design.names, self._design.matrix.T, strict=True)),
        )
        results.summary["pairing"] = plan.pairing
        if (
            given.nonstationarity or given.assess_homogeneity or "rft" in (given.methods or ())
        ) and self._design.df >= MIN_DF:
            self._add_smoothness()
        voxelwise = self._fit(self._study.data)
        for name, statistics in voxelwise.items():
            results.facts(name).update(expression=plan.expressions[name], rank=len(plan.contrasts[name]))
            results.add_statistics(name, statistics)
            shuffled = self._add_shuffled(name, statistics) if given.tally_file else {}
            for method in given.methods or ():
                self._add_regions(
                    name,
                    method,
                    shuffled[method]
                    if method in shuffled
                    else self._parametric(name, method, statistics["p"]),
                    statistics,
                )
        if "cba" in given.statistics:
            self._add_cba(voxelwise)

    def _two_sided(self, name: str) -> bool:
        return self._given.two_sided and len(self._study.plan.contrasts[name]) == 1

    def _fit(self, data: Floats, factors: Floats | float = 1.0) -> dict[str, dict[str, Floats]]:
        contrasts = {
            n: [dict(zip(self._design.names, row, strict=True)) for row in rows]
            for n, rows in self._study.plan.contrasts.items()
        }
        fit = fit_run(data, self._design, contrasts, noise="white", threads=self._given.num_threads)
        return {
            name: statistics_of(estimate.scaled(factors), self._given.two_sided)
            for name, estimate in fit.estimates.items()
        }

    def _add_regions(
        self,
        name: str,
        method: str,
        adjusted: Floats,
        statistics: dict[str, Floats],
        scores: Floats | None = None,
    ) -> None:
        self.results.add_regions(
            name,
            method,
            adjusted,
            self._given.alpha,
            statistics,
            statistics,
            two_sided=self._two_sided(name),
            connectivity=self._given.connectivity,
            scores=scores,
        )

    def _parametric(self, name: str, method: str, p: Floats) -> Floats:
        if method != "rft":
            return corrections.data_free(p, method, self._given.alpha)
        resels = resel_counts(self._domain, self.results.summary["smoothness"]["fwhm"])
        return random_field_p(
            p, resels, self._design.df, len(self._study.plan.contrasts[name]), two_sided=self._two_sided(name)
        )

    def _add_shuffled(self, name: str, statistics: dict[str, Floats]) -> dict[str, Floats]:
        """Write the permutation statistics, and return the adjusted p-values of ``maxt`` and ``yb``."""
        given, results, test, tally = (
            self._given,
            self.results,
            self._study.test(name),
            self._study.tally(name),
        )
        results.facts(name)["shuffles"] = _in_words(test, blocked=self._study.plan.blocks is not None)
        outcomes = test.results(tally)
        for statistic, (scores, adjusted) in outcomes.items():
            if statistic not in given.statistics:
                continue
            if scores.labels is not None:
                self._add_clusters(name, statistic, scores, adjusted, statistics)
            elif statistic == "tfce":
                dense = scores.dense(len(adjusted))
                results.add_map(
                    stem(name, "statmap", stat="tfce"), np.copysign(dense, test.observed.values) + 0.0
                )
                self._add_regions(name, statistic, adjusted, statistics, dense)
            else:
                results.add_map(
                    stem(name, "statmap", stat="p", desc="voxel"), tally["exceedances"] / test.shuffler.count
                )
                self._add_regions(name, statistic, adjusted, statistics)
            results.add_table(stem(name, "null", desc=statistic), {"maximum": tally[f"maxima.{statistic}"]})
        self._add_nonstationarity(name, test, tally)
        shuffled = {}
        if "maxt" in (given.methods or ()):
            shuffled["maxt"] = outcomes["voxel"][1]
            results.add_table(stem(name, "null", desc="maxt"), {"maximum": tally["maxima.voxel"]})
        if self._options.resampled_fdr:
            shuffled["yb"] = test.resampled_fdr().adjusted(tally, test.shuffler.count)
        return shuffled

    def _add_clusters(
        self, name: str, statistic: str, scores: Scores, adjusted: Floats, statistics: dict[str, Floats]
    ) -> None:
        results, alpha, dense = self.results, self._given.alpha, scores.dense(len(adjusted))
        labels = ranked(scores.dense_labels(len(adjusted)), dense)
        at_peak = {"score": dense} | {key: statistics[key] for key in ("t", "F") if key in statistics}
        strengths = np.abs(statistics["z"]) if self._two_sided(name) else statistics["z"]
        table = results.cluster_table(labels, statistics, at_peak, adjusted, alpha, strengths)
        results.add_discoveries(name, statistic, adjusted, alpha)
        results.add_labels(stem(name, "dseg", desc=statistic), labels)
        results.add_table(stem(name, "clusters", desc=statistic), table)
        results.facts(name, statistic)["n_clusters"] = table["significant"].sum()

    def _add_nonstationarity(self, name: str, test: GroupTest, tally: loop.Tally) -> None:
        for statistic, typical in test.normalisers(tally).items():
            self.results.add_map(stem(name, "statmap", stat="normaliser", desc=statistic), typical)
        if self._given.assess_homogeneity:
            assessed = {
                statistic: homogeneity(tally[f"surprise.{statistic}"]) for statistic in test.adjustable
            }
            for statistic, own in assessed.items():
                self.results.add_map(stem(name, "statmap", stat="homogeneity", desc=statistic), own.map)
            rows = self.results.facts(name)["homogeneity"] = {
                statistic: own.figures for statistic, own in assessed.items()
            }
            columns = {key: [row[key] for row in rows.values()] for key in next(iter(rows.values()))}
            self.results.add_table(stem(name, "homogeneity"), {"statistic": list(rows), **columns})

    def _add_smoothness(self) -> None:
        estimator = self._given.smoothness_estimator
        local = local_smoothness(self._study.data, self._design, self._domain, estimator)
        self.results.add_map("desc-fwhm_map", local.fwhm)
        self.results.add_map("desc-rpv_map", local.resels)
        # Each element's estimate is noisy, so variation is judged between regional means.
        regional = Smoother(self._domain, 2 * min(float(np.median(local.fwhm)), 15.0))(
            np.log(np.minimum(local.fwhm, 1e3))
        )
        self.results.summary["smoothness"] = {
            "fwhm": local.overall,
            "regional_range": np.exp(np.percentile(regional, [5, 95])),
        }

    def _add_cba(self, voxelwise: dict[str, dict[str, Floats]]) -> None:
        given, study, results = self._given, self._study, self.results
        factors: Floats | float = 1.0
        if given.labels_file:
            units, source = Units.of_labels(study.mask.read_labels(given.labels_file)), "labels"
        elif given.correlations_files:
            mean = fisher_mean(load_correlations(path, study.mask) for path in given.correlations_files)
            units, source = form_units(mean, self._domain, "hard"), "localizer"
        else:
            (units, factors), source = (
                residual_units([study.data], [self._design], self._domain, "hard"),
                "residuals",
            )
        add_clusters(results, units)
        results.summary["clusters"]["source"] = source
        for name, statistics in self._fit(units.means(study.data), factors).items():
            adjusted = corrections.on_tested(statistics["p"], lambda p: fdr.adjust(p, given.fdr, given.q))
            add_cluster_tests(
                results,
                name,
                units,
                statistics,
                adjusted,
                voxelwise[name],
                level=given.q,
                two_sided=self._two_sided(name),
                connectivity=given.connectivity,
            )


def _in_words(test: GroupTest, *, blocked: bool) -> str:
    shuffler = test.shuffler
    where = (
        " of whole blocks" if shuffler.whole else " within blocks" if blocked and not shuffler.flip else ""
    )
    count = f"all {shuffler.count:,}" if shuffler.exhaustive else f"{shuffler.count:,} random"
    return f"{count} {'sign flips' if shuffler.flip else 'permutations'}{where}"
