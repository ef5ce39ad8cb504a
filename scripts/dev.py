#!/usr/bin/env python3
"""Set up .venv if need be, then run the demo, the tests or the linters in it.

python3 scripts/dev.py demo          the main job on River's WaterFlow series
python3 scripts/dev.py test [ARGS]   pytest
python3 scripts/dev.py spark [ARGS]  the tests that start Spark, which need Java 17
python3 scripts/dev.py setup         only install, for all of test, spark and lint at once
python3 scripts/dev.py lint          ruff and mypy
python3 scripts/dev.py bench [ARGS]  scripts/benchmark.py
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts" if os.name == "nt" else "bin") / "python")
EXTRAS = {
    "demo": "",
    "test": "test",
    "lint": "lint,test",
    "bench": "bench",
    "spark": "spark,test",
    "setup": "lint,spark,test",
}


def run(*arguments: str) -> None:
    if status := subprocess.call([PYTHON, *arguments], cwd=ROOT):
        sys.exit(status)


def install(extras: set[str]) -> None:
    """Install again only for a new extra, or when something that the build reads has changed."""
    kernels = [
        it for it in (ROOT / "streamssm" / "_kernels").iterdir() if it.suffix in (".pyx", ".pxd", ".h")
    ]
    sources = [ROOT / "pyproject.toml", ROOT / "setup.py", *sorted(kernels)]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    stamp = VENV / "streamssm-installed"
    built, *present = stamp.read_text().split() if stamp.exists() else [""]
    if built == digest.hexdigest() and extras <= set(present):
        return
    if not Path(PYTHON).exists():
        venv.create(VENV, with_pip=True)
    wanted = sorted(extras | set(present))
    print("Installing streamssm into .venv and compiling its kernels ...", file=sys.stderr, flush=True)
    target = f".[{','.join(wanted)}]" if wanted else "."
    run("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target)
    stamp.write_text(" ".join([digest.hexdigest(), *wanted]))


def demo() -> None:
    locate = "import river.datasets as sets; print(sets.WaterFlow().path)"
    series = subprocess.check_output([PYTHON, "-c", locate], text=True).strip()
    results = Path("build", "water_flow.csv")
    (ROOT / results).parent.mkdir(exist_ok=True)
    print(f"$ streamssm run {Path(series).name} --to {results}", flush=True)
    run("-m", "streamssm", "run", series, "--to", str(results))
    lines = (ROOT / results).read_text().splitlines()
    print(*lines[:1], "...", *lines[-3:], sep="\n")


def main(command: str = "", *rest: str) -> None:
    if command not in EXTRAS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("streamssm needs Python 3.11 or newer")
    install(set(filter(None, EXTRAS[command].split(","))))
    if command == "demo":
        demo()
    elif command == "test":
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core already has a process of tests
        run("-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal", *rest)
    elif command == "spark":
        run("-m", "pytest", "-q", "-m", "spark", "tests/adapters/test_spark.py", *rest)
    elif command == "lint":
        run("-m", "ruff", "check", ".")
        run("-m", "mypy")
    elif command == "bench":
        run("scripts/benchmark.py", *rest)


if __name__ == "__main__":
    main(*sys.argv[1:])
