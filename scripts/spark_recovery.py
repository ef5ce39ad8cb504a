"""Spark against `streamssm run` and `streamssm fit` on an AIS recording, while processes are killed.

Under each master, a streaming job is killed in the middle of a batch, and another goes on from its checkpoint.
That one then filters the recording as a batch, and fits a model. Where the executors are processes, one of them
is killed during each of the three. Results must be the same bits, and the fit must agree to 1e-8.
It needs the extra `spark`, Java and `ps`.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyspark

import streamssm as ssm

MASTERS = ["local[2]", "local-cluster[2,1,1024]"]
SETTINGS = {
    "spark.sql.adaptive.coalescePartitions.enabled": "false",  # or so few rows make one task
    "spark.sql.session.timeZone": "UTC",
    "spark.ui.liveUpdate.period": "0",  # or short tasks come and go unseen by `losing_an_executor`
}
SCHEMA = (
    "Time timestamp, MMSI long, Latitude_degrees double, Longitude_degrees double, COG double, SOG double"
)
READING = {"key": "MMSI", "time": "Time", "latlon": "Latitude_degrees,Longitude_degrees"}
MODEL = ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=25)
GATED = ssm.KalmanFilter(MODEL, gate=0.9999)
# For each: the options of the command, and the same as a filter and a time to live.
JOBS = {
    "filter": ("--gate 0.9999", GATED, None),
    "learning smoother": (
        "--gate 0.9999 --learn --lag 5 --ttl 300",
        ssm.FixedLagSmoother(ssm.OnlineEM(GATED), 5),
        300,
    ),
}
PIECES, BUCKETS, ITERATIONS, TOLERANCE, PATIENCE = 8, 8, 10, 1e-8, 600


def prepare(recording, folder):
    """What the command gives, and the recording as a folder of files that ends with a call to flush."""
    shared = [f"--{name}={value}" for name, value in READING.items()]
    shared += ["--model=constant_velocity", "--process-var=0.01", "--measurement-var=25", "--quiet"]

    def command(verb, source, options, target):
        arguments = [verb, source, *shared, *options.split(), "--to", folder / target]
        subprocess.run([sys.executable, "-m", "streamssm", *arguments], check=True)

    for name, (options, _, _) in JOBS.items():
        command("run", recording, options, f"{name}.csv")
    header, *lines = recording.read_text().splitlines()
    # The one wild fix, far to the east, would outweigh all the others in a fit, and so hide their errors.
    (folder / "west.csv").write_text(
        "\n".join([header, *(it for it in lines if float(it.split(",")[3]) < 0)])
    )
    command("fit", folder / "west.csv", f"--method em --max-iter {ITERATIONS} --tol 0", "fitted.toml")
    (folder / "source").mkdir()
    for number, piece in enumerate(np.array_split([*lines, ",-1,,,,"], PIECES)):
        path = folder / "source" / f"{number}.csv"
        path.write_text("\n".join(piece) + "\n")
        os.utime(path, (time.time() - PIECES + number,) * 2)  # Spark takes the oldest first


def descendants(root):
    """The command line of each process below this one, by its id."""
    listing = subprocess.check_output(["ps", "-Aww", "-o", "pid=,ppid=,args="], text=True)
    processes = [line.split(None, 2) for line in listing.splitlines()]
    found = {}
    while more := {
        int(it[0]): it[-1] for it in processes if int(it[1]) in (root, *found) and int(it[0]) not in found
    }:
        found |= more
    return found


def kill_all(process):
    for pid in [process.pid, *descendants(process.pid)] if process.poll() is None else []:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.wait()


def require(condition, complaint):
    if not condition:
        sys.exit(f"FAILED: {complaint}")


def say(text):
    print(f"  {text}", flush=True)


def batches(work, log):
    """How many batches each streaming query has begun ("offsets") or finished ("commits")."""
    return [len(list((work / name / "checkpoint" / log).glob("[0-9]*"))) for name in JOBS]


@contextlib.contextmanager
def losing_an_executor(spark, ready=lambda: True):
    """An executor is killed once `ready`, while every core has a task."""
    if "cluster" not in spark.sparkContext.master:
        yield
        return
    while len(spark.sparkContext._jsc.sc().statusTracker().getExecutorInfos()) < 3:  # the driver is one
        time.sleep(0.1)
    tracker, over = spark.sparkContext.statusTracker(), threading.Event()

    def strike():
        while not over.wait(0.01):
            stages = filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds()))
            if ready() and sum(it.numActiveTasks for it in stages) >= 2:
                pid = min(pid for pid, line in descendants(os.getpid()).items() if "ExecutorBackend" in line)
                os.kill(pid, signal.SIGKILL)
                return pid
        return None

    with ThreadPoolExecutor() as pool:
        killed = pool.submit(strike)
        try:
            yield
        finally:
            over.set()
    require(killed.result(), "the work ended before an executor could be killed")
    say(f"killed the executor with process id {killed.result()}")


def compare(what, results, path):
    ours = results.toArrow().to_pandas()
    theirs = pd.read_csv(path, dtype=str)
    require(len(ours) == len(theirs), f"{what}: {len(ours):,} results instead of {len(theirs):,}")
    require(list(ours) == [*theirs, "late", "rejected"], f"{what}: the columns are {list(ours)}")
    require(ours["rejected"].isna().all(), f"{what}: rows were rejected")
    ours["time"] = ours["time"].dt.tz_convert(None)
    theirs["time"] = pd.to_datetime(theirs["time"], format="ISO8601")
    theirs["outlier"] = theirs["outlier"] == "true"
    numbers = [name for name in theirs if name not in ("time", "outlier")]
    theirs[numbers] = theirs[numbers].map(float)
    ours[numbers] = ours[numbers].astype(float).replace([np.inf, -np.inf], np.nan)  # both are empty cells
    ours, theirs = (it.sort_values(["key", "time", "step"]) for it in (ours, theirs))
    for name in theirs:
        require(
            np.array_equal(ours[name], theirs[name], equal_nan=name in numbers), f"{what}: {name} differs"
        )
    say(f"{what}: {len(ours):,} results, identical to those of streamssm run")


def drive(spark, folder, work):
    """The Spark application."""

    def filtered(rows, name):
        _, f, ttl = JOBS[name]
        rows = rows.selectExpr("*", "MMSI = -1 AS end")
        return ssm.spark.filter_frame(rows, f, **READING, ttl=ttl, flush="end", buckets=BUCKETS)

    def start(name):
        stream = spark.readStream.schema(SCHEMA).option("maxFilesPerTrigger", 1).csv(str(folder / "source"))
        job = filtered(stream, name).writeStream.option("checkpointLocation", str(work / name / "checkpoint"))
        return job.trigger(availableNow=True).start(str(work / name / "results"), format="parquet")

    with losing_an_executor(spark, lambda: max(batches(work, "commits")) >= PIECES - 3):
        for query in list(map(start, JOBS)):
            query.awaitTermination()
    for name in JOBS:
        compare(f"stream, {name}", spark.read.parquet(str(work / name / "results")), folder / f"{name}.csv")

    rows = spark.read.csv(str(folder / "source"), SCHEMA)
    with losing_an_executor(spark):
        for name in JOBS:
            compare(f"batch, {name}", filtered(rows, name), folder / f"{name}.csv")

    done = []
    with losing_an_executor(spark, lambda: len(done) >= 2):
        options = {"max_iter": ITERATIONS, "tol": 0, "progress": lambda *report: done.append(report)}
        ours = ssm.spark.fit(
            rows.where("Longitude_degrees < 0"), MODEL, **READING, buckets=BUCKETS, **options
        ).model
    theirs = ssm.load(folder / "fitted.toml")
    error = max(
        np.max(np.abs(getattr(ours, it) / getattr(theirs, it) - 1))
        for it in ("process_var", "measurement_var")
    )
    require(error <= TOLERANCE, f"the fit is {ours!r}, and not {theirs!r}")
    say(f"fit: after {len(done)} iterations, within {error:.1e} of streamssm fit")


def check(recording, master, folder):
    print(master, flush=True)
    work = Path(tempfile.mkdtemp(dir=folder))
    # The workers of a local cluster write into Spark's home, so they get one of their own.
    (work / "home").mkdir()
    for part in ("bin", "jars", "python"):
        (work / "home" / part).symlink_to(Path(pyspark.__file__).parent / part)
    (work / "home" / "RELEASE").touch()
    environment = os.environ | {"SPARK_HOME": str(work / "home"), "SPARK_LOCAL_DIRS": str(work)}
    environment |= {"SPARK_SCALA_VERSION": "2.13", "PYTHONWARNINGS": "ignore::FutureWarning"}
    arguments = [sys.executable, __file__, recording, "--master", master, "--drive", work]

    @contextlib.contextmanager
    def application():
        with (work / "log").open("w") as log:
            process = subprocess.Popen(arguments, env=environment, stdin=subprocess.DEVNULL, stderr=log)
        try:
            yield process
        except BaseException:
            print((work / "log").read_text()[-5000:], file=sys.stderr)
            raise
        finally:
            kill_all(process)

    with application() as process:
        deadline = time.monotonic() + PATIENCE
        while min(batches(work, "commits")) < 2 or batches(work, "offsets") == batches(work, "commits"):
            require(process.poll() is None and time.monotonic() < deadline, "the job did not get going")
            time.sleep(0.05)
        time.sleep(0.3)
    begun, finished = batches(work, "offsets"), batches(work, "commits")
    require(begun != finished and max(finished) < PIECES, "the kill missed the middle of a batch")
    say(f"killed the job, with {finished} batches finished and {begun} begun, of {PIECES}")
    with application() as process:
        require(process.wait(PATIENCE) == 0, "the restarted job failed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path, help="SolentAIS_20160112_130211.csv, from Stone Soup's demos")
    parser.add_argument("--master", choices=MASTERS, help="default: both")
    parser.add_argument("--drive", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.drive:
        with ssm.spark.session({"spark.master": options.master, **SETTINGS}) as spark:
            drive(spark, options.drive.parent, options.drive)
        return
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))  # so that no Java is left running
    with tempfile.TemporaryDirectory() as folder:
        prepare(options.recording, Path(folder))
        for master in [options.master] if options.master else MASTERS:
            check(options.recording, master, Path(folder))
    print("passed")


if __name__ == "__main__":
    main()
