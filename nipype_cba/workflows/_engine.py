"""The workflow and node classes that the factories build with."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.interfaces.base import isdefined
from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline import engine

from .._errors import InputError
from ..interfaces import Publish, Report
from ..interfaces._outputs import Withdraw
from ..io.images import open_image
from ..io.meshes import is_gifti
from ..io.paths import files_of
from ._plugins import plugin_named

_BASE_GB = 1.0  # Python, the libraries and the neighbour tables
_UNKNOWN_GB = 1.5  # Images that come from another node have no header yet: assume a 2 mm run.
_INPUT_ERROR = re.compile(r"nipype_cba\.InputError: (.*)")


def input_error_in(text: str) -> str | None:
    """The message of an InputError in a traceback, which is all that comes back from another process."""
    found = _INPUT_ERROR.findall(text)
    return found[-1] if found else None


class _MapNode(engine.MapNode):
    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """A run that was killed may have redone a branch for other inputs, and left this node's record."""
        cached, updated = super().is_cached(rm_outdated)
        return cached, updated and all(node.is_cached() == (True, True) for _, node in self._make_nodes())


class Workflow(engine.Workflow):
    """Declares its nodes' memory from the images, and runs on plugins that notice a dead worker."""

    base_dir: str | None

    def __init__(self, name: str, settings: Mapping[str, Any] | None = None) -> None:
        super().__init__(name)
        self._settings = dict(settings or {})
        self._copies: dict[str, tuple[float, bool]] = {}
        self._warners: list[engine.Node] = []
        self.config = {"execution": {"crashfile_format": "txt", "create_report": False}}

    def inputnode(self, fields: Sequence[str]) -> engine.Node:
        node = engine.Node(IdentityInterface(fields=list(fields), mandatory_inputs=False), "inputnode")
        self.add_nodes([node])
        return node

    def step(
        self,
        kind: Any,
        name: str,
        *,
        each: Sequence[str] = (),
        copies: float | None = None,
        of_all: bool = False,
        take: Sequence[str] | None = None,
        **inputs: Any,
    ) -> engine.Node:
        """A node that takes each setting that it has a trait for, or only those in ``take``, then ``inputs``.

        ``each`` names the inputs with one value per run. ``copies`` is its memory, in copies of the
        largest image or ``of_all`` images; a node without it is light, and no job of its own.
        """
        interface = kind()
        traits = interface.inputs.copyable_trait_names()
        names = [own for own in traits if own in self._settings] if take is None else take
        threaded = copies is not None and "num_threads" in traits
        values = {"num_threads": self._settings["num_threads"]} if threaded else {}
        values |= {n: self._settings[n] for n in names if n != "num_threads"} | inputs
        interface.inputs.trait_set(**{key: value for key, value in values.items() if value is not None})
        options = {"name": name, "run_without_submitting": copies is None, "mem_gb": _BASE_GB}
        node = _MapNode(interface, list(each), **options) if each else engine.Node(interface, **options)
        node._n_procs = values.get("num_threads", 1)
        node.config = {"execution": {"remove_unnecessary_outputs": False}}
        if copies is not None:
            self._copies[name] = copies, of_all
        self._warners.append(node)
        return node

    def link(self, source: engine.Node, target: engine.Node, *same: str, **renamed: str) -> None:
        """Connect outputs to inputs of the ``same`` name, and ``renamed`` ones as ``input="output"``."""
        self.connect(
            [
                (
                    source,
                    target,
                    [(name, name) for name in same] + [(out, into) for into, out in renamed.items()],
                )
            ]
        )

    def gather(
        self, name: str, nodes: Sequence[engine.Node], output: str, *, flat: bool = False
    ) -> engine.Node:
        """A list of every node's ``output``. ``in1`` stays free for the caller."""
        merge = engine.Node(Merge(len(nodes) + 1, ravel_inputs=flat), name, run_without_submitting=True)
        merge.config = {"execution": {"remove_unnecessary_outputs": False}}
        for number, node in enumerate(nodes, 2):
            self.connect(node, output, merge, f"in{number}")
        return merge

    def finish(
        self,
        inputnode: engine.Node,
        check: engine.Node,
        results: engine.Node,
        means: engine.Node | None = None,
    ) -> None:
        """Add the report and ``outputnode``. Earlier results are withdrawn once ``check`` has passed."""
        settings, folder = self._settings, self._settings["output_dir"]
        warnings = self.gather("warnings", self._warners, "warnings", flat=True)
        place = {"output_dir": os.path.abspath(folder) if folder else None, "prefix": settings["prefix"]}
        withdraw = self.step(Withdraw, "withdraw", take=(), **place)
        record = {
            key: os.fspath(value) if isinstance(value, Path) else value for key, value in settings.items()
        }
        outputnode = self.step(Publish, "outputnode", take=(), settings=record, **place)
        self.link(check, withdraw, "inputs")
        self.link(withdraw, outputnode, "inputs")
        readers = [outputnode]
        if settings["report"]:
            readers.append(
                report := self.step(
                    Report,
                    "report",
                    copies=0.5,
                    take=(),
                    subject=settings["prefix"].partition("_task")[0] or None,
                )
            )
            self.link(inputnode, report, "surface_files")
            self.link(report, outputnode, "report_file")
            if means:
                self.link(means, report, series_files="series_file")
        for reader in readers:
            self.link(results, reader, "summary_file", "result_files")
            self.link(warnings, reader, analysis_warnings="out")

    def _generate_flatgraph(self) -> None:
        # Nipype calls this on a copy before every run, also when the workflow lies inside another.
        if self._copies:
            sizes = _image_gigabytes(self.get_node("inputnode").inputs) or [_UNKNOWN_GB]
            for name, (copies, of_all) in self._copies.items():
                node = self.get_node(name)
                node._mem_gb = round(_BASE_GB + copies * (sum(sizes) if of_all else max(sizes)), 3)
                # For Nipype's own SLURM plugins, which need the leading space.
                node.plugin_args = {
                    "sbatch_args": f" --mem={math.ceil(1024 * node._mem_gb)}M --cpus-per-task={node.n_procs}",
                    "declared": True,
                    **node.plugin_args,
                }
        super()._generate_flatgraph()

    def run(
        self, plugin: Any = None, plugin_args: dict[str, Any] | None = None, updatehash: bool = False
    ) -> Any:
        if self.base_dir:
            self.base_dir = os.path.abspath(self.base_dir)
            self.config["execution"].setdefault("crashdump_dir", os.path.join(self.base_dir, "crashes"))
        try:
            return super().run(plugin_named(plugin, plugin_args), plugin_args, updatehash)
        except RuntimeError as error:
            if message := input_error_in(f"{error}\n{error.__cause__}".replace("\\n", "\n")):
                raise InputError(message) from None
            raise


def _image_gigabytes(inputs: Any) -> list[float]:
    """Each image as float32, by its header. An image that cannot be read is left for the checks to name."""
    sizes = []
    for field in ("bold_files", "localizer_files", "map_files"):
        sources = getattr(inputs, field, None)
        for source in (
            []
            if not sources or not isdefined(sources)
            else sources
            if isinstance(sources, list | tuple)
            else [sources]
        ):
            with suppress(InputError, OSError):
                paths = files_of(source)
                if is_gifti(paths[0]):  # Its header cannot be read alone, and it may be one half of an image.
                    sizes.append(6 * os.path.getsize(paths[0]) / 2**30)
                else:
                    image = open_image(source)
                    sizes.append(4 * image.space.size * image.n_frames / 2**30)
    return sizes
