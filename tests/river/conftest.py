import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def script():
    return runpy.run_path(Path(__file__).parents[2] / "scripts" / "compare_river.py")
