"""Replay a recording into `streamssm run`, and read the results with plain pyzmq.

    python examples/replay.py [FILE [OPTIONS OF RUN]]

With no file, it replays three simulated tracks.
"""

import subprocess
import sys

import zmq

STREAMSSM = [sys.executable, "-m", "streamssm"]


def results(recording, *options):
    """replay --push--> run --push--> this process, each on a free port of this machine."""
    with zmq.Context() as context, context.socket(zmq.PULL) as reader:
        port = reader.bind_to_random_port("tcp://127.0.0.1")
        ends = ["pull+bind+tcp://127.0.0.1:*", "--to", f"push+tcp://127.0.0.1:{port}", "--end", "--quiet"]
        with subprocess.Popen([*STREAMSSM, "run", *ends, *options], stderr=subprocess.PIPE, text=True) as run:
            said = run.stderr.readline()
            if "listening on" not in said:
                sys.exit(said + run.stderr.read())
            feed = said.split()[-1].replace("pull+bind", "push")
            with subprocess.Popen(
                [*STREAMSSM, "replay", recording, "--to", feed, "--speed", "max"]
            ) as replay:
                try:
                    while reader.poll(60_000) and (
                        result := reader.recv_json()
                    ):  # an empty array marks the end
                        yield result
                    sys.stderr.write(run.communicate(timeout=60)[1])
                    replay.wait(60)
                finally:
                    run.kill()
                    replay.kill()


def main(recording=None, *options):
    if recording is None:
        recording = "tracks.csv"
        options = ("--model", "constant_velocity", "--process-var", "0.1,0.1", "--measurement-var", "25,25")
        subprocess.run(
            [*STREAMSSM, "simulate", *options, "--keys", "3", "--steps", "200", "--to", recording], check=True
        )
    received = list(results(recording, *options))
    print(f"{len(received):,} results; the last is {received[-1]}")


if __name__ == "__main__":
    main(*sys.argv[1:])
