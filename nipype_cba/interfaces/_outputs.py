"""The report, and the output folder."""

import os
import platform
from datetime import UTC, datetime
from fnmatch import fnmatch
from importlib.metadata import version
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from .. import __version__
from ..io import publish
from ..io.archives import FORMAT_VERSION
from ..io.derivatives import describe_dataset
from ..io.paths import paths_in
from ..io.results import Results, plain
from ..io.text import read_json, write_json
from ..reports.index import write_index
from . import _traits as t
from ._base import Given, InputSpec, Interface, OutputSpec, code_digest

_LIBRARIES = ("nipype", "numpy", "scipy", "numba", "nibabel")
_LISTS = {
    "stat_maps": "*_statmap.*",
    "cluster_tables": "*contrast-*_clusters.tsv",
    "discovery_masks": "*contrast-*_mask.*",
    "adjusted_p_maps": "*_stat-padj_*",
    "null_tables": "*_null.tsv",
}


class _ResultsSpec(InputSpec):
    summary_file = t.in_file("from FirstLevelResults, GroupResults or CompareMaps", mandatory=True)
    result_files = t.in_files("from the same, so that a change in one is noticed")
    analysis_warnings = traits.List(traits.Str, desc="the warnings of earlier steps")


class _ReportInputSpec(_ResultsSpec, t.SurfaceSpec):
    series_files = t.in_files("each run's cluster means, to draw time courses")
    subject = traits.Str(desc="shown in the title")


class _ReportOutputSpec(OutputSpec):
    report_file = File(desc="one offline HTML file")


class Report(Interface):
    """Draw the report of any analysis."""

    input_spec = _ReportInputSpec
    output_spec = _ReportOutputSpec

    def _run(self, given: Given) -> dict[str, Any]:
        from ..reports import comparison, first_level, group  # Only a report needs matplotlib.

        results, warnings = (
            Results.load(given.summary_file, given.surface_files),
            list(dict.fromkeys(given.analysis_warnings or ())),
        )
        if results.summary["analysis"] == "group":
            page = group.group_page(results, warnings)
        elif results.summary["analysis"] == "compare":
            page = comparison.comparison_page(results, warnings)
        else:
            page = first_level.first_level_page(
                results, given.series_files or (), warnings, given.subject or ""
            )
        Path("report.html").write_text(page.render(), encoding="utf-8")
        return {"report_file": os.path.abspath("report.html")}


class _FolderSpec(InputSpec):
    output_dir = traits.Str(desc="absolute path of the folder for the results; by default the current one")
    prefix = traits.Regex(
        "", regex=r"^[A-Za-z0-9_+-]*$", usedefault=True, desc="entities in front of each file's name"
    )
    inputs = traits.Dict(desc="every input file by its role")


class _WithdrawOutputSpec(OutputSpec):
    inputs = traits.Dict(desc="the same, so that later steps can wait for this one")


class Withdraw(Interface):
    """Remove an earlier run's results, so that they cannot pass for this run's if it fails."""

    input_spec = _FolderSpec
    output_spec = _WithdrawOutputSpec
    _always_run = True

    def _run(self, given: Given) -> dict[str, Any]:
        if given.output_dir:
            folder = Path(given.output_dir)
            publish.protect_inputs(publish.earlier_results(folder, given.prefix), paths_in(given.inputs))
            publish.ensure_writable(folder)
            publish.withdraw(folder, given.prefix)
        return {"inputs": given.inputs}


class _PublishInputSpec(_ResultsSpec, _FolderSpec):
    report_file = t.in_file("from Report")
    settings = traits.Dict(desc="every setting, for the provenance")
    dataset_dir = traits.Str(desc="a derivative dataset whose index page to refresh")


class _PublishOutputSpec(OutputSpec):
    out_files = t.out_list("every file")
    labels_file = t.out_image("CBA's hard clusters")
    mask_file = t.out_image("the elements that were analysed")
    stat_maps = t.out_list("every statistic map")
    cluster_tables = t.out_list("for each contrast and method")
    discovery_masks = t.out_list("for each contrast and method")
    adjusted_p_maps = t.out_list("for each contrast and method")
    null_tables = t.out_list("for each contrast and permutation method")
    overlap_file = File(desc="the table of a comparison")
    provenance_file = File(desc="versions, inputs, settings and warnings")
    report_file = File(desc="the report")


class Publish(Interface):
    """Write the provenance, and put all results in the output folder at once."""

    input_spec = _PublishInputSpec
    output_spec = _PublishOutputSpec
    _always_run = True

    def _run(self, given: Given) -> dict[str, Any]:
        content, folder = read_json(given.summary_file), Path(given.output_dir or os.getcwd())
        sources = [*paths_in(content["files"]), *paths_in(given.report_file)]
        files = {given.prefix + Path(path).name: path for path in sources}
        provenance = {
            "format_version": FORMAT_VERSION,
            "versions": {
                "nipype-cba": __version__,
                "code": code_digest(),
                "python": platform.python_version(),
            }
            | {name: version(name) for name in _LIBRARIES},
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "inputs": given.inputs or {},
            "settings": given.settings or {},
            "warnings": list(dict.fromkeys(given.analysis_warnings or ())),
            "summary": content["summary"],
            "outputs": list(files),
        }
        # The provenance goes last: where it stands, the rest does too.
        files[given.prefix + "provenance.json"] = write_json(".provenance.json", plain(provenance))
        publish.protect_inputs((folder / name for name in files), paths_in(given.inputs))
        publish.publish(files, folder, given.prefix)
        if given.dataset_dir:
            write_index(Path(given.dataset_dir), {})

        def like(pattern: str) -> list[str]:
            return [str(folder / name) for name in files if fnmatch(name.removeprefix(given.prefix), pattern)]

        singles = {
            "labels_file": [path for path in like("*desc-clusters_dseg.*") if not path.endswith(".tsv")],
            "mask_file": like("*desc-brain_mask.*"),
            "overlap_file": like("overlap.tsv"),
            "provenance_file": like("provenance.json"),
            "report_file": like("report.html"),
        }
        found = {name: paths[0] if len(paths) == 1 else paths for name, paths in singles.items() if paths}
        return {"out_files": like("*"), **found, **{name: like(pattern) for name, pattern in _LISTS.items()}}


class _DescribeDatasetInputSpec(InputSpec):
    dataset_dir = traits.Str(mandatory=True, desc="absolute path of the derivative dataset")
    source_dirs = traits.List(
        traits.Str, mandatory=True, desc="the raw dataset, then any derivatives that were read"
    )


class DescribeDataset(Interface):
    """Write ``dataset_description.json`` and ``.bidsignore``."""

    input_spec = _DescribeDatasetInputSpec
    output_spec = OutputSpec
    _always_run = True

    def _run(self, given: Given) -> dict[str, Any]:
        describe_dataset(Path(given.dataset_dir), [Path(path) for path in given.source_dirs])
        return {}
