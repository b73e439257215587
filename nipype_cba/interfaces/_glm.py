"""Fit runs, and combine them."""

import os
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from .._errors import InputError
from ..core.glm.fit import combine_runs, fit_run
from ..core.inference import scans
from ..core.inference.smoothness import residual_fwhm
from ..core.smoothing import smooth_scans
from ..io import archives
from ..io.contrasts import label_of, parse_contrasts
from ..io.designs import check_length, load_design
from ..io.fits import Fits, load_series
from ..io.results import plain, statistics_of
from ..io.runs import read_run
from ..io.tables import write_table
from . import _traits as t
from ._base import Given, Interface, OutputSpec, ThreadedSpec


class _FitGLMInputSpec(t.SurfaceSpec, ThreadedSpec):
    series_file = t.in_file("cluster means, from ClusterMeans", mandatory=True, xor=["bold_file"])
    bold_file = t.in_image(
        "a run to fit at each element", mandatory=True, xor=["series_file"], requires=["mask_file"]
    )
    mask_file = t.in_image("the elements of bold_file to fit")
    design_file = t.in_file("from DesignMatrix, or any table with a row for each scan", mandatory=True)
    contrasts = t.contrasts(mandatory=True)
    noise = t.noise()
    smooth = traits.Range(
        0.0, 100.0, 0.0, usedefault=True, desc="FWHM in mm by which to smooth bold_file inside the mask"
    )
    keep_whitened = t.flag("write the whitened series, which maxt and yb need")
    measure_smoothness = t.flag("estimate the residuals' smoothness, which rft needs")
    skip_inestimable = t.flag(
        "leave out a contrast that this run cannot estimate, where it would be an error"
    )


class _FitGLMOutputSpec(OutputSpec):
    estimates_file = File(desc="each contrast's effect, variance and df in each unit")
    whitened_file = File(desc="scans by units, as .npy")


class FitGLM(Interface):
    """Fit one run's design to cluster means, or to every element."""

    input_spec = _FitGLMInputSpec
    output_spec = _FitGLMOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        design = load_design(given.design_file)[0]
        contrasts = parse_contrasts(given.contrasts, design.names, strict=not given.skip_inestimable)
        if not given.skip_inestimable and (
            lost := [name for name, rows in contrasts.items() if design.weights(rows) is None]
        ):
            raise InputError(
                f"The contrast {lost[0]} is not estimable with {given.design_file}. Change either."
            )
        about: dict[str, Any] = {
            "contrasts": given.contrasts,
            "noise": given.noise,
            "smooth": given.smooth,
        }
        if given.series_file:
            data, units = load_series(given.series_file)
            check_length(design, given.design_file, len(data), given.series_file)
        else:
            mask = t.mask_of(given)
            data, units = read_run(given.bold_file, mask, design), np.arange(1, len(mask) + 1)
            if given.smooth:
                smooth_scans(data, mask.domain, given.smooth, threads=given.num_threads)
        fit = fit_run(data, design, contrasts, noise=given.noise, threads=given.num_threads)
        if given.measure_smoothness and given.bold_file:
            about["fwhm"] = plain(residual_fwhm(data, design, mask.domain, fit.fitted))
        outputs = {"estimates_file": Fits(units, fit.estimates, about).save("estimates.npz")}
        if given.keep_whitened:
            np.save("whitened.npy", scans.whitened(data, design, contrasts, fit))
            outputs["whitened_file"] = os.path.abspath("whitened.npy")
        return outputs


class _FixedEffectsInputSpec(t.InputSpec):
    estimates_files = t.in_files("one for each run, from FitGLM", mandatory=True)
    variance_factors_file = t.in_file("from FormClusters, for clusters from residuals")
    two_sided = t.flag("give two-sided p-values in the tables")
    write_tables = t.flag("write the tables", True)


class _FixedEffectsOutputSpec(OutputSpec):
    estimates_file = File(desc="the combined estimates")
    tables = t.out_list("for each contrast, a TSV with each unit's statistics and p")


class FixedEffects(Interface):
    """Combine runs by inverse variance. Each contrast uses the runs that could estimate it."""

    input_spec = _FixedEffectsInputSpec
    output_spec = _FixedEffectsOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        first = Fits.load(given.estimates_files[0])
        abouts = [self._load(path, first).about for path in given.estimates_files]
        estimates, tables = {}, []
        for name in first.about["contrasts"]:
            able = [path for path in given.estimates_files if name in Fits.names_in(path)]
            if not able:
                raise InputError(
                    f"The contrast {name} is not estimable in any run. Change it or the designs."
                )
            estimates[name] = combine_runs(
                (Fits.estimate_in(path, name) for path in able), first.about["noise"]
            )
            if given.variance_factors_file:
                factors = archives.load(given.variance_factors_file, "variance factors")[0]["factors"]
                estimates[name] = estimates[name].scaled(factors)
            if not estimates[name].fitted.any():
                raise InputError(
                    f"No unit could be fitted for {name}: the data are constant, not finite or free of "
                    "noise. Check the runs."
                )
            if given.write_tables:
                columns = {"cluster": first.units, **statistics_of(estimates[name], given.two_sided)}
                tables.append(write_table(f"contrast-{label_of(name)}_estimates.tsv", columns))
        about = dict(first.about)
        if "fwhm" in about:  # The roughest run sets the search volume.
            about["fwhm"] = plain(np.array([own["fwhm"] for own in abouts], float).min(axis=0))
        return {"estimates_file": Fits(first.units, estimates, about).save("estimates.npz"), "tables": tables}

    def _load(self, path: str, first: Fits) -> Fits:
        run = Fits.load(path)
        if not np.array_equal(run.units, first.units) or any(
            run.about[key] != first.about[key] for key in ("contrasts", "noise")
        ):
            raise InputError(
                f"{path} has other units, contrasts or noise than the first run. Fit all runs alike."
            )
        return run
