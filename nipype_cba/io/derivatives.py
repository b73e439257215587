"""Our own BIDS derivative dataset: its description, and what the participant level left in it."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__
from .._errors import InputError
from .bids import func_folders, subject_labels
from .contrasts import label_of
from .paths import Source, entities_of
from .publish import ensure_writable, replace_text
from .results import BRAIN_MASK
from .tables import listed
from .text import read_json

_IGNORED = (
    "*.html",
    "*_statmap.*",
    "*_map.*",
    "*.tsv",
    "*.npz",
    "*provenance.json",
    "*contrast-*",
    "*.gii",
    "*.dlabel.nii",
    "*.dscalar.nii",
    "group/",
)


def check_dataset_folder(folder: Path, sources: Sequence[Path]) -> None:
    description = folder / "dataset_description.json"
    makers = read_json(description).get("GeneratedBy") if description.exists() else [{"Name": "nipype-cba"}]
    if folder.resolve() in [source.resolve() for source in sources] or "nipype-cba" not in json.dumps(makers):
        raise InputError(
            f"{folder} holds another dataset, which must stay as it is. Choose an output folder of its own."
        )


def describe_dataset(folder: Path, sources: Sequence[Path]) -> None:
    check_dataset_folder(folder, sources)
    ensure_writable(folder)
    content: dict[str, Any] = {
        "Name": "Cluster-based analysis",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "nipype-cba", "Version": __version__}],
        "SourceDatasets": [{"URL": source.as_uri()} for source in sources],
    }
    raw = sources[0] / "dataset_description.json"
    with suppress(InputError, KeyError):
        content["License"] = read_json(raw)["License"]
    replace_text(folder / "dataset_description.json", json.dumps(content, indent=2) + "\n")
    replace_text(folder / ".bidsignore", "\n".join(_IGNORED) + "\n")


def provenance_files(folder: Path, label: str, sessions: Sequence[str] = ()) -> list[Path]:
    return [
        path
        for own in func_folders(folder, label, sessions)
        for path in sorted(own.glob("sub-*_provenance.json"))
    ]


def participant_results(
    folder: Path,
    contrast: str,
    *,
    task: str,
    space: str | None,
    labels: Sequence[str],
    sessions: Sequence[str],
) -> tuple[list[dict[str, Any]], list[str]]:
    """Each subject's label, entities, effect map, mask and correlations, and the subjects that have none."""
    wanted = entities_of("space-" + space.replace(":", "_").removeprefix("space-")) if space else {}
    wanted = {key: value for key, value in wanted.items() if value != "native"} | {"task": task}
    found, absent = [], []
    for label in subject_labels(folder, labels):
        paths = [
            p
            for p in provenance_files(folder, label, sessions)
            if wanted.items() <= entities_of(p.name).items()
        ]
        if len(paths) > 1:
            raise InputError(
                f"sub-{label} has several results: {listed([p.name for p in paths])}. "
                "Choose with --space or --session-label."
            )
        if paths and (own := _subject_files(paths[0], contrast))["effect"]:
            found.append({"label": label, **own})
        else:
            absent.append(f"sub-{label}")
    if not found or (absent and labels):
        raise InputError(
            f"{folder} has no effect map of the t contrast {contrast!r} in task-{task} for "
            f"{listed(absent) or 'any subject'}. "
            "Run the participant level into this folder first."
        )
    if len(definitions := {"".join(own["expression"].split()) for own in found}) > 1:
        raise InputError(
            f"The subjects' results define {contrast!r} differently: {listed(sorted(definitions))}. "
            "Run the participant level again."
        )
    return found, absent


def _subject_files(provenance: Path, contrast: str) -> dict[str, Any]:
    content = read_json(provenance)

    def source(ending: str) -> Source | None:
        paths = [os.fspath(provenance.parent / name) for name in content["outputs"] if f"_{ending}." in name]
        return paths if len(paths) > 1 else paths[0] if paths else None

    expressions = {label_of(name): text for name, text in content["settings"]["contrasts"].items()}
    return {
        "entities": entities_of(provenance.name),
        "effect": source(f"contrast-{label_of(contrast)}_stat-effect_statmap"),
        "mask": source(BRAIN_MASK),
        "correlations": source("desc-neighbours_correlations"),
        "expression": expressions.get(label_of(contrast), ""),
    }
