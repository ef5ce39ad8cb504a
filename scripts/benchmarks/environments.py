"""An environment apart, for a peer that needs older versions of our own dependencies."""

import os
import subprocess
import venv
from pathlib import Path

from .report import progress
from .timing import Unavailable


def python_with(package: str) -> Path:
    """The Python of build/PACKAGE, into which the package is installed on first use."""
    folder = Path(__file__).resolve().parents[2] / "build" / package
    python, stamp = folder / ("Scripts" if os.name == "nt" else "bin") / "python", folder / "installed"
    if not stamp.exists():
        progress(f"installing {package} in build/{package}")
        try:
            venv.create(folder, with_pip=True)
            subprocess.run([python, "-I", "-m", "pip", "install", package], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            raise Unavailable(f"pip could not install {package} in build/{package}") from None
        stamp.touch()
    return python
