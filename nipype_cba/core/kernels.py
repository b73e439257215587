"""Compilation of the graph kernels."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile ``function`` to run without the GIL, cached on disk wherever a cache can be written.

    Call each kernel with one set of argument types: numba's cache can confuse two signatures
    that separate processes save at the same moment.
    """
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package nor the home folder is writable.
        return numba.njit(**options)(function)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be reordered, which lets them be vectorised."""
    return kernel(function, fastmath={"reassoc", "contract"})
