"""Test clusters that were formed from a localizer, and control their false discovery rate."""

import argparse

from .. import _choices
from .._errors import InputError
from . import _options as options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.output(parser)
    options.runs(parser)
    group = parser.add_argument_group("clusters")
    options.files(
        group,
        "--localizer",
        "localizer_files",
        "IMG",
        "independent runs to form clusters from (default: the model's residuals)",
    )
    options.files(
        group, "--localizer-confounds", "localizer_confounds_files", "TSV", "each localizer run's confounds"
    )
    options.files(
        group,
        "--localizer-events",
        "localizer_events_files",
        "TSV",
        "each localizer run's events, for --roi-contrast",
    )
    options.clustering(group)
    group = parser.add_argument_group("tests")
    options.cluster_tests(group, _choices.CLUSTER_METHODS)
    options.testing(group, "1000, for maxt and yb")
    options.model(parser)
    options.execution(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..workflows import init_cba_wf
    from ._running import Command

    if arguments.localizer_events_files and not arguments.roi_contrast:
        raise InputError("--localizer-events serve only --roi-contrast. Give it, or leave them out.")
    if arguments.roi_file and arguments.roi_contrast and arguments.weights != "localizer":
        raise InputError("--roi and --roi-contrast each choose the region of interest. Give one.")
    if arguments.labels_file:
        if arguments.clusters == "soft":
            raise InputError("--labels are hard clusters. Leave out --clusters soft.")
        arguments.clusters = "given"
    command = Command(arguments)
    # Each run is read by two branches at once: the clusters' and the voxels'.
    return command.run_single(init_cba_wf, branches=len(arguments.bold_files) + 1)
