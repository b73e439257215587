"""Result files under their public names, with the summary that reports and the terminal read."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Booleans, Floats, Integers
from ..core.glm.estimate import Estimate
from ..core.inference import fdr
from ..core.inference.all_resolutions import active_shares
from .contrasts import label_of
from .masks import Mask, load_mask
from .paths import Source, files_of
from .tables import Table, read_table, write_table
from .text import read_json, write_json

BRAIN_MASK = "desc-brain_mask"
CLUSTERS = "desc-clusters_dseg"
SOFT_SHARE = "desc-softshare_map"


def stem(contrast: str, suffix: str, *, stat: str | None = None, desc: str | None = None) -> str:
    entities = {"contrast": label_of(contrast), "stat": stat, "desc": desc}
    return "_".join([*(f"{key}-{value}" for key, value in entities.items() if value), suffix])


def statistics_of(estimate: Estimate, two_sided: bool) -> dict[str, Floats]:
    """By their names in files and tables."""
    tests = {"df": estimate.df, "z": estimate.z, "p": estimate.p(two_sided=two_sided)}
    if estimate.rank > 1:
        return {"F": estimate.statistic, **tests}
    return {
        "effect": estimate.effect[:, 0],
        "variance": estimate.covariance[:, 0, 0],
        "t": estimate.statistic,
        **tests,
    }


def peaks_of(labels: Integers, strengths: Floats) -> Integers:
    """The strongest element of each label from 1 up, all of which must be in use."""
    members = np.flatnonzero(labels)
    members = members[np.lexsort((-strengths[members], labels[members]))]
    return members[np.searchsorted(labels[members], np.arange(1, labels.max(initial=0) + 1))]


def ranked(labels: Integers, strengths: Floats) -> Integers:
    """Number the labels in use from 1, by their strongest element."""
    inside = labels > 0
    compact = np.zeros(len(labels), np.int32)
    compact[inside] = np.unique(labels[inside], return_inverse=True)[1] + 1
    order = np.argsort(-strengths[peaks_of(compact, strengths)], kind="stable")
    return np.append(0, np.argsort(order) + 1)[compact]


@dataclass(eq=False)
class Results:
    mask: Mask
    summary: dict[str, Any] = field(default_factory=dict)
    files: dict[str, Source] = field(default_factory=dict)  # by stem; a table's ends in .tsv

    @classmethod
    def start(cls, mask: Mask, **summary: Any) -> "Results":
        about = {"elements": mask.noun, "n_elements": len(mask), "contrasts": {}}
        return cls(mask, {**about, **summary}, {BRAIN_MASK: mask.write_region(BRAIN_MASK)})

    @classmethod
    def load(cls, path: str, surfaces: list[str] | None = None) -> "Results":
        content = read_json(path)
        return cls(load_mask(content["files"][BRAIN_MASK], surfaces), content["summary"], content["files"])

    def save(self) -> dict[str, Any]:
        """Write the summary, and return the outputs that every results interface has."""
        summary_file = write_json("summary.json", {"summary": plain(self.summary), "files": self.files})
        return {
            "summary_file": summary_file,
            "result_files": [p for source in self.files.values() for p in files_of(source)],
        }

    def read_map(self, name: str) -> Floats:
        return self.mask.read_map(self.files[name])

    def read_table(self, name: str) -> Table:
        return read_table(str(self.files[name + ".tsv"]))

    def add_map(self, name: str, values: Floats) -> None:
        is_p = "_stat-p_" in name or "_stat-padj_" in name
        self.files[name] = self.mask.write_p(name, values) if is_p else self.mask.write(name, values)

    def add_table(self, name: str, columns: Mapping[str, Any]) -> None:
        self.files[name + ".tsv"] = write_table(name + ".tsv", columns)

    def add_copy(self, name: str, path: str) -> None:
        self.files[name] = os.path.abspath(shutil.copyfile(path, name))

    def set_tested(self, tested: Booleans) -> None:
        """Narrow the published mask to the elements that could be tested."""
        self.files[BRAIN_MASK] = self.mask.write_region(BRAIN_MASK, tested)
        self.summary.update(n_elements=tested.sum(), n_left_out=np.sum(~tested))

    def add_labels(self, name: str, labels: Integers) -> None:
        self.files[name] = self.mask.write_labels(name, labels)

    def add_statistics(
        self, contrast: str, statistics: Mapping[str, Floats], desc: str | None = None
    ) -> None:
        for stat, values in statistics.items():
            if stat != "df":
                self.add_map(stem(contrast, "statmap", stat=stat, desc=desc), values)

    def add_discoveries(self, contrast: str, method: str, adjusted: Floats, level: float) -> Booleans:
        """Write the corrected p and the discoveries, and count them in the summary."""
        found = adjusted <= level
        self.add_map(stem(contrast, "statmap", stat="padj", desc=method), adjusted)
        name = stem(contrast, "mask", desc=method)
        self.files[name] = self.mask.write_region(name, found)
        self.facts(contrast, method).update(level=level, n_discovered=found.sum())
        return found

    def facts(self, contrast: str, method: str | None = None) -> dict[str, Any]:
        own = self.summary["contrasts"].setdefault(contrast, {"methods": {}})
        return own if method is None else own["methods"].setdefault(method, {})

    def geometry(self, labels: Integers, peaks: Integers | None = None) -> dict[str, Any]:
        """Size and place of each label from 1 up. Without ``peaks``, the place is the centroid."""
        domain, count = self.mask.domain, labels.max(initial=0) + 1
        sizes, on_grid = np.bincount(labels, minlength=count)[1:], domain.is_voxel

        def total(values: Floats) -> Floats:
            return np.bincount(labels, values, count)[1:].astype(float)

        centres = np.array([total(axis) for axis in domain.positions.T]) / np.maximum(sizes, 1)
        x, y, z = (centres if peaks is None else domain.positions[peaks].T).round(3)
        volumes = np.where(total(on_grid * 1.0) > 0, total(domain.sizes * on_grid).round(3), np.nan)
        columns = {
            "cluster": np.arange(1, count),
            "n_voxels": sizes,
            "volume_mm3": volumes,
            "x": x,
            "y": y,
            "z": z,
        }
        if names := self.mask.space.structure_names():
            structures = np.zeros(count, int)
            structures[labels] = domain.structures
            columns["area_mm2"] = np.where(
                total(~on_grid * 1.0) > 0, total(domain.sizes * ~on_grid).round(3), np.nan
            )
            columns["structure"] = np.array(names, object)[structures[1:]]
        return columns

    def cluster_table(
        self,
        labels: Integers,
        voxelwise: Mapping[str, Floats],
        at_peak: Mapping[str, Floats],
        adjusted: Floats,
        level: float,
        strengths: Floats,
    ) -> dict[str, Any]:
        """A row for each label from 1 up, with the values that these maps have at its peak."""
        peaks = peaks_of(labels, strengths)
        return {
            **self.geometry(labels, peaks),
            **{name: values[peaks] for name, values in at_peak.items()},
            "p_adjusted": adjusted[peaks],
            "significant": adjusted[peaks] <= level,
            "active_share": active_shares(voxelwise["p"], labels, level)[1:],
        }

    def add_regions(
        self,
        contrast: str,
        method: str,
        adjusted: Floats,
        level: float,
        statistics: Mapping[str, Floats],
        voxelwise: Mapping[str, Floats],
        *,
        two_sided: bool,
        connectivity: int,
        scores: Floats | None = None,
    ) -> None:
        """Write an elementwise method's discoveries, with a table of their connected regions."""
        found = self.add_discoveries(contrast, method, adjusted, level)
        value = statistics["t"] if "t" in statistics else statistics["F"]
        signs = np.where(two_sided & (value < 0), -1, 1)
        strengths = signs * statistics["z"] if scores is None else scores
        labels = ranked(self.mask.domain.regions(found * signs, connectivity), strengths)
        at_peak = {"score": signs * value if scores is None else scores}
        at_peak |= {name: values for name, values in statistics.items() if name in ("t", "F", "df", "p")}
        self.add_labels(stem(contrast, "dseg", desc=method), labels)
        self.add_table(
            stem(contrast, "clusters", desc=method),
            self.cluster_table(labels, voxelwise, at_peak, adjusted, level, strengths),
        )
        facts = self.facts(contrast, method)
        facts["n_clusters"] = labels.max()
        if found.any() and scores is None:
            p = statistics["p"]
            facts.update(threshold=(signs * value)[found].min(), threshold_p=p[found].max())
            if method == "storey":
                facts["positive_fdr"] = fdr.positive_fdr(p[np.isfinite(adjusted)], p[found].max())


def plain(value: Any) -> Any:
    """``value`` as JSON can hold it, with None for NaN."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
