import os
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from samples import Study, write_group
from threadpoolctl import threadpool_limits

from nipype_cba.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout that holds public data and the SLURM wrapper."""
    folder = Path(os.environ.get("NIPYPE_CBA_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no public test data in {folder}")
    return folder


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    threadpool_limits(1)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path / "study")


@pytest.fixture
def maps(tmp_path):
    return write_group(tmp_path / "maps")


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, checks its status, and returns what it printed."""

    def run(*arguments, status=0, report=False):
        words = [
            str(word)
            for argument in arguments
            for word in (argument if isinstance(argument, list) else [argument])
        ]
        words += [] if "--plugin" in words else ["--plugin", "Linear", "--n-procs", "1"]
        try:
            returned = main(words + ([] if report else ["--no-report"]))
        except SystemExit as stop:
            returned = stop.code
        text = "".join(capsys.readouterr())
        assert returned == status, text
        assert "Traceback" not in text
        assert not re.search(r"\{[a-z_]+[\[.}]", text), "an unfilled placeholder"
        return text

    return run
