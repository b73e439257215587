"""A run's design: made from its files or brought by the user, and stored as TSV."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from ..core.glm.design import Design, Span, build_design
from .confounds import Confounds, read_confounds
from .events import read_events
from .images import Image, open_image
from .paths import Source, record_of
from .tables import listed, read_table, write_table
from .text import read_json, write_json
from .timing import resolve_timing

MIN_DF = 5


@dataclass(frozen=True)
class ModelOptions:
    tr: float | None = None
    start_time: float | None = None
    hrf: str = "worsley"
    drift: str = "cosine"
    high_pass: float = 128.0
    condition_column: str = "trial_type"
    confound_strategy: str = "default"
    confound_columns: Sequence[str] = ()
    scrub: float | None = None


@dataclass(frozen=True)
class Run:
    bold: Source
    events: Source | None = None
    confounds: str | None = None
    design: str | None = None
    metadata: dict[str, Any] | None = None


def design_of(run: Run, options: ModelOptions, image: Image | None = None) -> tuple[Design, dict[str, Any]]:
    """The run's design, and facts about it for the record. Without events it holds only nuisance."""
    image = image or open_image(run.bold)
    if image.n_frames < 2:
        raise InputError(f"{image.name} is a single volume, not a time series. Give a 4D image.")
    design, facts = (_brought if run.design else _built)(run, options, image)
    if design.df < MIN_DF:
        raise InputError(
            f"{image.name} has {image.n_frames} volumes and its design {len(design.names)} "
            "columns, which leaves "
            f"{design.df} degrees of freedom. Use fewer confounds or conditions, or a longer run."
        )
    return design, facts


def _confounds(run: Run, options: ModelOptions, n_scans: int) -> Confounds:
    if run.confounds:
        return read_confounds(
            run.confounds,
            n_scans,
            strategy=options.confound_strategy,
            patterns=options.confound_columns,
            scrub=options.scrub,
        )
    return Confounds({})


def _built(run: Run, options: ModelOptions, image: Image) -> tuple[Design, dict[str, Any]]:
    timing = resolve_timing(
        run.bold, image, tr=options.tr, start_time=options.start_time, inherited=run.metadata
    )
    seconds = image.n_frames * timing.tr
    events = read_events(run.events, seconds, condition_column=options.condition_column) if run.events else {}
    confounds = _confounds(run, options, image.n_frames)
    high_pass = 0.0 if confounds.has_cosines else options.high_pass
    design = build_design(
        image.n_frames,
        timing.tr,
        events,
        confounds=confounds.columns,
        hrf=options.hrf,
        drift=options.drift,
        high_pass=high_pass,
        start_time=timing.start_time,
    )
    if repeated := [name for name, count in Counter(design.names).items() if count > 1]:
        raise InputError(
            f"In the design of {image.name}, {listed(repeated)} names both a condition and another "
            "column. Rename it."
        )
    drift = "fmriprep" if confounds.has_cosines else options.drift if high_pass else "none"
    return design, {
        "start_time": timing.start_time,
        "hrf": options.hrf,
        "drift": drift,
        "high_pass": high_pass,
    }


def _brought(run: Run, options: ModelOptions, image: Image) -> tuple[Design, dict[str, Any]]:
    if run.events or run.confounds:
        raise InputError(
            f"{run.design} is used as it stands. Give either a design matrix, or events and confounds."
        )
    design, facts = load_design(str(run.design))
    check_length(design, str(run.design), image.n_frames, image.name)
    if not design.tr:
        header = image.tr if image.tr < 60 else image.tr / 1000
        design = Design(design.names, design.matrix, design.roles, options.tr or header)
    return design, facts


def check_length(design: Design, design_name: str, n_scans: int, run_name: str) -> None:
    if len(design.matrix) != n_scans:
        raise InputError(
            f"{design_name} has {len(design.matrix)} rows, but {run_name} has {n_scans} volumes. "
            "Give one row for each."
        )


def save_design(path: str, design: Design, facts: dict[str, Any]) -> str:
    about = {
        **facts,
        "roles": dict(zip(design.names, design.roles, strict=True)),
        "tr": design.tr,
        "loess_window": design.loess_window,
    }
    record_of(path).parent.mkdir(exist_ok=True)
    write_json(record_of(path), about)
    return write_table(path, dict(zip(design.names, design.matrix.T, strict=True)))


def load_design(path: str) -> tuple[Design, dict[str, Any]]:
    """A constant is added to a matrix that does not span one."""
    about = read_json(record_of(path)) if record_of(path).exists() else {}
    roles = about.pop("roles", None)
    table = read_table(path)
    names = [name for name in table.columns if name != "row_name" or table.is_numeric(name)]
    matrix = np.column_stack([table.numbers(name, complete=True) for name in names])
    if not len(matrix):
        raise InputError(f"{path} has no rows. Give one for each volume.")
    if isinstance(roles, dict) and len(roles) == len(names):
        return Design(
            tuple(roles), matrix, tuple(roles.values()), about.pop("tr", 0.0), about.pop("loess_window", 0)
        ), about
    names = names if table.has_header else [f"x{name}" for name in names]
    if np.abs(Span(matrix).residuals(np.ones(len(matrix)))).max() > 1e-5:
        names, matrix = (
            [*names, "constant" + "_" * ("constant" in names)],
            np.column_stack([matrix, np.ones(len(matrix))]),
        )
    slow = re.compile(r"(drift|cosine)_?\d+|constant_?|intercept", re.IGNORECASE)
    own = tuple(
        "drift" if slow.fullmatch(name) or not np.ptp(column) else "task"
        for name, column in zip(names, matrix.T, strict=True)
    )
    return Design(tuple(names), matrix, own), {"drift": "brought"}
