"""Form clusters, average them, and choose which to test."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from .. import _choices
from .._errors import InputError, warn
from ..core.clusters import neighbours, soft
from ..core.clusters.neighbours import Correlations
from ..core.clusters.selection import variance_factors
from ..core.clusters.units import Units
from ..core.glm.design import Design
from ..core.inference import corrections, fdr
from ..io import archives, fits
from ..io.designs import design_of, load_design
from ..io.masks import Mask
from ..io.paths import Source, name_of
from ..io.runs import gather_runs, read_run
from . import _traits as t
from ._base import Given, Interface, OutputSpec, ThreadedSpec


def _correlate(source: Source, design: Design, mask: Mask, threads: int) -> Correlations:
    correlations = neighbours.correlate(read_run(source, mask, design), mask.domain, design, threads=threads)
    if mask.domain.is_grid and (fwhm := neighbours.apparent_smoothing(correlations, mask.domain)):
        warn(
            f"{name_of(source)} looks smoothed (about {fwhm:.1f} mm FWHM). "
            "Cluster-based analysis is meant for "
            "unsmoothed data: smoothing lets signal leak between clusters."
        )
    return correlations


class _NeighbourCorrelationInputSpec(t.MaskSpec, ThreadedSpec):
    bold_file = t.in_image("one run", mandatory=True)
    design_file = t.in_file("the columns to take out first, from DesignMatrix", mandatory=True)


class _NeighbourCorrelationOutputSpec(OutputSpec):
    correlations_file = File(desc="each pair of neighbours' correlation")


class NeighbourCorrelation(Interface):
    """Correlate each element of one run with its neighbours."""

    input_spec = _NeighbourCorrelationInputSpec
    output_spec = _NeighbourCorrelationOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        mask = t.mask_of(given)
        correlations = _correlate(given.bold_file, load_design(given.design_file)[0], mask, given.num_threads)
        return {"correlations_file": fits.save_correlations("correlations.npz", correlations, mask)}


class _FormClustersInputSpec(t.MaskSpec, t.ModelSpec, ThreadedSpec):
    localizer_files = t.in_images("runs to form clusters from", mandatory=True, xor=["correlations_files"])
    confounds_files = t.in_files("each localizer run's confounds")
    correlations_files = t.in_files(
        "from NeighbourCorrelation, in place of the runs", mandatory=True, xor=["localizer_files"]
    )
    clusters = t.choice(_choices.CLUSTER_KINDS, "disjoint clusters, or an overlapping one for each element")
    cluster_source = t.choice(
        ("localizer", "residuals"), "whether the correlations are of the tested runs' residuals"
    )


class _FormClustersOutputSpec(OutputSpec):
    variance_factors_file = File(
        desc="for hard clusters from residuals: undoes their selection, in FixedEffects"
    )
    labels_file = t.out_image("hard clusters, numbered from 1")
    weights_file = File(desc="soft clusters")
    correlations_file = File(desc="the correlations of all runs together")


class FormClusters(Interface):
    """Form clusters of elements that moved together."""

    input_spec = _FormClustersInputSpec
    output_spec = _FormClustersOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        mask = t.mask_of(given)
        correlations = neighbours.concatenate(self._runs(given, mask))
        if not correlations.usable.any():
            raise InputError(
                f"None of the {mask.noun} of {mask.name} vary in every localizer run. "
                "Check the runs and the mask."
            )
        outputs: dict[str, Any] = {
            "correlations_file": fits.save_correlations("correlations.npz", correlations, mask)
        }
        if given.clusters == "soft":
            step, n_steps = soft.soft_step(correlations, mask.domain), soft.n_steps(mask.domain)
            return outputs | {
                "weights_file": fits.save_weights("weights.npz", step, n_steps, correlations.sd, mask)
            }
        labels = neighbours.link_clusters(correlations, mask.domain)
        if given.cluster_source == "residuals":
            factors = variance_factors(correlations, mask.domain, Units.of_labels(labels))
            outputs["variance_factors_file"] = archives.save(
                "factors.npz", "variance factors", {"factors": factors}
            )
        return outputs | {"labels_file": mask.write_labels("labels", labels)}

    def _runs(self, given: Given, mask: Mask) -> Iterator[Correlations]:
        for path in given.correlations_files or ():
            yield fits.load_correlations(path, mask)
        for run in gather_runs(
            "localizer", given.localizer_files or (), confounds=given.confounds_files or ()
        ):
            yield _correlate(run.bold, design_of(run, t.model_options(given))[0], mask, given.num_threads)


class _ClusterMeansInputSpec(t.UnitsSpec):
    bold_file = t.in_image("one run", mandatory=True)


class _ClusterMeansOutputSpec(OutputSpec):
    series_file = File(desc=".npz with 'series' (scans by clusters) and 'units' (their labels)")


class ClusterMeans(Interface):
    """Average one run's time courses in each cluster."""

    input_spec = _ClusterMeansInputSpec
    output_spec = _ClusterMeansOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        mask = t.mask_of(given)
        units = fits.load_units(mask, given.labels_file, given.weights_file)
        return {
            "series_file": fits.save_series(
                "series.npz", units.means(read_run(given.bold_file, mask)), units.numbers
            )
        }


class _SelectROIInputSpec(t.UnitsSpec):
    roi_file = t.in_image("select the clusters that lie more than half inside this mask")
    localizer_estimates_file = t.in_file("the clusters' estimates of one contrast in the localizer")
    roi_q = t.probability(0.001, "FDR level at which the localizer selects a cluster")
    weights = traits.Enum(
        _choices.WEIGHTS, desc="weigh by size, or by the localizer, which then selects nothing"
    )
    two_sided = t.two_sided()


class _SelectROIOutputSpec(OutputSpec):
    selection_file = File(desc="which clusters to test, and their weights, for Correct")
    roi_mask_file = t.out_image("the selected clusters")


class SelectROI(Interface):
    """Choose the clusters to test, and their weights. With no region it chooses all."""

    input_spec = _SelectROIInputSpec
    output_spec = _SelectROIOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        mask = t.mask_of(given)
        units = fits.load_units(mask, given.labels_file, given.weights_file)
        arrays: dict[str, Any] = {"units": units.numbers}
        selected, roi = np.ones(len(units.numbers), bool), None
        if given.roi_file:
            selected, roi = 2 * units.sums(mask.read_region(given.roi_file)) > units.sizes, "mask"
        if given.localizer_estimates_file:
            localizer = fits.Fits.load(given.localizer_estimates_file)
            if len(localizer.estimates) != 1 or not np.array_equal(localizer.units, units.numbers):
                raise InputError(
                    f"{given.localizer_estimates_file} must hold one contrast of these same "
                    "clusters. Fit it again."
                )
            p = next(iter(localizer.estimates.values())).p(two_sided=given.two_sided)
            if given.weights == "localizer":
                arrays["priors"] = fdr.prior_weights(np.nan_to_num(p, nan=1))
            else:
                selected, roi = (
                    selected
                    & (
                        corrections.on_tested(p, lambda own: fdr.adjust(own, "bh", given.roi_q))
                        <= given.roi_q
                    ),
                    "localizer",
                )
        elif given.weights == "localizer":
            raise InputError("Weights from the localizer need its contrast. Give localizer_estimates_file.")
        if given.weights == "size":
            arrays["sizes"] = units.sums(mask.domain.extents)
        if not selected.any():
            warn("The region of interest holds no cluster, so nothing was tested.")
        about = {"roi": roi, "roi_q": given.roi_q, "weights": given.weights}
        return {
            "selection_file": archives.save(
                "selection.npz", "selection", {**arrays, "selected": selected}, about=about
            ),
            "roi_mask_file": mask.write_region("roi", units.paint(selected * 1.0) > 0) if roi else None,
        }
