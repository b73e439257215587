"""Test each voxel of one subject, under several thresholds side by side."""

import argparse

from . import _options as options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.output(parser)
    options.runs(parser)
    group = parser.add_argument_group("tests")
    options.thresholds(group, required=True)
    group.add_argument(
        "--smooth",
        type=options.not_negative,
        metavar="MM",
        help="FWHM of smoothing inside the mask (default: none)",
    )
    options.testing(group, "1000, for maxt and yb")
    options.model(parser)
    options.execution(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..workflows import init_voxelwise_wf
    from ._running import Command

    return Command(arguments).run_single(init_voxelwise_wf, branches=len(arguments.bold_files))
