"""The table of every pair's agreement."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..core import overlap
from ..core.arrays import Floats
from ..core.blocks import in_threads
from ..core.domain import Domain
from ..core.overlap import MEASURES, RankedMap
from .results import Results


def _reason(names: Sequence[str], tops: Sequence[overlap.TopSet], correlation: float) -> str | None:
    for name, top in zip(names, tops, strict=True):
        if top.ties_at_zero:
            return (
                f"{name} has too few positive values ({len(top.elements):,}) for this fraction, as "
                "if thresholded"
            )
    reasons = [
        f"the top set of {name} reaches values at or below zero"
        for name, top in zip(names, tops, strict=True)
        if top.bound <= 0
    ]
    if np.isnan(correlation):
        reasons.append("the top sets share fewer than three elements, or a map is constant on those")
    return "; ".join(reasons) or None


def add_comparison(
    results: Results,
    name: str,
    maps: Sequence[Floats],
    names: Sequence[str],
    domain: Domain,
    *,
    fractions: Sequence[float],
    n_null: int,
    seed: int,
    threads: int = 1,
    thresholded: Sequence[bool] = (),
    relations: Sequence[str | None] = (),
) -> tuple[dict[str, Any], dict[str, Floats], list[RankedMap]]:
    """Write the table. Returns facts for the report, the measures (pairs by fractions) and the maps."""
    domain.neighbours(6)
    ranked = in_threads(lambda values: RankedMap(values, domain, fractions), maps, threads)
    pairs = list(combinations(range(len(maps)), 2))
    table = np.array(
        in_threads(lambda pair: overlap.measures(ranked[pair[0]], ranked[pair[1]]), pairs, threads)
    )
    measures = {measure: table[:, :, index] for index, measure in enumerate(MEASURES)}
    cut = np.array(thresholded or [False] * len(maps))
    # A thresholded map has lost the values that would tell its smoothness.
    able = np.array([bool(n_null) and not cut[list(pair)].any() for pair in pairs])
    chance, p, band = np.full(table.shape[:2], np.nan), np.full(table.shape[:2], np.nan), None
    if able.any():
        chosen = [pair for pair, own in zip(pairs, able, strict=True) if own]
        chance[able], p[able], band = overlap.against_chance(
            maps, chosen, measures["coverage_mean"][able], domain, fractions, n_null, seed, threads=threads
        )
    measures |= {"coverage_chance": chance, "coverage_p": p}
    no_chance = (
        "a thresholded map's smoothness cannot be estimated" if n_null else "no random maps were asked for"
    )
    reasons = [
        "; ".join(
            filter(
                None,
                [
                    _reason((names[a], names[b]), tops, table[row, column, 0]),
                    None if able[row] else no_chance,
                ],
            )
        )
        or None
        for row, (a, b) in enumerate(pairs)
        for column, tops in enumerate(zip(ranked[a].tops, ranked[b].tops, strict=True))
    ]
    columns = {
        "map_1": [names[a] for a, _ in pairs for _ in fractions],
        "map_2": [names[b] for _, b in pairs for _ in fractions],
        "top": np.tile(fractions, len(pairs)),
        **{measure: values.ravel() for measure, values in measures.items()},
        **({"relation": [own for own in relations for _ in fractions]} if any(relations) else {}),
        "reason": reasons,
    }
    results.add_table(name, columns)
    return {"fractions": list(fractions), "chance_band": band}, measures, ranked
