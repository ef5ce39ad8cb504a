#!/usr/bin/env python3
"""Feed our readers with input that a coverage-guided fuzzer makes up. It needs Linux and `pip install atheris`.

With --sanitize, which needs clang, it builds a copy of the kernels in build/fuzz under AddressSanitizer, and the
fuzzer sees their branches too. Inputs that show a fault are kept in build/fuzz/findings, and --again runs one.
"""

import argparse
import importlib
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "build/fuzz"
TARGETS = {
    "checkpoint": "stored",
    "ack": "frames",
    **dict.fromkeys(["numbers", "iso_times", "epochs", "rows", "messages", "csv_lines"], "text"),
}
_NOTABLE = re.compile(r"^(?:SUMMARY|\w[\w.]*(?:Error|Exception)\b|.*Test unit written to).*", re.MULTILINE)


def build_sanitized() -> dict[str, str]:
    """The environment in which Python uses that build."""
    import atheris

    shutil.copytree(
        ROOT / "streamssm",
        WORK / "streamssm",
        ignore=shutil.ignore_patterns("*.so", "*.pyc"),
        dirs_exist_ok=True,
    )
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy2(ROOT / name, WORK)
    # The runtime comes with atheris, so the modules are linked without one.
    compiler = {"CC": "clang -fsanitize=address,fuzzer-no-link -w", "LDSHARED": "cc -shared"}
    build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
    subprocess.run(build, cwd=WORK, env=os.environ | compiler, check=True)
    return {
        "LD_PRELOAD": str(Path(atheris.path(), "asan_with_fuzzer.so")),
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1:quarantine_size_mb=16:malloc_context_size=2",
        "PYTHONMALLOC": "malloc",  # Python's own allocator would hide an overrun within its pools
    }


def supervise(target: str, seconds: float, environment: dict[str, str]) -> int:
    """The fuzzer stops at a fault, so it is started again until the time is up. Returns the number of faults."""
    corpus, findings = WORK / "corpus" / target, WORK / "findings"
    for folder in (corpus, findings):
        folder.mkdir(parents=True, exist_ok=True)
    deadline, inputs, faults, edges = time.monotonic() + seconds, 0, 0, 0
    while (left := int(deadline - time.monotonic())) > 1:
        options = [
            f"-max_total_time={left}",
            f"-artifact_prefix={findings}/{target}-",
            "-print_final_stats=1",
        ]
        done = subprocess.run(
            [sys.executable, __file__, "--worker", target, str(corpus), "-timeout=120", *options],
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
        )
        log = done.stdout + done.stderr
        counts = re.findall(r"number_of_executed_units: (\d+)", log) or re.findall(
            r"^#(\d+)", log, re.MULTILINE
        )
        if not counts:
            sys.exit(f"the fuzzer did not start:\n{log[-3000:]}")
        inputs, edges = inputs + int(counts[-1]), max(edges, *map(int, re.findall(r"cov: (\d+)", log)), 0)
        if done.returncode:
            faults += 1
            print(*(line[:300] for line in _NOTABLE.findall(log)), sep="\n", flush=True)
            if "INITED" not in log:  # the fault is in the corpus, and would only come again
                break
    print(f"{target}: {inputs:,} inputs in {seconds:g} s, {edges:,} edges, {faults} faults", flush=True)
    return faults


def work(target: str, place: str, *options: str) -> None:
    """`place` is the folder of the corpus, or one input."""
    import atheris

    watched = {
        "stored": ["streamssm.storage", "streamssm.models"],
        "frames": ["streamssm.streams"],
        "text": [],
    }
    module = importlib.import_module(f"fuzzing.{TARGETS[target]}")
    prefixes = tuple(watched[TARGETS[target]])
    for name, loaded in list(sys.modules.items()):
        if name.startswith(prefixes) or loaded is module:
            _instrument(loaded, name)
    if os.path.isdir(place):
        for number, seed in enumerate(module.seeds(target)):
            Path(place, f"seed-{number}").write_bytes(seed)
    mutator = {"custom_mutator": module.mutate} if hasattr(module, "mutate") else {}
    atheris.Setup([sys.argv[0], place, *options], getattr(module, target), **mutator)
    atheris.Fuzz()


def _instrument(owner: object, module: str) -> None:
    import atheris

    for member in list(vars(owner).values()):
        if getattr(member, "__module__", None) == module:
            if isinstance(member, type):
                _instrument(member, module)
            elif type(member) is type(work):
                atheris.instrument_func(member)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(TARGETS)}; default: all")
    parser.add_argument("--seconds", type=float, default=600, help="for each target")
    parser.add_argument("--sanitize", action="store_true")
    parser.add_argument("--again", metavar="FILE", help="run the target on this input alone")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"there is no target {min(unknown)}")
    if options.again and len(options.targets) != 1:
        parser.error("--again needs one target")
    environment = os.environ | (build_sanitized() if options.sanitize else {})
    path = [WORK if options.sanitize else ROOT, *filter(None, [os.environ.get("PYTHONPATH")])]
    environment["PYTHONPATH"] = os.pathsep.join(map(str, path))
    if options.again:
        again = [sys.executable, __file__, "--worker", *options.targets, options.again, "-timeout=120"]
        return subprocess.run(again, env=environment).returncode
    return bool(sum(supervise(target, options.seconds, environment) for target in options.targets or TARGETS))


if __name__ == "__main__":
    sys.exit(work(*sys.argv[2:]) if sys.argv[1:2] == ["--worker"] else main())
