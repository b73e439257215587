"""Test a group's maps by permutation: voxel, extent, mass, TFCE and landscape."""

import argparse

from .. import _choices
from . import _options as options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "map_files", nargs="+", metavar="MAP", help="one map for each observation, or a single 4D file"
    )
    options.output(parser)
    options.space(parser, "where every map is finite")
    group = parser.add_argument_group("model and tests")
    options.contrasts(
        group,
        "over the design's columns or a category's levels, such as diff=patient-control; or FSL's design.con",
        required=False,
    )
    group.add_argument("--con", dest="contrast_file", metavar="FILE", help="FSL's design.con")
    group.add_argument("--fts", dest="f_test_file", metavar="FILE", help="FSL's design.fts")
    options.group_model(group)
    options.thresholds(group)
    options.testing(group, "5000")
    options.cluster_tests(parser.add_argument_group("--stat cba"), _choices.FDR_METHODS, "--alpha")
    options.execution(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..workflows import init_group_wf
    from ._running import Command

    for name, expression in dict(arguments.contrasts or {}).items():
        if name == expression and name.endswith(".con"):
            arguments.contrast_file = arguments.contrasts.pop(name)
    command = Command(arguments)
    command.share_shuffles()
    return command.run_single(init_group_wf, branches=command.n_procs)
