"""Runs in build/particles. It gives its version, and then for each line of JSON, the seconds and result of a run."""

import json
import sys
import time
from importlib import metadata

import numpy as np
import particles
from particles import state_space_models

print(metadata.version("particles"), flush=True)
np.random.seed(0)  # noqa: NPY002
for line in sys.stdin:
    request = json.loads(line)
    model = state_space_models.StochVol(
        mu=request["mean"], rho=request["persistence"], sigma=request["process_var"] ** 0.5
    )
    bootstrap = state_space_models.Bootstrap(ssm=model, data=np.array(request["ys"]))
    clock = time.process_time if request["cpu_time"] else time.perf_counter
    start = clock()
    run = particles.SMC(fk=bootstrap, N=request["count"], resampling="systematic", ESSrmin=0.5, collect="off")
    run.run()
    print(json.dumps([clock() - start, [run.logLt]]), flush=True)
