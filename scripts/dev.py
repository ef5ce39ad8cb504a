#!/usr/bin/env python3
"""Set up .venv and compile what has changed, then run one task in it.

python3 scripts/dev.py demo          alarms and a forecast for a real series, River's WaterFlow
python3 scripts/dev.py test [ARGS]   pytest
python3 scripts/dev.py spark [ARGS]  the tests that start Spark, which need Java 17
python3 scripts/dev.py lint          ruff and mypy
python3 scripts/dev.py bench [ARGS]  scripts/benchmark.py
python3 scripts/dev.py docs          the manual as a site, in build/site
python3 scripts/dev.py pictures      draw the manual's pictures again
python3 scripts/dev.py build         only compile
python3 scripts/dev.py setup         only install and compile, for all of test, spark, lint and docs
python3 scripts/dev.py wheel         a wheel in dist/, which on Linux is a manylinux one

These run the tests in a copy under build/, which has an environment of its own:

python3 scripts/dev.py plain [ARGS]           with kernels that use no vector types
python3 scripts/dev.py lowest [ARGS]          with the lowest version of each dependency
python3 scripts/dev.py python VERSION [ARGS]  on another Python, such as 3.13, which must be on PATH
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("streamssm needs Python 3.11 or newer")

import tomllib

ROOT = Path(__file__).resolve().parent.parent
VENV, KERNELS = ROOT / ".venv", ROOT / "streamssm" / "_kernels"
PYTHON = str(VENV / ("Scripts" if os.name == "nt" else "bin") / "python")
PIP = ("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run(*arguments: str) -> None:
    if status := subprocess.call([PYTHON, *arguments], cwd=ROOT):
        sys.exit(status)


def install(extras: list[str]) -> None:
    """Install the requirements that .venv has not been given yet. This compiles nothing."""
    wanted = {*PROJECT["build-system"]["requires"], *PROJECT["project"]["dependencies"]}
    for extra in extras:
        wanted.update(PROJECT["project"]["optional-dependencies"][extra])
    stamp = VENV / "streamssm-requirements"
    present = set(stamp.read_text().splitlines()) if stamp.exists() else set()
    if wanted <= present:
        return
    say(f"Installing {len(wanted - present)} packages into .venv ...")
    if not Path(PYTHON).exists():
        venv.create(VENV, with_pip=True)
    run(*PIP, *sorted(wanted))
    stamp.write_text("\n".join(sorted(wanted | present)))


def build() -> None:
    """Compile the modules whose sources have changed, and point .venv at this folder."""
    sources = [ROOT / "setup.py", *KERNELS.rglob("*.p[xy][dix]"), *KERNELS.rglob("*.h")]
    newest = max(it.stat().st_mtime for it in sources if it.suffix != ".pyi")
    modules = {it.stem for it in KERNELS.glob("*.pyx")} | {"_cython"}
    compiled = {it: it.name.split(".")[0] for it in KERNELS.iterdir() if it.suffix in (".so", ".pyd")}
    stamp, start = ROOT / "build" / "compiled", time.time()
    if set(compiled.values()) != modules or not stamp.exists() or stamp.stat().st_mtime < newest:
        for path in (it for it, name in compiled.items() if name not in modules):
            path.unlink()  # its source is gone, and it would hide the module that took its place
        if stamp.exists():
            say("Compiling the kernels that have changed ...")
        else:
            say(f"Compiling {len(modules)} modules of kernels, once. On two cores this takes about 90 s ...")
        run("setup.py", "--quiet", "build_ext", "--inplace")
        stamp.touch()
        os.utime(stamp, (start, start))
        say(f"Compiled in {time.time() - start:.0f} s.")
    if not any(Path(PYTHON).parent.glob("streamssm*")):
        run(*PIP, "--no-build-isolation", "--no-deps", "--editable", ".")


def demo() -> None:
    """Watch a real series for trouble, with no model, and forecast it."""
    locate = "import river.datasets as sets; print(sets.WaterFlow().path)"
    series = subprocess.check_output([PYTHON, "-c", locate], text=True).strip()
    shutil.copy(series, ROOT / "build" / "flow.csv")

    def command(line: str) -> None:
        print(f"\n$ streamssm {line}", flush=True)
        run("-m", "streamssm", *line.split())

    command("run build/flow.csv --alarms --to build/results.csv")
    with open(ROOT / "build" / "results.csv", encoding="utf-8") as results:
        for row in csv.DictReader(results):
            if row["alarm"] == "true":
                print(f"alarm at {row['time']}: {row['Water flow [l/s]_observed']} l/s")
    command("forecast build/flow.csv --steps 3")


def test(*arguments: str) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core already has a process of tests
    run("-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal", *arguments)


def spark(*arguments: str) -> None:
    run("-m", "pytest", "-q", "-m", "spark", "tests/adapters/test_spark.py", *arguments)


def lint() -> None:
    run("-m", "ruff", "check", ".")
    run("-m", "mypy")


def bench(*arguments: str) -> None:
    run(*PIP, "--no-deps", "trackers")  # it asks for the OpenCV that needs a screen
    run("scripts/benchmark.py", *arguments)


def docs() -> None:
    run("scripts/build_site.py")


def pictures() -> None:
    os.environ["STREAMSSM_PICTURES"] = "1"
    run("-m", "pytest", "-q", "tests/test_manual.py", "-k", "test_page")


def wheel() -> None:
    with tempfile.TemporaryDirectory() as folder:
        say("Building the wheel from a source archive. On two cores this takes about a minute ...")
        run("-m", "build", "--quiet", "--outdir", folder)
        (made,), dist = Path(folder).glob("*.whl"), ROOT / "dist"
        dist.mkdir(exist_ok=True)
        if sys.platform == "linux":
            os.environ["PATH"] = f"{Path(PYTHON).parent}{os.pathsep}{os.environ['PATH']}"  # for patchelf
            run("-m", "auditwheel", "repair", "--strip", "--wheel-dir", str(dist), str(made))
        else:
            say(f"Wrote {shutil.copy(made, dist)}")


def in_a_copy(name: str, arguments: tuple[str, ...], python: str = sys.executable, **variables: str) -> None:
    """The copy keeps its environment and its compiled kernels from one run to the next."""
    copy = ROOT / "build" / "copies" / name
    for path in [*copy.glob("streamssm/**/*.py"), *copy.glob("tests/**/*.py")]:
        path.unlink()  # it may be gone from the original
    left_out = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "*.pyd", "*.so", "build", "dist")
    shutil.copytree(ROOT, copy, ignore=left_out, dirs_exist_ok=True)
    sys.exit(
        subprocess.call([python, "scripts/dev.py", "test", *arguments], cwd=copy, env=os.environ | variables)
    )


def plain(*arguments: str) -> None:
    in_a_copy("plain", arguments, STREAMSSM_PLAIN="1")


def lowest(*arguments: str) -> None:
    extras = PROJECT["project"]["optional-dependencies"]
    declared = PROJECT["project"]["dependencies"] + extras["plot"] + extras["parquet"] + extras["excel"]
    pins = ROOT / "build" / "lowest.txt"
    pins.parent.mkdir(exist_ok=True)
    pins.write_text("\n".join(it.replace(">=", "==") for it in declared))
    in_a_copy("lowest", arguments, PIP_CONSTRAINT=str(pins))


def python(version: str = "3.13", *arguments: str) -> None:
    if (found := shutil.which(f"python{version}")) is None:
        sys.exit(f"python{version} is not on PATH")
    in_a_copy(f"python{version}", arguments, found)


# Each task, and the extras that it needs, or None if it does not use .venv.
TASKS: dict[str, tuple[Callable[..., None], list[str] | None]] = {
    "demo": (demo, []),
    "test": (test, ["test"]),
    "spark": (spark, ["spark", "test"]),
    "lint": (lint, ["lint", "test"]),
    "bench": (bench, ["bench"]),
    "docs": (docs, ["docs", "plot", "spark"]),
    "pictures": (pictures, ["test"]),
    "build": (lambda: None, []),
    "setup": (lambda: None, ["docs", "lint", "plot", "spark", "test"]),
    "wheel": (wheel, ["wheel"]),
    "plain": (plain, None),
    "lowest": (lowest, None),
    "python": (python, None),
}


def main(name: str = "", *arguments: str) -> None:
    if name not in TASKS:
        sys.exit(__doc__)
    task, extras = TASKS[name]
    # Python then compiles just the modules that are imported, once, which is quicker than pip's compiling all.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if extras is not None:
        install(extras)
        if task is not wheel:
            build()
    task(*arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
