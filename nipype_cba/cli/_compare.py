"""Measure how well activation maps agree."""

import argparse

from .. import _choices
from . import _options as options

_SHIFTS = [1, 2, 3, 4, 6, 8]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map_files", nargs="+", metavar="MAP", help="two or more maps")
    options.output(parser)
    options.space(parser, "where every unthresholded map is finite and not 0")
    options.files(
        parser,
        "--top",
        "top",
        "F",
        f"top fractions (default: {' '.join(map(str, _choices.TOP_FRACTIONS))})",
        type=options.fraction,
    )
    parser.add_argument(
        "--n-null",
        type=options.whole,
        metavar="N",
        help="pairs of random maps for chance and p; 0 for none (default: 200)",
    )
    options.seed(parser)
    parser.add_argument(
        "--shifts",
        nargs="*",
        type=options.whole,
        metavar="VOXELS",
        help=f"add the misregistration curve (default shifts: {' '.join(map(str, _SHIFTS))})",
    )
    options.switch(parser, "--resample", "put every map on the first one's grid")
    options.execution(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..workflows import init_compare_wf
    from ._running import Command

    if arguments.shifts == []:
        arguments.shifts = _SHIFTS
    return Command(arguments).run_single(init_compare_wf, branches=1)
