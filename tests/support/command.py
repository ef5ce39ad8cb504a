"""Running the command, in this process for speed or in its own."""

import csv
import io
import select
import subprocess
import sys
from dataclasses import dataclass

COMMAND = [sys.executable, "-m", "streamssm"]
LEVEL = ["--model", "local_level", "--process-var", "0.5", "--measurement-var", "2"]


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out, newline="")))

    def column(self, name):
        return [float(row[name] or "nan") for row in self.rows]


def start(*arguments, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | options)


def next_line(stream, timeout=60):
    assert select.select([stream], [], [], timeout)[0], "no line came"
    return stream.readline().decode()


def peak_memory(*arguments):
    """The command's largest resident size, in bytes. It inherits its parent's, so a small one starts it."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    size = int(subprocess.check_output([sys.executable, "-c", script, *COMMAND, *map(str, arguments)]))
    return size if sys.platform == "darwin" else size * 1024
