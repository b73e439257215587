"""Check an analysis against the user's own data."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from .. import _choices
from .._errors import InputError, warn
from ..core.arrays import Floats
from ..core.clusters.forming import residual_means
from ..core.glm.design import Design
from ..core.inference import corrections
from ..core.inference.calibration import calibrate
from ..core.smoothing import smooth_scans
from ..io import archives
from ..io.designs import load_design
from ..io.fits import load_series, selected
from ..io.results import plain
from ..io.text import write_json
from . import _traits as t
from ._base import Given, Interface, OutputSpec, ThreadedSpec


class _CheckCalibrationInputSpec(t.SurfaceSpec, ThreadedSpec):
    series_files = t.in_files("each run's cluster means; without them, each element of bold_files is tested")
    design_files = t.in_files("each run's real design, from DesignMatrix", mandatory=True)
    n_designs = t.count(100, "made-up designs to fit")
    kind = t.choice(("block", "event"), "kind of made-up design")
    noise = t.noise()
    fdr = t.choice(_choices.DATA_FREE_METHODS, "the correction", "adaptive")
    q = t.probability(0.05, "its level")
    two_sided = t.two_sided()
    selection_file = t.in_file("from SelectROI")
    seed = t.seed()
    cluster_source = t.choice(
        ("localizer", "residuals", "labels"), "clusters from residuals are formed again for each design"
    )
    clusters = t.choice((*_choices.CLUSTER_KINDS, "given"), "their kind")
    bold_files = t.in_images("the runs, to test their elements or to form clusters again")
    smooth = traits.Range(
        0.0, 100.0, 0.0, usedefault=True, desc="FWHM in mm of smoothing, where elements are tested"
    )
    mask_file = t.in_image("their mask")


class _CheckCalibrationOutputSpec(OutputSpec):
    calibration_file = File(desc="JSON with the figures and the QQ curve")
    share_with_discovery = traits.Float(desc="share of designs that gave any discovery")
    rate = traits.Float(desc="share of all p-values under 0.05")


class CheckCalibration(Interface):
    """Fit made-up designs beside the real model, and count their false discoveries."""

    input_spec = _CheckCalibrationInputSpec
    output_spec = _CheckCalibrationOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        designs = [load_design(path)[0] for path in given.design_files]
        if len(designs) != len(given.series_files or given.bold_files or ()) or not all(
            design.tr for design in designs
        ):
            raise InputError("Each run needs a design with its TR. Make the designs with DesignMatrix.")
        reformed = given.cluster_source == "residuals"
        selection = (
            archives.load(given.selection_file, "selection")[0]
            if given.selection_file and not reformed
            else {}
        )

        def discoveries(p: Floats) -> int:
            tested, weights = selected(selection, np.isfinite(p))
            return int(np.sum(corrections.data_free(p[tested], given.fdr, given.q, **weights) <= given.q))

        result = calibrate(
            designs,
            self._series(given),
            discoveries,
            threads=given.num_threads,
            **given.pick("n_designs", "kind", "noise", "two_sided", "seed"),
        )
        figures = {
            "share_with_discovery": float(np.mean(result.discoveries > 0)),
            "rate": float(result.rates.mean()),
        }
        if given.fdr != "unadjusted" and figures["share_with_discovery"] > given.q + 2.5 * np.sqrt(
            given.q * (1 - given.q) / given.n_designs
        ):
            warn(
                f"{figures['share_with_discovery']:.0%} of made-up designs gave a discovery, so the error "
                "rate may not hold on these data."
            )
        record = {
            **figures,
            **given.pick("n_designs", "kind"),
            "level": given.q,
            "method": given.fdr,
            "shares": result.shares,
        }
        return {**figures, "calibration_file": write_json("calibration.json", plain(record))}

    def _series(self, given: Given) -> Callable[[list[Design]], tuple[Sequence[Floats], Floats | float]]:
        if given.series_files and given.cluster_source != "residuals":
            series = [load_series(path)[0] for path in given.series_files]
            return lambda designs: (series, 1.0)
        if not given.bold_files or not given.mask_file:
            raise InputError("To test elements, or to form clusters again, give bold_files and mask_file.")
        mask = t.mask_of(given)
        runs = [mask.read(source) for source in given.bold_files]
        if given.series_files:
            return lambda designs: residual_means(runs, designs, mask.domain, given.clusters)
        for run in runs if given.smooth else ():
            smooth_scans(run, mask.domain, given.smooth, threads=given.num_threads)
        return lambda designs: (runs, 1.0)
