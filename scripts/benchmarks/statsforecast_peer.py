"""Runs in build/statsforecast. It gives its version, and then for each line of JSON, the seconds and the forecasts."""

import json
import sys
import time
from importlib import metadata

import numpy as np
from statsforecast import models

print(metadata.version("statsforecast"), flush=True)
for line in sys.stdin:
    request = json.loads(line)
    clock = time.process_time if request["cpu_time"] else time.perf_counter
    start, found = clock(), []
    for ys in request["series"]:
        model = getattr(models, request["model"])(season_length=request["season"])
        forecast = model.forecast(np.array(ys, dtype=float), request["steps"], level=[95])
        found.append([np.asarray(forecast[name]).tolist() for name in ("mean", "lo-95", "hi-95")])
    print(json.dumps([clock() - start, found]), flush=True)
