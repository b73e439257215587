"""The BIDS workflows: a first-level workflow for each subject, and a group workflow for each contrast."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import InputError
from ..interfaces._outputs import DescribeDataset
from ..io import derivatives
from ..io.bids import Dataset, FoundRun, Query, Subject, subject_labels
from ..io.contrasts import check_names, label_of, parse_contrasts
from ..io.paths import paths_in, readable
from ..reports.index import write_index
from ._engine import Workflow
from ._first_level import init_cba_wf, init_voxelwise_wf
from ._group import init_group_wf


class BidsWorkflow(Workflow):
    """``subjects`` holds the files found for each label, and ``failures`` why others have none."""

    def __init__(self, name: str, output_dir: Path, dataset: Dataset) -> None:
        super().__init__(name)
        self.subjects: dict[str, Subject] = {}
        self.failures: dict[str, str] = {}
        self._output_dir = output_dir
        sources = [dataset.raw, dataset.derivatives]
        derivatives.check_dataset_folder(output_dir, sources)
        self._describe = self.step(
            DescribeDataset, "describe", dataset_dir=str(output_dir), source_dirs=list(map(str, sources))
        )

    def _add(self, parts: list[Workflow]) -> None:
        for part in parts:
            part.get_node("outputnode").inputs.dataset_dir = str(self._output_dir)
        # Concurrent jobs share a work directory, and must not share this node's folder in it.
        self._describe.name = self._describe._id = f"describe_{parts[0].name}"
        self.add_nodes([self._describe, *parts])

    def drop_unreadable(self) -> None:
        """Move subjects with a file that cannot be opened to ``failures``. Nipype would stop them all."""
        labels = {subject_wf_name(label): label for label in self.subjects}
        for part in [part for part in self._graph if part.name in labels]:
            inputs = part.get_node("inputnode").inputs.get_traitsfree()
            try:
                for path in paths_in([files for field, files in inputs.items() if "_file" in field]):
                    readable(path)
            except InputError as error:
                self.failures[labels[part.name]] = str(error)
                self.remove_nodes([part])

    def run(
        self, plugin: Any = None, plugin_args: dict[str, Any] | None = None, updatehash: bool = False
    ) -> Any:
        self.drop_unreadable()
        graph = super().run(plugin, plugin_args, updatehash)
        if self.failures:
            write_index(self._output_dir, self.failures)
            raise InputError(" ".join(f"sub-{label}: {cause}" for label, cause in self.failures.items()))
        return graph


def subject_wf_name(label: str) -> str:
    return f"sub_{label.replace('+', '_')}_wf"


def init_bids_wf(
    *,
    bids_dir: str | os.PathLike[str],
    derivatives_dir: str | os.PathLike[str],
    output_dir: str | os.PathLike[str],
    task: str,
    contrasts: Mapping[str, str],
    level: str = "participant",
    participant_labels: Sequence[str] = (),
    session_labels: Sequence[str] = (),
    space: str | None = None,
    localizer_task: str | None = None,
    localizer_runs: Sequence[int] = (),
    cba: bool = True,
    mask_file: str | Sequence[str] | None = None,
    roi_file: str | Sequence[str] | None = None,
    labels_file: str | Sequence[str] | None = None,
    surface_files: Sequence[str] = (),
    design_file: str | None = None,
    group_contrasts: Mapping[str, str] | None = None,
    name: str = "bids_wf",
    **options: Any,
) -> BidsWorkflow:
    """Analyse fMRIPrep's output, and write a derivative dataset in ``output_dir``.

    At the ``participant`` level, ``options`` go to ``init_cba_wf`` or, without ``cba``, to
    ``init_voxelwise_wf``. A subject that fails does not stop the others: ``run`` raises at the end.

    At the ``group`` level, ``options`` go to ``init_group_wf``, which tests the subjects' effect maps of
    each of ``contrasts``. A formula reads ``design_file``, by default the dataset's ``participants.tsv``.
    """
    dataset, folder = Dataset(bids_dir, derivatives_dir), Path(os.path.abspath(output_dir))
    wf = BidsWorkflow(name, folder, dataset)
    files = {"mask_file": mask_file, "labels_file": labels_file}
    if level == "group":
        check_names(contrasts)
        table = design_file or (str(dataset.raw / "participants.tsv") if options.get("formula") else None)
        where = {"task": task, "space": space, "labels": participant_labels, "sessions": session_labels}
        inputs = {**files, "design_file": table, "surface_files": list(surface_files)}
        wf._add(
            [
                _group_wf(dataset, folder, contrast, where, inputs, group_contrasts, options)
                for contrast in contrasts
            ]
        )
        return wf
    if level != "participant":
        raise InputError(f"The level {level!r} is unknown. Choose participant or group.")
    parse_contrasts(contrasts)
    query = Query(task, localizer_task, localizer_runs, space, session_labels, surface_files)
    if not cba and (localizer_task or localizer_runs or roi_file or labels_file):
        raise InputError("Without CBA there is no use for a localizer, a region or labels. Leave them out.")
    options = {
        "run_agreement": True,
        **({"keep_correlations": True, "clusters": "hard"} if cba else {}),
        **options,
    }
    options |= {"clusters": "given"} if labels_file else {}
    parts = []
    for label in subject_labels(dataset.derivatives, participant_labels):
        try:
            wf.subjects[label] = subject = dataset.find(label, query)
        except InputError as error:
            wf.failures[label] = str(error)
            continue
        part = (init_cba_wf if cba else init_voxelwise_wf)(
            contrasts=contrasts,
            output_dir=folder / subject.folder,
            prefix=subject.prefix,
            name=subject_wf_name(label),
            **options,
        )
        _set_inputs(
            part,
            _inputs_of(subject, with_localizer_events=bool(options.get("roi_contrast"))),
            {**files, "roi_file": roi_file},
        )
        parts.append(part)
    if not parts:
        raise InputError(next(iter(wf.failures.values())))
    wf._add(parts)
    return wf


def _set_inputs(wf: Workflow, *layers: Mapping[str, Any]) -> None:
    wf.get_node("inputnode").inputs.trait_set(
        **{name: value for layer in layers for name, value in layer.items() if value}
    )


def _inputs_of(subject: Subject, *, with_localizer_events: bool) -> dict[str, Any]:
    def column(runs: list[FoundRun], name: str) -> list[Any]:
        values = [getattr(run, name) for run in runs]
        return values if any(values) else []

    tested, localizers = subject.experiment, subject.localizers
    return {
        "bold_files": column(tested, "bold"),
        "events_files": column(tested, "events"),
        "confounds_files": [run.confounds for run in tested],
        "bold_metadata": column(tested, "metadata"),
        "localizer_files": column(localizers, "bold"),
        "localizer_events_files": column(localizers, "events") if with_localizer_events else [],
        "localizer_confounds_files": column(localizers, "confounds"),
        "localizer_metadata": column(localizers, "metadata"),
        "mask_file": [run.mask for run in tested + localizers if run.mask],
        "surface_files": subject.surfaces,
    }


def _group_wf(
    dataset: Dataset,
    folder: Path,
    contrast: str,
    where: dict[str, Any],
    inputs: dict[str, Any],
    contrasts: Mapping[str, str] | None,
    options: dict[str, Any],
) -> Workflow:
    subjects, absent = derivatives.participant_results(folder, contrast, **where)
    entities = {
        key: value
        for key, value in subjects[0]["entities"].items()
        if key != "sub" and all(own["entities"].get(key) == value for own in subjects)
    }
    if (
        len(
            spaces := {
                tuple(own["entities"].get(key) for key in ("space", "cohort", "res", "den"))
                for own in subjects
            }
        )
        > 1
    ):
        raise InputError(
            f"The subjects' results lie in {len(spaces)} different spaces. Choose one with --space."
        )
    wf = init_group_wf(
        contrasts=contrasts or (None if inputs["design_file"] else {contrast: "mean"}),
        output_dir=folder / "group" / label_of(contrast),
        prefix="".join(f"{key}-{value}_" for key, value in entities.items()),
        name=f"group_{label_of(contrast)}_wf",
        **options,
    )
    notes = [f"Left out, for want of participant-level results: {', '.join(absent)}."] if absent else []
    if entities.get("space") in (None, "T1w", "anat", "fsnative"):
        notes.append(
            "The maps are in each subject's own space, where the same voxel need not be the same anatomy."
        )
    wf.get_node("warnings").inputs.in1 = notes
    on_mesh = not re.search(r"\.nii\.gz$", str(subjects[0]["effect"]))
    found = {
        "map_files": [own["effect"] for own in subjects],
        "correlations_files": [own["correlations"] for own in subjects]
        if all(own["correlations"] for own in subjects)
        else [],
        "surface_files": dataset.meshes(subjects[0]["label"], entities)
        if on_mesh and not inputs["surface_files"]
        else [],
    }
    own_mask = inputs["mask_file"]
    masks = [own["mask"] for own in subjects] + ([own_mask] if own_mask else [])
    _set_inputs(wf, found, inputs, {"mask_file": masks})
    return wf
