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
