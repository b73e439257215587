"""Cluster-based analysis and permutation inference for fMRI.

The public API is ``nipype_cba.interfaces``, ``nipype_cba.workflows`` and the names below.
"""

import os as _os

from ._errors import AnalysisWarning, InputError

__version__ = "0.1.0"
__all__ = ["AnalysisWarning", "InputError", "__version__"]

# Nipype otherwise contacts a telemetry server when the first interface is made.
_os.environ.setdefault("NIPYPE_NO_ET", "1")
