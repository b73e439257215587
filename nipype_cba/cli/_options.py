"""Options that several commands share. Each ``dest`` is the name of a factory's argument or an input field.

Options have no defaults here: one that is left out is not passed on, so the factory's default applies.
"""

import argparse
import json
import math
from collections.abc import Callable
from typing import Any

from .. import _choices

Parser = argparse.ArgumentParser


def _number(kind: type, accepts: Callable[[float], bool], wanted: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if math.isfinite(value := kind(text)) and accepts(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return parse


probability = _number(float, lambda value: 0 < value < 1, "a number between 0 and 1")
fraction = _number(float, lambda value: 0 < value <= 1, "a number over 0 and at most 1")
positive = _number(float, lambda value: value > 0, "a positive number")
not_negative = _number(float, lambda value: value >= 0, "a number of 0 or more")
count = _number(int, lambda value: value > 0, "a positive whole number")
whole = _number(int, lambda value: value >= 0, "a whole number of 0 or more")


def _json_object(text: str) -> dict[str, Any]:
    try:
        if isinstance(content := json.loads(text), dict):
            return content
    except json.JSONDecodeError:
        pass
    raise argparse.ArgumentTypeError(
        f'{text!r} is not a JSON object such as {{"sbatch_args": "--partition=short"}}'
    )


class Contrasts(argparse.Action):
    """Collects NAME=EXPR. A lone NAME stands for NAME=NAME."""

    def __call__(
        self, parser: Parser, namespace: argparse.Namespace, values: Any, option_string: str | None = None
    ) -> None:
        contrasts = getattr(namespace, self.dest) or {}
        for text in values:
            name, has_expression, expression = (part.strip() for part in text.partition("="))
            if name in contrasts:
                parser.error(f"the contrast {name!r} is given twice")
            contrasts[name] = expression if has_expression else name
        setattr(namespace, self.dest, contrasts)


def files(group: Any, flag: str, dest: str, metavar: str, about: str, **more: Any) -> None:
    group.add_argument(flag, dest=dest, nargs="+", action="extend", metavar=metavar, help=about, **more)


def switch(group: Any, flag: str, about: str, dest: str | None = None, value: bool = True) -> None:
    group.add_argument(
        flag, action="store_const", const=value, help=about, **({"dest": dest} if dest else {})
    )


def contrasts(
    group: Any, about: str, *, required: bool, flag: str = "--contrast", dest: str = "contrasts"
) -> None:
    group.add_argument(
        flag, dest=dest, nargs="+", action=Contrasts, required=required, metavar="NAME=EXPR", help=about
    )


def output(parser: Parser) -> None:
    parser.add_argument(
        "-o", "--output", dest="output_dir", required=True, metavar="OUT", help="folder for the results"
    )


def space(group: Any, mask_default: str) -> None:
    files(group, "--mask", "mask_file", "IMG", f"where to analyse (default: {mask_default})")
    files(group, "--surface", "surface_files", "MESH", "the left and right meshes, for GIFTI and CIFTI data")


def runs(parser: Parser) -> None:
    group = parser.add_argument_group("runs")
    files(
        group,
        "--bold",
        "bold_files",
        "IMG",
        "the experiment's runs; for GIFTI, both hemispheres of each",
        required=True,
    )
    files(
        group,
        "--events",
        "events_files",
        "TSV",
        "each run's events; or FSL three-column files, joined by commas within a run",
    )
    files(group, "--confounds", "confounds_files", "TSV", "each run's confounds")
    files(
        group,
        "--design",
        "design_files",
        "TSV",
        "each run's own design matrix, in place of events and confounds",
    )
    contrasts(
        group, "such as faces=F1+F2 or 'fame=(F1+F2)/2-N1'; rows joined by ';' make an F test", required=True
    )
    space(group, "computed from the runs")


def model(parser: Parser) -> None:
    group = parser.add_argument_group("first-level model")
    group.add_argument(
        "--tr", type=positive, metavar="S", help="repetition time (default: the sidecar's, or the header's)"
    )
    group.add_argument(
        "--start-time",
        type=not_negative,
        metavar="S",
        help="when in each volume to sample the model (default: the sidecar's, or 0)",
    )
    group.add_argument(
        "--hrf",
        type=lambda text: text.replace(" ", ""),
        choices=_choices.HRFS,
        metavar="NAME",
        help="worsley (default), spm or glover, with an optional +derivative or +derivative+dispersion",
    )
    group.add_argument("--drift", choices=_choices.DRIFTS, help="model of slow drift (default: cosine)")
    group.add_argument(
        "--high-pass",
        type=not_negative,
        metavar="S",
        help="shortest period of drift; 0 for none (default: 128)",
    )
    group.add_argument(
        "--noise", choices=_choices.NOISE_MODELS, help="model of the noise over time (default: arma)"
    )
    group.add_argument(
        "--condition-column", metavar="NAME", help="the events' column of conditions (default: trial_type)"
    )
    group.add_argument(
        "--confound-strategy",
        choices=_choices.CONFOUND_STRATEGIES,
        help="default is motion, white matter and CSF of an fMRIPrep table, and all of any other; the last "
        "three are nilearn's",
    )
    files(
        group,
        "--confound-columns",
        "confound_columns",
        "PATTERN",
        "confounds by name or wildcard, in place of a strategy",
    )
    group.add_argument(
        "--check-calibration",
        type=whole,
        metavar="N",
        help="fit N made-up designs, and report their false discoveries",
    )
    group.add_argument(
        "--scrub",
        type=positive,
        metavar="MM",
        help="censor volumes with more framewise displacement than this",
    )


def clustering(group: Any) -> None:
    group.add_argument(
        "--clusters",
        choices=_choices.CLUSTER_KINDS,
        help="disjoint clusters, or an overlapping one for each voxel (default: hard)",
    )
    group.add_argument(
        "--weights",
        choices=_choices.WEIGHTS,
        help="weigh the FDR by cluster size, or by --roi-contrast, which then excludes nothing",
    )
    files(group, "--roi", "roi_file", "IMG", "test only the clusters that lie more than half inside")
    group.add_argument(
        "--roi-contrast",
        metavar="EXPR",
        help="test only the clusters that this contrast finds in the localizer",
    )
    group.add_argument(
        "--roi-q", type=probability, metavar="Q", help="FDR level of that contrast (default: 0.001)"
    )


def cluster_tests(group: Any, corrections: tuple[str, ...], q_default: str = "0.05") -> None:
    files(group, "--labels", "labels_file", "IMG", "your own clusters, numbered from 1")
    group.add_argument(
        "--q", type=probability, help=f"level of the clusters' correction (default: {q_default})"
    )
    group.add_argument("--fdr", choices=corrections, help="the clusters' correction (default: adaptive)")


def thresholds(group: Any, *, required: bool = False) -> None:
    files(
        group,
        "--method",
        "methods",
        "NAME",
        f"voxelwise thresholds: {', '.join(_choices.VOXEL_METHODS)}",
        choices=_choices.VOXEL_METHODS,
        required=required,
    )
    group.add_argument("--alpha", type=probability, help="level of the tests (default: 0.05)")


def testing(group: Any, n_perm_default: str) -> None:
    switch(group, "--two-sided", "test both tails of t")
    group.add_argument("--n-perm", type=count, metavar="N", help=f"shuffles (default: {n_perm_default})")
    seed(group)


def seed(group: Any) -> None:
    group.add_argument("--seed", type=whole, metavar="N", help="seed of the random numbers (default: 0)")


def group_model(group: Any) -> None:
    files(
        group,
        "--stat",
        "statistics",
        "NAME",
        f"statistics: {', '.join(_choices.GROUP_STATISTICS)}",
        choices=_choices.GROUP_STATISTICS,
    )
    group.add_argument(
        "--design",
        dest="design_file",
        metavar="TSV",
        help="a participants table, a numeric matrix or FSL's design.mat (default: test the mean)",
    )
    group.add_argument(
        "--formula", metavar="TEXT", help="the model over the table's columns, such as 'group + center(age)'"
    )
    group.add_argument("--blocks", metavar="COLUMN", help="the table's column of exchangeability blocks")
    group.add_argument(
        "--block-mode",
        choices=_choices.BLOCK_MODES,
        help="shuffle within blocks, or whole ones (default: by where the tested effect varies)",
    )
    group.add_argument(
        "--cluster-p",
        type=probability,
        metavar="P",
        help="cluster-forming p of extent and mass (default: 0.001)",
    )
    group.add_argument(
        "--connectivity", type=int, choices=_choices.CONNECTIVITIES, help="neighbours of a voxel (default: 6)"
    )
    group.add_argument(
        "--landscape-floor",
        type=fraction,
        metavar="P",
        help="largest p in a landscape cluster (default: 0.05)",
    )
    group.add_argument(
        "--tfce-e",
        type=positive,
        metavar="E",
        help="TFCE's exponent of extent (default: 0.5, or 1 with a mesh)",
    )
    group.add_argument(
        "--tfce-h", type=not_negative, metavar="H", help="TFCE's exponent of height (default: 2)"
    )
    group.add_argument(
        "--nonstationarity",
        choices=_choices.ADJUSTMENTS,
        help="adjust extent, mass and TFCE for uneven smoothness",
    )
    group.add_argument(
        "--smoothness-estimator",
        choices=_choices.SMOOTHNESS_ESTIMATORS,
        help="for rpv, rft and the smoothness map (default: kiebel)",
    )
    group.add_argument(
        "--empirical-exponent",
        type=positive,
        metavar="E",
        help="exponent of the mean null cluster size (default: 2/3)",
    )
    group.add_argument(
        "--empirical-form",
        choices=_choices.EMPIRICAL_FORMS,
        help="normalise each voxel, or each cluster (default: voxel)",
    )
    switch(group, "--assess-homogeneity", "map how strict the test is at each place")
    group.add_argument(
        "--n-chunks",
        type=count,
        metavar="N",
        help="nodes or jobs that share the shuffles; results do not depend on it",
    )


def execution(parser: Parser) -> None:
    group = parser.add_argument_group("execution")
    group.add_argument(
        "--plugin",
        metavar="NAME",
        help="a Nipype plugin: MultiProc (default), Linear, SLURM, SLURMGraph, ...",
    )
    group.add_argument(
        "--plugin-args",
        type=_json_object,
        metavar="JSON",
        help='such as \'{"sbatch_args": "--partition=short --time=30"}\'',
    )
    group.add_argument(
        "--n-procs",
        type=count,
        metavar="N",
        help="most threads in all, or in each job on a cluster (default: every core; 1 in a job)",
    )
    group.add_argument(
        "--work-dir",
        metavar="DIR",
        help="where steps are cached, for reruns and resuming (default: OUT/.work)",
    )
    switch(group, "--no-report", "do not draw the HTML report", "report", value=False)
