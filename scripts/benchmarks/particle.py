"""The particle filter, beside `particles`, which needs numpy 1 and so an environment of its own."""

import json
import subprocess
from functools import partial
from pathlib import Path

import streamssm as ssm

from . import data
from .environments import python_with
from .timing import Match, Row, SelfTimed, Side, Unavailable

HERE = Path(__file__).resolve().parent


def filters(options, *, count):
    model = data.volatility()
    ys = data.stream(model, options.size(1000))
    request = {name: getattr(model, name) for name in ("mean", "persistence", "process_var")}
    request |= {"ys": ys.ravel().tolist(), "count": count, "cpu_time": options.cpu_time}
    command = [python_with("particles"), "-I", HERE / "particles_peer.py"]

    def ours():
        return [ssm.ParticleFilter(model, count).step_many(ys).log_likelihood[-1]]

    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        if not (version := peer.stdout.readline().strip()):
            raise Unavailable("particles does not start; delete build/particles to install it again")

        def other():
            print(json.dumps(request), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        # The log-likelihoods are Monte Carlo estimates. This allows about seven deviations of their difference.
        tolerance = 5 / (count * len(ys)) ** 0.5
        note = f"particles {version} gives only the log-likelihood, and we give each step's moments too"
        yield Match(Side(ours, count * len(ys)), [SelfTimed(other, count * len(ys))], tolerance, note)


ROWS = [
    Row(
        f"particles-{count}",
        f"Stochastic volatility, {count:,} particles",
        "particles",
        target,
        partial(filters, count=count),
        "ns a particle",
    )
    for count, target in [(1000, 3), (10_000, 1.5)]
]
