"""Analyse fMRIPrep's output for every subject, or for the group, as a BIDS App."""

import argparse
import inspect
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _choices
from .._errors import InputError
from . import _options as options

if TYPE_CHECKING:
    from ._running import Command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bids_dir",
        metavar="BIDS_DIR",
        help="the raw dataset, for events and metadata; its images need not be present",
    )
    parser.add_argument("output_dir", metavar="OUT", help="folder for the derivative dataset")
    parser.add_argument(
        "level", choices=("participant", "group"), help="group tests what participant left in OUT"
    )
    group = parser.add_argument_group("data")
    group.add_argument(
        "-d",
        "--derivatives",
        dest="derivatives_dir",
        required=True,
        metavar="FMRIPREP_DIR",
        help="fMRIPrep's output",
    )
    group.add_argument("--task", required=True, metavar="NAME", help="the task to test")
    options.contrasts(
        group, "first-level contrasts; at the group level their names are enough", required=True
    )
    group.add_argument(
        "--participant-label",
        "--participant_label",
        dest="participant_labels",
        nargs="+",
        action="extend",
        metavar="ID",
        help="default: everyone",
    )
    options.files(
        group, "--session-label", "session_labels", "ID", "default: all of a subject's sessions together"
    )
    group.add_argument(
        "--space",
        metavar="NAME",
        help="such as T1w, MNI152NLin2009cAsym:res-2, fsaverage5 or native; needed where there are several",
    )
    options.space(group, "the intersection of fMRIPrep's masks")
    options.switch(group, "--dry-run", "print what would be analysed with which files, and stop")
    group = parser.add_argument_group("participant level")
    group.add_argument(
        "--localizer-task",
        metavar="NAME",
        help="form clusters from this task; rest will do (default: the model's residuals)",
    )
    options.files(
        group,
        "--localizer-run",
        "localizer_runs",
        "N",
        "form clusters from these runs, which are then not tested",
        type=options.whole,
    )
    options.clustering(group)
    options.switch(group, "--no-cba", "apply only the voxelwise thresholds of --method", "cba", value=False)
    group.add_argument(
        "--smooth", type=options.not_negative, metavar="MM", help="FWHM of smoothing, with --no-cba"
    )
    options.model(parser)
    group = parser.add_argument_group("tests at either level")
    options.cluster_tests(group, _choices.CLUSTER_METHODS)
    options.thresholds(group)
    options.testing(group, "1000, or 5000 for a group")
    group = parser.add_argument_group("group level (a formula without --design reads participants.tsv)")
    options.contrasts(
        group, "over the group design", required=False, flag="--group-contrast", dest="group_contrasts"
    )
    options.group_model(group)
    options.execution(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..workflows import init_bids_wf, init_cba_wf, init_group_wf, init_voxelwise_wf
    from ._running import Command

    command = Command(arguments)
    factory: Any = (
        init_group_wf
        if arguments.level == "group"
        else init_cba_wf
        if arguments.cba is None
        else init_voxelwise_wf
    )
    if arguments.level == "group":
        if not arguments.statistics and not arguments.methods:
            command.given["statistics"] = ["tfce"]
        command.share_shuffles()
    accepted = {*inspect.signature(init_bids_wf).parameters, *inspect.signature(factory).parameters}
    # One command line may serve both levels, but an option that neither would use is a mistake.
    other = inspect.signature(init_cba_wf if arguments.level == "group" else init_group_wf).parameters
    if unused := [
        name
        for name in command.given
        if name not in {*accepted, *other, "dry_run"}
        and not (name == "smooth" and arguments.level == "group")
    ]:
        raise InputError(
            f"--{unused[0].replace('_', '-')} does not apply "
            f"{'with' if arguments.cba is False else 'without'} --no-cba. Leave it out."
        )
    settings = {name: value for name, value in command.given.items() if name in accepted}
    wf = init_bids_wf(**settings, num_threads=command.threads(branches=command.n_procs))
    if arguments.dry_run:
        _print_plan(wf)
        return _list_failures(wf.failures, set(wf.failures), len(wf.subjects) + len(wf.failures))
    return _execute(command, wf, Path(arguments.output_dir).absolute())


def _print_plan(wf: Any) -> None:
    from ..io.paths import files_of

    for label, subject in wf.subjects.items():
        print(f"sub-{label} -> {subject.folder / subject.prefix}*")
        for role, runs in (("localizer", subject.localizers), ("experiment", subject.experiment)):
            for found in runs:
                print(f"  {role}: {' '.join(files_of(found.bold))}")
                for name in ("mask", "confounds", "events")[: 2 if role == "localizer" else 3]:
                    print(f"    {name}: {getattr(found, name) or 'none'}")
        if subject.surfaces:
            print(f"  meshes: {' '.join(subject.surfaces)}")
    for part in wf._graph if not wf.subjects else ():
        for source in part.get_node("inputnode").inputs.map_files if hasattr(part, "get_node") else ():
            print(f"{part.name}: {' '.join(files_of(source))}")


def _execute(command: "Command", wf: Any, folder: Path) -> int:
    from ..io.derivatives import provenance_files
    from ..io.publish import withdraw
    from ..reports.index import write_index
    from ..workflows._bids import subject_wf_name

    wf.drop_unreadable()
    causes, refused = dict(wf.failures), set(wf.failures)
    wf.failures = {}
    crashes = command.execute(wf)
    if not wf.subjects:
        status = command.conclude(crashes, sorted(folder.glob("group/*/*provenance.json")))
        print(f"Index: {write_index(folder, {})}")
        return status
    labels = {subject_wf_name(label): label for label in wf.subjects}
    for crash in crashes:
        if (
            label := next((labels[part] for part in Path(crash.folder).parts if part in labels), None)
        ) is None:
            return command.conclude([crash], [])
        causes.setdefault(label, crash.message)
        refused |= {label} if crash.is_input_error else set()
    finished = [subject for label, subject in wf.subjects.items() if label not in causes]
    # If every subject was refused, the command was wrong, and earlier results stay.
    for label in causes.keys() & wf.subjects.keys() if finished else ():
        withdraw(folder / wf.subjects[label].folder, wf.subjects[label].prefix)
    if finished:
        command.conclude([], [folder / own.folder / f"{own.prefix}provenance.json" for own in finished])
    for label in causes:
        if provenance_files(folder, label):
            causes[label] += " The results in this subject's folder are from an earlier run."
    print(f"Index: {write_index(folder, causes)}")
    return _list_failures(causes, refused, len(finished) + len(causes))


def _list_failures(causes: dict[str, str], refused: set[str], n_subjects: int) -> int:
    if not causes:
        return 0
    sys.stdout.flush()
    print(f"nipype-cba: error: {len(causes)} of {n_subjects} subjects failed:", file=sys.stderr)
    for label, cause in sorted(causes.items()):
        print(f"  sub-{label}: {cause}", file=sys.stderr)
    return 2 if len(refused) == n_subjects else 1
