"""The steps of a group analysis up to its null distributions."""

import hashlib
import os
from dataclasses import fields
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from .. import _choices
from .._errors import InputError, warn
from ..core.arrays import Floats
from ..core.inference import loop
from ..core.inference.group import STAGES, GroupOptions, GroupTest, shuffler_for
from ..core.inference.smoothness import MIN_DF
from ..io import archives
from ..io.groups import GroupPlan, load_maps, plan_group
from ..io.images import open_image
from ..io.masks import Mask, common_mask
from ..io.meshes import pair_hemispheres
from . import _traits as t
from ._base import Given, InputSpec, Interface, OutputSpec, ThreadedSpec, code_digest, fingerprint


class StudySpec(t.SurfaceSpec):
    map_files = t.in_images("one map for each observation, or a single 4D file", mandatory=True)
    mask_file = t.in_images("a mask, or several to intersect")
    design_file = t.in_file(
        "a participants table, a numeric matrix or FSL's design.mat; by default the mean is tested"
    )
    formula = traits.Str(desc="the model over the table's columns, such as 'group + center(age)'")
    contrasts = t.contrasts()
    contrast_file = t.in_file("FSL's design.con")
    f_test_file = t.in_file("FSL's design.fts")
    blocks = traits.Str(desc="the table's column of exchangeability blocks")


class ShuffleSpec(InputSpec):
    statistics = traits.List(
        traits.Enum(_choices.GROUP_STATISTICS),
        ["tfce"],
        usedefault=True,
        desc="statistics that share the shuffles",
    )
    methods = traits.List(traits.Enum(_choices.VOXEL_METHODS), desc="voxelwise thresholds")
    n_perm = t.count(5000, "shuffles, the unshuffled data among them", low=2)
    seed = t.seed()
    two_sided = t.two_sided()
    cluster_p = t.probability(0.001, "cluster-forming p of extent and mass")
    connectivity = t.connectivity()
    landscape_floor = traits.Range(
        0.0,
        1.0,
        0.05,
        exclude_low=True,
        usedefault=True,
        desc="largest p that takes part in landscape clusters",
    )
    tfce_e = traits.Range(
        0.0, 10.0, exclude_low=True, desc="TFCE's exponent of extent; by default 0.5, or 1 with a mesh"
    )
    tfce_h = traits.Range(0.0, 10.0, 2.0, usedefault=True, desc="TFCE's exponent of height")
    block_mode = t.choice(_choices.BLOCK_MODES, "shuffle within blocks, or whole blocks")
    nonstationarity = traits.Enum(_choices.ADJUSTMENTS, desc="adjustment of extent, mass and TFCE")
    smoothness_estimator = t.choice(_choices.SMOOTHNESS_ESTIMATORS, "estimator of local smoothness")
    empirical_exponent = traits.Range(
        0.0, 2.0, 2 / 3, exclude_low=True, usedefault=True, desc="exponent of the mean null cluster size"
    )
    empirical_form = t.choice(
        _choices.EMPIRICAL_FORMS, "normalise each voxel of a cluster, or the cluster as a whole"
    )


def plan_of(given: Given) -> GroupPlan:
    return plan_group(
        given.map_files,
        **given.pick("design_file", "formula", "contrasts", "contrast_file", "f_test_file", "blocks"),
    )


def options_of(given: Given) -> GroupOptions:
    methods = given.methods or ()
    chosen = [*given.statistics, *(["voxel"] if "maxt" in methods else [])]
    plain = given.pick(
        *(f.name for f in fields(GroupOptions) if f.name not in ("statistics", "resampled_fdr"))
    )
    return GroupOptions(
        tuple(name for name in _choices.PERMUTATION_STATISTICS if name in chosen),
        resampled_fdr="yb" in methods,
        **plain,
    )


def check_adjustment(given: Given, plan: GroupPlan, *, assess: bool) -> None:
    adjustable = [name for name in given.statistics if name in _choices.ADJUSTABLE_STATISTICS]
    others = [name for name in given.statistics if name not in adjustable]
    if given.nonstationarity and (others or not adjustable):
        raise InputError(
            "--nonstationarity applies to extent, mass and tfce, not to "
            f"{', '.join(others) or 'voxelwise thresholds'}. "
            "Run those without it."
        )
    if assess and not adjustable:
        raise InputError("--assess-homogeneity applies to extent, mass and tfce. Give one of them as --stat.")
    if (given.nonstationarity == "rpv" or "rft" in (given.methods or ())) and plan.design.df < MIN_DF:
        raise InputError(
            f"The design leaves {plan.design.df} degrees of freedom, too few to estimate smoothness, which "
            f"takes {MIN_DF}. "
            "Give more maps, or use --nonstationarity empirical or --method maxt."
        )


class _CheckGroupInputSpec(StudySpec, ShuffleSpec):
    alpha = t.probability(0.05, "level of the tests")
    assess_homogeneity = t.flag("whether homogeneity will be assessed")
    labels_file = t.in_image("clusters for the statistic cba")


class _CheckGroupOutputSpec(OutputSpec):
    plan_file = File(desc="the maps, the design and the contrasts")
    inputs = traits.Dict(desc="every input file by its role, for the provenance")


class CheckGroup(Interface):
    """Pair maps with the design's rows, and refuse a group study that cannot be analysed."""

    input_spec = _CheckGroupInputSpec
    output_spec = _CheckGroupOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        plan, options = plan_of(given), options_of(given)
        check_adjustment(given, plan, assess=given.assess_homogeneity)
        self._check_space(given, plan)
        for name, rows in plan.contrasts.items() if options.statistics or options.resampled_fdr else ():
            shuffler = shuffler_for(plan.design.matrix, rows, plan.blocks, options)
            # Flipping every sign gives the same two-sided or F statistic as flipping none.
            mirrored = shuffler.flip and shuffler.exhaustive and (given.two_sided or len(rows) > 1)
            if (smallest := (1 + mirrored) / shuffler.count) > given.alpha:
                warn(
                    f"{name} has too few shuffles ({shuffler.count}) to reach alpha = {given.alpha:g}: no "
                    f"corrected p can be under {smallest:.3g}. "
                    + ("It takes more maps or other blocks." if shuffler.exhaustive else "Raise --n-perm.")
                )
        return {"plan_file": plan.save("plan.npz"), "inputs": given.files()}

    def _check_space(self, given: Given, plan: GroupPlan) -> None:
        first = open_image(plan.maps[0])
        mask = Mask(first.name, first.space, np.arange(first.space.size), given.surface_files)
        if given.mask_file:
            mask = common_mask(plan.maps[:1], pair_hemispheres(given.mask_file), given.surface_files)
        if mask.noun != "voxels" and not mask.domain.is_grid and "rft" in (given.methods or ()):
            raise InputError(
                f"rft needs a grid of voxels, but {first.name} is on a surface. Use maxt instead."
            )
        if given.labels_file:
            if "cba" not in given.statistics:
                raise InputError("--labels gives the clusters of --stat cba. Add that statistic.")
            mask.read_labels(given.labels_file)


class _LoadMapsInputSpec(InputSpec):
    plan_file = t.in_file("from CheckGroup", mandatory=True)
    map_files = t.in_images("the plan's maps, so that a change in one is noticed", mandatory=True)
    mask_file = t.in_images("a mask, or several to intersect")


class _LoadMapsOutputSpec(OutputSpec):
    data_file = File(desc="maps by elements, as .npy")
    mask_file = t.out_image("the elements that are finite and vary")


class LoadMaps(Interface):
    """Read a group's maps into one array that every chunk of shuffles can share."""

    input_spec = _LoadMapsInputSpec
    output_spec = _LoadMapsOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        data, mask = load_maps(GroupPlan.load(given.plan_file), pair_hemispheres(given.mask_file or []))
        np.save("data.npy", data)
        return {"data_file": os.path.abspath("data.npy"), "mask_file": mask.write_region("mask")}


class PreparedSpec(ShuffleSpec, t.MaskSpec, ThreadedSpec):
    plan_file = t.in_file("from CheckGroup", mandatory=True)
    data_file = t.in_file("from LoadMaps", mandatory=True)
    tally_file = t.in_file("the shuffles so far, from MergeShuffles")


class Prepared:
    """A loaded study, with the tallies of the stages that have run."""

    def __init__(self, given: Given) -> None:
        self.plan, self.mask, self.options = (
            GroupPlan.load(given.plan_file),
            t.mask_of(given),
            options_of(given),
        )
        self.data: Floats = np.load(given.data_file, mmap_mode="r")
        parts = (
            code_digest(),
            self.options,
            fingerprint(given.plan_file),
            self.data.shape,
            hashlib.sha256(self.data[:, ::97].tobytes()).hexdigest(),
        )
        self.identity = hashlib.sha256(repr(parts).encode()).hexdigest()
        self._arrays, about = archives.load(given.tally_file, "tally") if given.tally_file else ({}, {})
        if about.get("identity", self.identity) != self.identity:
            raise InputError(f"{given.tally_file} comes from other data or settings. Run its shuffles again.")

    def test(self, name: str) -> GroupTest:
        return GroupTest(
            self.data,
            self.mask.domain,
            self.plan.design.matrix,
            self.plan.contrasts[name],
            self.options,
            blocks=self.plan.blocks,
        )

    def tally(self, name: str) -> loop.Tally:
        prefix = f"{list(self.plan.contrasts).index(name)}:"
        return {
            key.removeprefix(prefix): values for key, values in self._arrays.items() if key.startswith(prefix)
        }


class _RunShufflesInputSpec(PreparedSpec):
    stages = traits.List(
        traits.Enum(*STAGES), ["test"], usedefault=True, desc="which sets of shuffles to run"
    )
    chunk = t.count(0, "which share of them, from 0", low=0)
    n_chunks = t.count(1, "how many shares there are")


class _TallyOutputSpec(OutputSpec):
    tally_file = File(desc="what the corrections need from these shuffles")


class RunShuffles(Interface):
    """Run one chunk of a group's shuffles, for every contrast and statistic."""

    input_spec = _RunShufflesInputSpec
    output_spec = _TallyOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        if given.chunk >= given.n_chunks:
            raise InputError(f"There is no chunk {given.chunk} among {given.n_chunks}. Chunks count from 0.")
        study = Prepared(given)
        arrays: loop.Tally = {}
        for index, name in enumerate(study.plan.contrasts):
            test = study.test(name)
            for stage in given.stages:
                tally = test.run(
                    stage,
                    study.tally(name),
                    chunk=given.chunk,
                    n_chunks=given.n_chunks,
                    threads=given.num_threads,
                )
                arrays |= {f"{index}:{key}": values for key, values in tally.items()}
        return {
            "tally_file": archives.save(
                "tally.npz",
                "tally",
                arrays,
                identity=study.identity,
                **given.pick("stages", "chunk", "n_chunks"),
            )
        }


class _MergeShufflesInputSpec(InputSpec):
    chunk_files = t.in_files("every chunk's tally, from RunShuffles", mandatory=True)
    tally_file = t.in_file("the merged tally of earlier stages, to carry along")


class MergeShuffles(Interface):
    """Merge chunks of shuffles, once it is sure that they are all there and of one analysis."""

    input_spec = _MergeShufflesInputSpec
    output_spec = _TallyOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        abouts = {path: archives.about(path, "tally") for path in given.chunk_files}
        paths = sorted(given.chunk_files, key=lambda path: abouts[path].get("chunk", -1))
        first = abouts[paths[0]]
        if [abouts[path] for path in paths] != [
            {**first, "chunk": chunk} for chunk in range(first.get("n_chunks", 0))
        ]:
            raise InputError(
                "The chunks of shuffles are not each share of one analysis once. "
                "Run the missing or stale ones again."
            )
        arrays = archives.load(given.tally_file, "tally")[0] if given.tally_file else {}
        arrays |= loop.merge(archives.load(path, "tally")[0] for path in paths)
        return {"tally_file": archives.save("tally.npz", "tally", arrays, identity=first["identity"])}
