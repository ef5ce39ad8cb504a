import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=2000)
settings.load_profile(os.environ.get("STREAMSSM_HYPOTHESIS", "quick"))


def pytest_collection_finish():
    gc.freeze()  # or every collection walks all the libraries and test items


@pytest.fixture(scope="session")
def recordings():
    folder = os.environ.get("STREAMSSM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("STREAMSSM_DATA does not name the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def nile():
    import statsmodels.datasets.nile

    return statsmodels.datasets.nile.load().data["volume"].to_numpy()


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs `streamssm` in an empty folder."""
    from support.command import Finished

    from streamssm.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capfd.readouterr()
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as end:
            status = end.code
        return Finished(status, *capfd.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
