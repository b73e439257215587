"""Correct for testing many units."""

from functools import partial
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits
from scipy import special

from .. import _choices
from .._errors import InputError, warn
from ..core.arrays import Booleans, Floats
from ..core.distributions import p_of_z, z_score
from ..core.glm.estimate import Estimate
from ..core.inference import corrections, fdr, scans
from ..core.inference.random_fields import random_field_p, resel_counts
from ..io import archives
from ..io.contrasts import parse_contrasts
from ..io.designs import load_design
from ..io.fits import Corrected, Fits, selected
from ..io.masks import mask_of_map
from ..io.paths import name_of
from ..io.tables import read_table, write_table
from . import _traits as t
from ._base import Given, Interface, OutputSpec, ThreadedSpec


class _CorrectInputSpec(t.SurfaceSpec, ThreadedSpec):
    estimates_file = t.in_file("from FixedEffects or FitGLM", mandatory=True)
    methods = InputMultiObject(
        traits.Enum(_choices.VOXEL_METHODS), mandatory=True, desc="corrections to apply"
    )
    alpha = t.probability(0.05, "level of the FDR or FWE")
    two_sided = t.two_sided()
    selection_file = t.in_file("from SelectROI; by default every unit is tested")
    mask_file = t.in_image("for rft")
    whitened_files = t.in_files("each run's, from FitGLM, for maxt and yb")
    design_files = t.in_files("each run's, for maxt and yb")
    n_perm = t.count(1000, "shuffles, the unshuffled data among them", low=2)
    seed = t.seed()


class _CorrectOutputSpec(OutputSpec):
    corrections_file = File(desc="adjusted p-values by contrast and method")


class Correct(Interface):
    """Adjust first-level p-values by any FDR or FWE method, over clusters or elements."""

    input_spec = _CorrectInputSpec
    output_spec = _CorrectOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        fits = Fits.load(given.estimates_file)
        selection, about = (
            archives.load(given.selection_file, "selection") if given.selection_file else ({}, {"about": {}})
        )
        if selection and not np.array_equal(selection["units"], fits.units):
            raise InputError(
                f"{given.selection_file} selects among other clusters than {given.estimates_file} "
                "has. Use one set."
            )
        shuffled = [method for method in given.methods if method in _choices.SHUFFLED_METHODS]
        if shuffled and 1 / given.n_perm > given.alpha:
            warn(f"With {given.n_perm} shuffles no corrected p can reach {given.alpha:g}. Raise --n-perm.")
        record = {
            **about["about"],
            **given.pick("methods", "alpha", "two_sided"),
            "n_perm": given.n_perm if shuffled else None,
        }
        corrected = Corrected({}, {}, record)
        for name, estimate in fits.estimates.items():
            tested, weights = selected(selection, estimate.fitted)
            p = estimate.p(two_sided=given.two_sided)[tested]
            adjusted: dict[str, Floats] = {}
            if shuffled and tested.any():
                adjusted, corrected.maxima[name] = self._by_shuffling(given, fits, name, tested)
            corrected.adjusted[name] = {}
            for method in given.methods:
                corrected.adjusted[name][method] = full = np.full(len(tested), np.nan)
                if method in adjusted:
                    full[tested] = adjusted[method]
                elif method == "rft":
                    full[tested] = self._random_field(given, fits, estimate, tested)
                elif tested.any():
                    full[tested] = corrections.data_free(p, method, given.alpha, **weights)
        return {"corrections_file": corrected.save("corrections.npz")}

    def _by_shuffling(
        self, given: Given, fits: Fits, name: str, tested: Booleans
    ) -> tuple[dict[str, Floats], Floats]:
        if not given.whitened_files or len(given.whitened_files) != len(given.design_files or ()):
            raise InputError(
                "maxt and yb shuffle the scans. Give each run's whitened_files and design_files."
            )
        designs = [load_design(path)[0] for path in given.design_files]
        contrast = parse_contrasts(fits.about["contrasts"], {n for design in designs for n in design.names})[
            name
        ]
        estimate = fits.estimates[name].take(tested)
        series = [np.load(path, mmap_mode="r") for path in given.whitened_files]
        source = scans.shuffled_scans(
            list(zip(series, designs, strict=True)), tested, contrast, estimate, given.n_perm, given.seed
        )
        two_sided = given.two_sided and estimate.rank == 1
        p = p_of_z(
            z_score(np.asarray(source.unshuffled), source.model.df, estimate.rank), two_sided=two_sided
        )
        return corrections.by_shuffling(
            source, p, given.methods, two_sided=two_sided, threads=given.num_threads
        )

    def _random_field(self, given: Given, fits: Fits, estimate: Estimate, tested: Booleans) -> Floats:
        if not given.mask_file or "fwhm" not in fits.about or not (domain := t.mask_of(given).domain).is_grid:
            raise InputError(
                "rft needs a grid of voxels: give mask_file, and estimates of a volume fitted with "
                "measure_smoothness."
            )
        resels = resel_counts(domain.take(tested), np.array(fits.about["fwhm"], float))
        two_sided, estimate = given.two_sided and estimate.rank == 1, estimate.take(tested)
        return random_field_p(
            estimate.p(two_sided=two_sided),
            resels,
            float(np.median(estimate.df)),
            estimate.rank,
            two_sided=two_sided,
        )


class _FDRInputSpec(t.InputSpec):
    table_file = t.in_file("any table with a column p, such as those of FixedEffects", mandatory=True)
    method = t.choice(_choices.FDR_METHODS, "the procedure")
    q = t.probability(0.05, "level of the FDR")
    size_column = traits.Str(desc="a column by which to weigh errors")
    prior_column = traits.Str(desc="a column of positive prior weights, independent of p")


class _FDROutputSpec(OutputSpec):
    table_file = File(desc="the table with p_adjusted and significant")
    n_discovered = traits.Int(desc="how many rows are significant")


class FDR(Interface):
    """Control the false discovery rate over the rows of a table. A row without a p is not tested."""

    input_spec = _FDRInputSpec
    output_spec = _FDROutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        table = read_table(given.table_file)
        p = table.numbers("p")
        named = {"sizes": given.size_column, "priors": given.prior_column}
        weights = {key: table.numbers(column)[np.isfinite(p)] for key, column in named.items() if column}
        if ((p < 0) | (p > 1)).any() or not all((values > 0).all() for values in weights.values()):
            raise InputError(
                f"{table.path} has a p outside 0 to 1, or a weight that is not positive. Mend it."
            )
        adjusted = corrections.on_tested(p, partial(fdr.adjust, method=given.method, q=given.q, **weights))
        columns = {**table.columns, "p_adjusted": adjusted, "significant": adjusted <= given.q}
        return {
            "table_file": write_table("adjusted.tsv", columns),
            "n_discovered": int(np.sum(adjusted <= given.q)),
        }


class _ThresholdMapInputSpec(t.InputSpec):
    stat_file = t.in_image("a statistic map from any package", mandatory=True)
    kind = traits.Enum("t", "F", "z", "p", mandatory=True, desc="what the map holds")
    df = t.positive("degrees of freedom of t, or of F's denominator")
    df_numerator = traits.Range(low=1, desc="degrees of freedom of F's numerator")
    mask_file = t.in_image(
        "the elements to test; by default those that are finite and not 0 (for p, not 0 or 1)"
    )
    method = t.choice((*_choices.DATA_FREE_METHODS, "rft"), "the correction", "bh")
    alpha = t.probability(0.05, "level of the FDR or FWE")
    two_sided = t.flag("test both tails of t or z")
    fwhm = t.positive("smoothness of the noise in mm, for rft")


class _ThresholdMapOutputSpec(OutputSpec):
    adjusted_p_file = t.out_image("the corrected p, and 1 where nothing was tested")
    discoveries_file = t.out_image("mask of the discoveries")
    thresholded_file = t.out_image("the map at the discoveries, and 0 elsewhere (1 for a p map)")
    n_discovered = traits.Int(desc="how many elements were discovered")
    threshold_p = traits.Float(desc="the largest uncorrected p that was discovered")


class ThresholdMap(Interface):
    """Threshold a t, F, z or p map by a method that needs no data."""

    input_spec = _ThresholdMapInputSpec
    output_spec = _ThresholdMapOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        mask, values = mask_of_map(
            given.stat_file, given.mask_file, background=(0, 1) if given.kind == "p" else (0,)
        )
        two_sided = given.two_sided and given.kind in "tz"
        p = self._p(given, values, two_sided)
        if given.method != "rft":
            adjusted = corrections.data_free(p, given.method, given.alpha)
        elif (
            not given.fwhm
            or mask.noun != "voxels"
            or given.kind == "p"
            or (given.kind == "F" and given.df_numerator == 1)
        ):
            raise InputError(
                "rft needs fwhm, and a t, z or F map (of two or more numerator df) on a grid of voxels."
            )
        else:
            resels = resel_counts(mask.domain, np.full(3, given.fwhm))
            rank = given.df_numerator if given.kind == "F" else 1
            adjusted = random_field_p(
                p, resels, 1e7 if given.kind == "z" else given.df, rank, two_sided=two_sided
            )
        found = adjusted <= given.alpha
        return {
            "adjusted_p_file": mask.write_p(f"stat-padj_desc-{given.method}_statmap", adjusted),
            "discoveries_file": mask.write_region(f"desc-{given.method}_mask", found),
            "thresholded_file": (mask.write_p if given.kind == "p" else mask.write)(
                f"desc-{given.method}_statmap", np.where(found, values, np.nan)
            ),
            "n_discovered": int(found.sum()),
            "threshold_p": float(p[found].max()) if found.any() else None,
        }

    def _p(self, given: Given, values: Floats, two_sided: bool) -> Floats:
        if (given.kind in "tF" and not given.df) or (given.kind == "F" and not given.df_numerator):
            raise InputError(
                f"A {given.kind} map needs its degrees of freedom. Give df, and df_numerator for F."
            )
        if (given.kind in "pF" and values.min() < 0) or (given.kind == "p" and values.max() > 1):
            raise InputError(
                f"{name_of(given.stat_file)} holds values that {given.kind} cannot take. "
                "Check the kind of map."
            )
        if given.kind == "p":
            if not given.mask_file:
                warn("Without a mask, p-values of exactly 0 or 1 were taken for background and not tested.")
            return values
        if given.kind == "F":
            return special.fdtrc(given.df_numerator, given.df, values)
        return p_of_z(values if given.kind == "z" else z_score(values, given.df), two_sided=two_sided)
