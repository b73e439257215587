"""Named arrays in a versioned ``.npz`` file: what nodes hand to each other."""

import json
import os
import zipfile
from typing import Any

import numpy as np

from .._errors import InputError
from .paths import readable

FORMAT_VERSION = 1


def save(path: str, kind: str, arrays: dict[str, Any], **about: Any) -> str:
    header = json.dumps({"kind": kind, "format_version": FORMAT_VERSION, **about})
    np.savez(path, about=np.array(header), **arrays)
    return os.path.abspath(path)


def load(path: str, kind: str, *, prefix: str = "") -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays whose names begin with ``prefix``, and what was said about them."""
    header = about(path, kind)
    with np.load(path, allow_pickle=False) as archive:
        names = [name for name in archive.files if name != "about" and name.startswith(prefix)]
        return {name: archive[name] for name in names}, header


def about(path: str, kind: str) -> dict[str, Any]:
    try:
        with np.load(readable(path), allow_pickle=False) as archive:
            header = json.loads(str(archive["about"]))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, OSError, zipfile.BadZipFile):
        header = {}
    if header.get("kind") != kind:
        raise InputError(f"{path} is not a {kind} file of nipype-cba. Connect the output that makes one.")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a later nipype-cba. Upgrade to read it.")
    return header
