#!/usr/bin/env python3
"""Push messages through `streamssm run` into a reader that cannot keep up, and watch the memory of `run`."""

import argparse
import os
import subprocess
import sys
import threading
import time

import zmq

KEYS = 1000
MODEL = ["--model", "local_level", "--process-var", "1", "--measurement-var", "4"]


def feed(socket: zmq.Socket, count: int) -> None:
    for number in range(count):
        socket.send(b'{"key":"k%d","time":%d,"x":%d}' % (number % KEYS, number, number % 7))


def resident_megabytes(process: subprocess.Popen) -> float:
    if os.path.exists(status := f"/proc/{process.pid}/status"):  # Linux, where ps may not be installed
        with open(status) as lines:
            return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) / 1024
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process.pid)])) / 1024


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=1_000_000)
    count = parser.parse_args().messages
    context = zmq.Context()
    feeder, reader = context.socket(zmq.PUSH), context.socket(zmq.PULL)
    feeder.linger = reader.linger = 0
    reader.rcvtimeo = 60_000
    source, sink = (socket.bind("tcp://127.0.0.1:*").addr for socket in (feeder, reader))
    command = [
        sys.executable,
        "-m",
        "streamssm",
        "run",
        f"pull+{source}",
        "--to",
        f"push+{sink}",
        *MODEL,
        "--quiet",
    ]
    arrived, sizes = 0, []
    with subprocess.Popen(command) as run:
        try:
            threading.Thread(target=feed, args=(feeder, count), daemon=True).start()
            for number in range(count):
                arrived += reader.recv_json()["time"] == number
                if number % 1000 == 999:
                    time.sleep(0.02)
                    sizes.append(resident_megabytes(run))
        finally:
            run.kill()
    early, peak = max(sizes[: len(sizes) // 4]), max(sizes)
    print(f"{arrived:,} of {count:,} results arrived in order")
    print(f"run held at most {early:.1f} MB in the first quarter, and {peak:.1f} MB in all")
    return 0 if arrived == count and peak < 1.1 * early else 1


if __name__ == "__main__":
    sys.exit(main())
