"""Throughput and state size of a two-dimensional tracker on Spark's `local[2]`, beside one `streamssm run`.

Spark goes from Parquet to Parquet, and the command from CSV to CSV. Times are elapsed, so the machine must be quiet.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from benchmarks.report import figure, progress, table

import streamssm as ssm

MODEL = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=25)
READING = {"key": "key", "time": "time", "columns": "x,y"}
FULL, SMALL, SMALL_ROWS = 3, 2, 10_000  # batches with a row for each key, and then those with few


def fixes(keys, moment):
    rng = np.random.default_rng(moment)
    x, y = rng.normal(3 * moment, 5, (2, len(keys))).round(2)
    return pa.table(
        {"key": rng.permutation(keys) + 10**8, "time": np.full(len(keys), moment), "x": x, "y": y}
    )


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def on_spark(spark, keys, full, folder):
    (folder / "source").mkdir()
    small = [fixes(np.arange(min(keys, SMALL_ROWS)), FULL + number) for number in range(SMALL)]
    paths = [str(folder / "source" / f"{number}.parquet") for number in range(FULL + SMALL)]
    for rows, path in zip(full + small, paths, strict=True):
        pyarrow.parquet.write_table(rows, path)
        time.sleep(0.02)  # Spark takes the oldest first
    whole = spark.read.parquet(*paths[:FULL])
    stream = (
        spark.readStream.schema(whole.schema).option("maxFilesPerTrigger", 1).parquet(str(folder / "source"))
    )
    job = ssm.spark.filter_frame(stream, ssm.KalmanFilter(MODEL), **READING).writeStream
    job = job.option("checkpointLocation", str(folder / "checkpoint")).trigger(availableNow=True)
    query = job.start(str(folder / "streamed"), format="parquet")
    query.awaitTermination()
    seconds = [it["durationMs"]["triggerExecution"] / 1000 for it in query.recentProgress]
    results = ssm.spark.filter_frame(whole, ssm.KalmanFilter(MODEL), **READING)
    batch = timed(lambda: results.write.parquet(str(folder / "whole")))
    for name, rows in {"streamed": full + small, "whole": full}.items():
        if spark.read.parquet(str(folder / name)).where("rejected IS NULL").count() != sum(map(len, rows)):
            sys.exit(f"rows were lost or rejected in {name}")
    state = spark.read.format("statestore").load(str(folder / "checkpoint"))
    size = state.selectExpr("sum(length(value.groupState.state))").first()[0]
    written = sum(
        it.stat().st_size for it in (folder / "checkpoint" / "state").rglob(f"{FULL + SMALL}.delta")
    )
    return {
        "Stream, a row for each key in a batch, rows/s": keys / statistics.median(seconds[1:FULL]),
        f"Stream, a batch of {SMALL_ROWS:,} rows, s": statistics.median(seconds[FULL : FULL + SMALL]),
        f"Batch, {FULL} rows for each key, rows/s": FULL * keys / batch,
        "State, MB": size / 1e6,
        "Written to the checkpoint by each batch, MB": written / 1e6,
    }


def in_one_process(full, folder):
    pyarrow.csv.write_csv(pa.concat_tables(full), folder / "fixes.csv")
    ssm.save(MODEL, folder / "model.toml")
    command = [
        sys.executable,
        "-m",
        "streamssm",
        "run",
        "fixes.csv",
        "--model=model.toml",
        "--to=results.csv",
    ]
    command += ["--quiet", f"--max-keys={len(full[0])}", *(f"--{name}={it}" for name, it in READING.items())]
    seconds = timed(lambda: subprocess.run(command, cwd=folder, check=True))
    return {"One `streamssm run` on the same rows, rows/s": sum(map(len, full)) / seconds}


def of_each_filter(keys=200, steps=100):
    """The operator alone, on one bucket: a batch with a row for each key, once the windows are full."""
    f = ssm.KalmanFilter(MODEL)
    kinds = {
        "`KalmanFilter`": (f, {}, 100 * keys, 4),
        "the same, with `latlon`": (f, {"columns": None, "latlon": "x,y"}, 100 * keys, 4),
        "`FixedLagSmoother`, lag 10": (ssm.FixedLagSmoother(f, 10), {}, keys, steps),
        "`OnlineEM`": (ssm.OnlineEM(f), {}, keys, steps),
    }
    for name, (kind, options, count, length) in kinds.items():
        operator = ssm.streams.Operator(kind, **READING | options)
        *earlier, last = (fixes(np.arange(count), moment).to_pandas() for moment in range(length))
        for rows in (*earlier, last):
            rows[["x", "y"]] /= 100_000 if "latlon" in options else 1
        state, _ = operator(None, {column: np.concatenate([it[column] for it in earlier]) for column in last})
        seconds = min(timed(lambda: operator(state, last)) for _ in range(3))  # noqa: B023
        yield name, figure(len(state) / count), figure(count / seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, nargs="+", default=[100_000, 1_000_000])
    counts, columns = parser.parse_args().keys, []
    filters = list(of_each_filter())
    spark = ssm.spark.session({"spark.driver.memory": "4g"})
    spark.sparkContext.setLogLevel("ERROR")
    for keys in [SMALL_ROWS, *counts]:  # the first only warms Java up
        progress(f"{keys:,} keys")
        full = [fixes(np.arange(keys), moment) for moment in range(FULL)]
        with tempfile.TemporaryDirectory() as folder:
            columns.append(on_spark(spark, keys, full, Path(folder)) | in_one_process(full, Path(folder)))
        print(columns[-1], file=sys.stderr)
    rows = [[name, *(figure(it[name]) for it in columns[1:])] for name in columns[0]]
    print(table(["", *(f"{keys:,} keys" for keys in counts)], rows), end="\n\n")
    print(table(["Filter", "State, bytes a key", "Rows/s on one core"], filters), flush=True)
    spark.stop()


if __name__ == "__main__":
    main()
