"""The command in a process of its own: pipes, signals, terminals and memory."""

import os
import pty
import signal
import subprocess
import sys

import pytest
from support.command import LEVEL, next_line, peak_memory, start


@pytest.mark.parametrize(
    ("head", "line"),
    [("t,x\n", "{0},{0}\n"), ("", '{{"t": {0}, "x": {0}}}\n'), ("", "{0}\n"), ("t;x\r", "{0};{0}\r")],
)
def test_each_result_comes_as_its_line_arrives(head, line):
    with start("run", "-", *LEVEL, "--format", "jsonl") as process:
        process.stdin.write(head.encode())
        for step in range(3):
            process.stdin.write(line.format(step).encode())
            assert f'"step":{step}' in next_line(process.stdout)
        process.stdin.close()
        assert process.wait(60) == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_releases_what_is_held_and_ends_cleanly(number):
    with start("run", "-", *LEVEL, "--reorder", 5, "--format", "jsonl") as process:
        process.stdin.write(b"t,x\n0,1\n10,2\n")
        assert '"time":0' in next_line(process.stdout)
        process.send_signal(number)
        assert process.wait(60) == 0
        assert b'"time":10' in process.stdout.read()
        assert b"2 results" in process.stderr.read()


def test_a_closed_pipe_ends_both_commands_quietly():
    with (
        start("simulate", *LEVEL, "--steps", 10**12) as first,
        start("run", "-", *LEVEL, "--quiet", stdin=first.stdout) as second,
    ):
        first.stdout.close()
        next_line(second.stdout)
        second.stdout.close()
        assert (second.wait(60), first.wait(60)) == (0, 0)
        assert first.stderr.read() + second.stderr.read() == b""


def test_a_redirected_input_is_not_overwritten_either(write):
    path = write("x\n1\n")
    with path.open() as file, start("run", "-", *LEVEL, "--to", path, stdin=file) as process:
        assert process.wait(60) == 2
    assert path.read_text() == "x\n1\n"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is always full")
def test_a_full_disk_is_an_error_with_no_traceback(command, write):
    run = command("run", write("x\n1\n"), *LEVEL, "--to", "/dev/full")
    assert (run.status, "cannot write /dev/full: No space left" in run.err) == (1, True)


def test_a_terminal_shows_progress():
    ours, theirs = pty.openpty()
    with start(
        "run", "-", *LEVEL, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    ) as process:
        os.close(theirs)
        process.stdin.write(b"x\n1\n2\n")
        with open(ours, "rb", 0) as terminal:
            seen = b""
            while b"2 rows, " not in seen:
                seen += terminal.read(1000)
            process.stdin.close()
            assert process.wait(60) == 0


def test_a_file_ten_times_as_long_takes_no_more_memory(command):
    peaks = []
    for steps in (1000, 10_000):
        command("simulate", *LEVEL, "--steps", steps, "--keys", 100, "--to", "sim.csv")
        peaks.append(peak_memory("run", "sim.csv", *LEVEL, "--to", os.devnull))
    assert peaks[1] < 1.05 * peaks[0]


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, streamssm; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"scipy", "river", "zmq", "rich", "msgspec", "pandas", "matplotlib", "numpy.random"}
