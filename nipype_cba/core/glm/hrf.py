"""Haemodynamic responses, and the regressors that events give with them."""

from functools import cache

import numpy as np
from scipy import special

from ..arrays import Floats

_STEP = 0.005
_TIMES = np.arange(0, 32 + _STEP / 2, _STEP)
# Each response is a gamma density less a later one: (shape, scale) of both, and their ratio of areas.
_GAMMAS = {"spm": ((6, 1.0), (16, 1.0), 1 / 6), "glover": ((6 / 0.9, 0.9), (12 / 0.9, 0.9), 0.48)}


def _gamma(shape: float, scale: float) -> Floats:
    x = _TIMES / scale
    return np.exp(special.xlogy(shape - 1, x) - x - special.gammaln(shape)) / scale


def _response(name: str, widening: float = 1.0) -> Floats:
    if name == "worsley":
        # The paper scales both terms to a peak of 1 and weighs the second by 0.35.
        peak, dip = (7, 0.9), (13, 0.9)
        ratio = 0.35 * _gamma(*peak).max() / _gamma(*dip).max()
    else:
        peak, dip, ratio = _GAMMAS[name]  # type: ignore[assignment]
    curve = _gamma(peak[0] / widening, peak[1] * widening) - ratio * _gamma(*dip)
    return curve / (curve.sum() * _STEP)


@cache
def basis(hrf: str) -> dict[str, Floats]:
    """The response with unit area, then any derivatives, keyed by the suffix of their column's name."""
    name, *extras = hrf.split("+")
    curves = {"": _response(name)}
    if "derivative" in extras:
        curves["_derivative"] = np.gradient(curves[""], _STEP)
    if "dispersion" in extras:
        curves["_dispersion"] = (curves[""] - _response(name, 1.01)) / 0.01
    return curves


def regressors(
    times: Floats, onsets: Floats, durations: Floats, amplitudes: Floats, hrf: str
) -> dict[str, Floats]:
    """One condition's columns. An event of zero duration has the area of one that lasts a second."""
    lags = times[:, None] - onsets
    columns: dict[str, Floats] = {}
    for suffix, curve in basis(hrf).items():
        area = np.concatenate([[0], np.cumsum(curve[1:] + curve[:-1]) * _STEP / 2])
        sustained = np.interp(lags, _TIMES, area) - np.interp(lags - durations, _TIMES, area)
        brief = np.interp(lags, _TIMES, curve, left=0, right=0)
        column = np.where(durations > 0, sustained, brief) @ amplitudes
        # Derivatives take only what the main response leaves, so its coefficient keeps its meaning.
        for earlier in columns.values():
            if earlier.any():
                column = column - earlier * (earlier @ column) / (earlier @ earlier)
        columns[suffix] = column
    return columns
