"""What every interface shares: an honest cache key, bounded threads and collected warnings."""

import hashlib
import os
import warnings
from contextlib import chdir
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, TraitedSpec, isdefined, traits
from threadpoolctl import threadpool_limits

import nipype_cba

from .._errors import AnalysisWarning
from ..io.paths import companions_of

_HASHED_BYTES = 4 * 2**20


@cache
def code_digest() -> str:
    """Changes with the package's code, whether or not its version number does."""
    files = sorted(
        path for path in Path(nipype_cba.__file__).parent.rglob("*") if path.suffix in (".py", ".jinja")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]


@lru_cache(maxsize=8192)
def _content_digest(path: str, *stamp: int) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def fingerprint(path: str | Path) -> str:
    """A small file's content, so that writing it again changes nothing; a large one's size and times."""
    status = os.stat(path)
    stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return _content_digest(str(path), *stamp) if status.st_size <= _HASHED_BYTES else str(stamp)


def _described(value: Any) -> Any:
    if isinstance(value, dict):
        return [(key, _described(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_described(item) for item in value]
    if isinstance(value, str) and os.path.isabs(value) and os.path.isfile(value):
        paths = [Path(value), *companions_of(value)]
        return [value, *(fingerprint(path) for path in paths if os.path.isfile(path))]
    return repr(value)


class InputSpec(BaseInterfaceInputSpec):
    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Nipype's own key leaves out the code, files' names and sidecars, and all but ten decimals."""
        values = sorted(self.trait_get().items())
        described = [
            (name, _described(v)) for name, v in values if isdefined(v) and not self.trait(name).nohash
        ]
        described.append(("code", [nipype_cba.__version__, code_digest()]))
        return described, hashlib.sha256(repr(described).encode(errors="replace")).hexdigest()[:32]


class ThreadedSpec(InputSpec):
    num_threads = traits.Range(
        low=1, value=1, usedefault=True, nohash=True, desc="threads to use; results do not depend on it"
    )


class OutputSpec(TraitedSpec):
    warnings = traits.List(traits.Str, desc="what a reader of the results should know")


class Given:
    """An interface's inputs as plain values, with None for those that are not set."""

    def __init__(self, inputs: InputSpec) -> None:
        self._values = inputs.get_traitsfree()
        self._names = set(inputs.copyable_trait_names())

    def __getattr__(self, name: str) -> Any:
        if name not in self._names:
            raise AttributeError(name)
        return self._values.get(name)

    def files(self) -> dict[str, Any]:
        """The input files by their role."""
        return {
            name: value
            for name, value in sorted(self._values.items())
            if value and name.endswith(("_file", "_files"))
        }

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}


class Interface(SimpleInterface):
    def _run(self, given: Given) -> dict[str, Any]:
        """Do the work in the current folder, and return the outputs."""
        raise NotImplementedError

    def _folder(self, cwd: str) -> Path:
        """A node's own folder. Run alone, a new one, so that no input or earlier output is overwritten."""
        if Path(cwd, "_node.pklz").exists():
            return Path(cwd)
        folder = Path(cwd, f"{type(self).__name__}_{self.inputs.get_hashval()[1][:12]}")
        folder.mkdir(exist_ok=True)
        return folder

    def _run_interface(self, runtime: Any) -> Any:
        # BLAS stays on one thread, as its rounding depends on how it splits work. Our own blocks do not.
        with (
            chdir(self._folder(runtime.cwd)),
            threadpool_limits(1),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", AnalysisWarning)
            outputs = self._run(Given(self.inputs))
        for other in caught:
            if other.category is not AnalysisWarning:
                warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
        own = dict.fromkeys(str(warning.message) for warning in caught if warning.category is AnalysisWarning)
        self._results = {name: value for name, value in outputs.items() if value is not None} | {
            "warnings": list(own)
        }
        return runtime
