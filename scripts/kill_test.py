#!/usr/bin/env python3
"""Kill `streamssm run` at random moments, and compare what comes out with an uninterrupted run.

It runs with --key, --lag, --learn and --reorder, from file to file and then between `replay` and `record`
over ack, where now and then one of those two is killed as well.
"""

import argparse
import contextlib
import math
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "streamssm"]
MODEL = ["--model", "constant_velocity", "--process-var", "0.5,0.5", "--measurement-var", "4,4"]
OPTIONS = [*MODEL, "--key", "key", "--time", "time", "--lag", "5", "--learn", "--reorder", "2", "--quiet"]
OFTEN = ["--checkpoint-every", "0.02"]
PATIENCE = 120  # seconds from one kill to the next


class Restarted:
    """A command that is started again whenever it is killed."""

    def __init__(self, folder: Path, *arguments: str) -> None:
        self._folder, self._arguments = folder, arguments
        self._start()

    def _start(self) -> None:
        with open(self._folder / "log", "a") as log:
            self.process = subprocess.Popen([*COMMAND, *self._arguments], cwd=self._folder, stderr=log)

    def kill(self) -> bool:
        """False if it had already finished."""
        self.close()
        if self.process.returncode != -signal.SIGKILL:
            return self.running()
        self._start()
        return True

    def running(self) -> bool:
        """Exits if it has failed, since the others would wait for it for ever."""
        if status := self.process.poll():
            log = (self._folder / "log").read_text()[-2000:]
            sys.exit(f"streamssm {self._arguments[0]} failed with status {status}:\n{log}")
        return status is None

    def close(self) -> None:
        self.process.kill()
        self.process.wait()


def harass(
    run: Restarted, others: list[Restarted], output: Path, size: int, kills: int, rng: random.Random
) -> int:
    """Each kill comes a moment after the output has reached a random length, or else during the start."""

    def wait(length: float) -> None:
        deadline = time.monotonic() + PATIENCE
        while sum(each.running() for each in (run, *others)):  # `any` would not check them all
            if output.exists() and output.stat().st_size >= length:
                return
            if time.monotonic() > deadline:
                sys.exit(f"stuck for {PATIENCE} s:\n{(output.parent / 'log').read_text()[-2000:]}")
            time.sleep(0.002)

    done = 0
    for length in sorted(rng.uniform(0, 0.9 * size) for _ in range(kills)):
        wait(length)
        time.sleep(rng.uniform(0, rng.choice([0.005, 0.05, 0.6])))
        done += run.kill()
        if others and rng.random() < 0.4:
            rng.choice(others).kill()
    wait(math.inf)
    return done


def trial(folder: Path, network: bool, kills: int, rng: random.Random) -> bool:
    expected = (folder / "expected.jsonl").read_bytes()
    output = folder / f"{'ack' if network else 'file'}.jsonl"
    ends = ["ack+ipc://in", "--to", "ack+bind+ipc://out"] if network else ["input.csv", "--to", output.name]
    with contextlib.ExitStack() as running:

        def start(*arguments: str) -> Restarted:
            return running.enter_context(contextlib.closing(Restarted(folder, *arguments)))

        run = start("run", *ends, *OPTIONS, "--checkpoint", f"{output.stem}.checkpoint", *OFTEN)
        others = []
        if network:
            others.append(start("replay", "input.csv", "--to", "ack+bind+ipc://in", "--speed", "max"))
            others.append(start("record", "ack+ipc://out", "--to", output.name, "--no-arrivals", *OFTEN))
        done = harass(run, others, output, len(expected), kills, rng)
    ours, theirs = output.read_bytes().splitlines(), expected.splitlines()
    same = output.read_bytes() == expected
    print(
        f"{'over ack' if network else 'file to file'}: {done} kills, {len(ours):,} results, "
        f"{len(set(theirs) - set(ours))} lost, {len(ours) - len(set(ours))} repeated, "
        f"{'identical' if same else 'DIFFERENT'} bytes"
    )
    return same and done > 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--steps", type=int, default=20_000, help="for each of 20 keys")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        draws = ["--steps", str(options.steps), "--keys", "20", "--seed", str(options.seed)]
        subprocess.run([*COMMAND, "simulate", *MODEL, *draws, "--to", "input.csv"], cwd=folder, check=True)
        subprocess.run(
            [*COMMAND, "run", "input.csv", *OPTIONS, "--to", "expected.jsonl"], cwd=folder, check=True
        )
        rng = random.Random(options.seed)
        passed = [trial(Path(folder), network, options.kills, rng) for network in (False, True)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
