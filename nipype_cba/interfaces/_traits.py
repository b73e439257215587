"""Traits and groups of traits that several interfaces use."""

import os
from dataclasses import fields
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from .. import _choices
from ..io.designs import ModelOptions
from ..io.masks import Mask, load_mask
from ..io.paths import readable
from ._base import Given, InputSpec, OutputSpec


class InFile(File):
    """A readable file, made absolute at once, since nodes run in folders of their own."""

    def validate(self, objekt: Any, name: str, value: Any, return_pathlike: bool = False) -> Any:
        if not isinstance(value, str | os.PathLike):
            self.error(objekt, name, value)
        return readable(value)


def in_image(desc: str, **metadata: Any) -> Any:
    """One file, or a left and a right GIFTI file."""
    return traits.Either(None, InFile(), traits.List(InFile()), desc=desc, shown="image", **metadata)


def in_images(desc: str, **metadata: Any) -> Any:
    return InputMultiObject(in_image(""), desc=desc, shown="images", **metadata)


def in_file(desc: str, **metadata: Any) -> Any:
    return traits.Either(None, InFile(), desc=desc, shown="file", **metadata)


def in_files(desc: str, **metadata: Any) -> Any:
    return InputMultiObject(in_file(""), desc=desc, shown="files", **metadata)


def out_image(desc: str) -> Any:
    return traits.Either(File(), traits.List(File()), desc=desc, shown="image")


def out_list(desc: str) -> Any:
    return traits.List(desc=desc, shown="list")


def choice(names: tuple[Any, ...], desc: str, default: Any = None) -> Any:
    return traits.Enum(names[0] if default is None else default, names, usedefault=True, desc=desc)


def probability(default: float, desc: str) -> Any:
    return traits.Range(0.0, 1.0, default, exclude_low=True, exclude_high=True, usedefault=True, desc=desc)


def positive(desc: str, default: float | None = None) -> Any:
    return traits.Range(0.0, 1e6, default or 1.0, exclude_low=True, usedefault=default is not None, desc=desc)


def count(default: int, desc: str, low: int = 1) -> Any:
    return traits.Range(low, 1_000_000, default, usedefault=True, desc=desc)


def flag(desc: str, default: bool = False) -> Any:
    return traits.Bool(default, usedefault=True, desc=desc)


def contrasts(**metadata: Any) -> Any:
    return traits.Dict(
        traits.Str, traits.Str, desc="expressions by name; rows joined by ';' make an F test", **metadata
    )


def seed() -> Any:
    return traits.Range(low=0, value=0, usedefault=True, desc="seed of the random numbers")


def two_sided() -> Any:
    return flag("test both tails of t")


def noise() -> Any:
    return choice(_choices.NOISE_MODELS, "model of the noise over time")


def connectivity() -> Any:
    return choice(_choices.CONNECTIVITIES, "neighbours of a voxel")


class SurfaceSpec(InputSpec):
    surface_files = in_files("left and right meshes, for GIFTI and CIFTI data")


class MaskSpec(SurfaceSpec):
    mask_file = in_image("the elements to analyse", mandatory=True)


def mask_of(given: Given) -> Mask:
    return load_mask(given.mask_file, given.surface_files)


class UnitsSpec(MaskSpec):
    labels_file = in_image("clusters, numbered from 1")
    weights_file = in_file("soft clusters from FormClusters, in place of labels_file")


class ModelSpec(InputSpec):
    tr = positive("repetition time in seconds, where no sidecar gives it")
    start_time = traits.Range(
        0.0, 60.0, desc="when in each volume the model is sampled, in seconds; overrides the sidecar"
    )
    hrf = choice(_choices.HRFS, "haemodynamic response")
    drift = choice(_choices.DRIFTS, "model of slow drift")
    high_pass = traits.Range(
        0.0, 1e6, 128.0, usedefault=True, desc="shortest period of drift in seconds; 0 for none"
    )
    condition_column = traits.Str(
        "trial_type", usedefault=True, desc="the events' column that names conditions"
    )
    confound_strategy = choice(_choices.CONFOUND_STRATEGIES, "which confounds to use")
    confound_columns = traits.List(
        traits.Str, desc="names or wildcard patterns of confounds, in place of the strategy"
    )
    scrub = positive("censor volumes whose framewise displacement is over this many mm")


def model_options(given: Given) -> ModelOptions:
    return ModelOptions(
        **{f.name: value for f in fields(ModelOptions) if (value := getattr(given, f.name)) is not None}
    )


class ResultsOutputSpec(OutputSpec):
    result_files = out_list("maps and tables under their public names")
    summary_file = File(desc="JSON that describes them, for Report and Publish")
