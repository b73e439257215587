"""Put finished results under their final names, and take older ones away."""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from .._errors import InputError
from .text import read_json

_MANIFEST = ".nipype-cba-files.json"


def ensure_writable(folder: str | os.PathLike[str]) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"probe")
    except OSError as error:
        raise InputError(
            f"Cannot write in the folder {folder} ({error.strerror}). Choose another, or free space in it."
        ) from None


def _manifest(folder: Path, prefix: str) -> Path:
    return folder / (f".{prefix}{_MANIFEST[1:]}" if prefix else _MANIFEST)


def earlier_results(folder: Path, prefix: str) -> list[Path]:
    """Only what we wrote ourselves is ever removed."""
    manifest = _manifest(folder, prefix)
    names = read_json(manifest).get("files", []) if manifest.exists() else []
    return [folder / Path(name).name for name in names]


def protect_inputs(targets: Iterable[Path], inputs: Iterable[str]) -> None:
    real = {os.path.realpath(path) for path in inputs}
    for target in targets:
        if os.path.realpath(target) in real:
            raise InputError(
                f"{target} is an input, and this run's results would replace it. "
                "Choose another output folder."
            )


def withdraw(folder: Path, prefix: str = "") -> None:
    for path in earlier_results(folder, prefix):
        path.unlink(missing_ok=True)
    _manifest(folder, prefix).unlink(missing_ok=True)


def publish(files: Mapping[str, str], folder: Path, prefix: str = "") -> None:
    """Copy ``files`` (final name to source) into ``folder``: all of them, or none."""
    folder.mkdir(parents=True, exist_ok=True)
    staging = folder / f".{prefix}incomplete"
    shutil.rmtree(staging, ignore_errors=True)
    try:
        staging.mkdir()
        for name, source in files.items():
            shutil.copyfile(source, staging / name)
        (staging / _MANIFEST).write_text(json.dumps({"files": list(files)}))
        withdraw(folder, prefix)
        os.replace(staging / _MANIFEST, _manifest(folder, prefix))
        for name in files:
            os.replace(staging / name, folder / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def replace_text(path: Path, text: str) -> None:
    """Write a file that concurrent jobs may also be writing."""
    partial = path.with_name(f".{path.name}.{os.urandom(6).hex()}")
    try:
        partial.write_text(text, encoding="utf-8")
        os.replace(partial, path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
