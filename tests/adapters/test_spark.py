"""The Spark adapter. `scripts/dev.py spark` runs the tests that are marked, which share one session.

The others need neither Java nor pyspark. `scripts/spark_recovery.py` kills jobs and executors.
"""

import datetime
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import streamssm as ssm

MODEL = ssm.constant_velocity(process_var=0.5, measurement_var=4)
NAMES = {"key": "id", "time": "t", "columns": "x"}
SCHEMA = "id long, t timestamp, x double"
START = datetime.datetime(2023, 10, 29, 0, 59, 45, tzinfo=datetime.UTC)  # London's clocks go back at 01:00
TRACKS = {2**60 + n: ssm.sample(MODEL, 10, dt=3, seed=n)[1][:, 0].tolist() for n in range(6)}
TRACKS[2**60][4] = None
ROWS = [
    (key, START + datetime.timedelta(seconds=3 * t), ys[t]) for t in range(10) for key, ys in TRACKS.items()
]


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)


def test_spark_is_not_imported_until_it_is_asked_for():
    code = "import sys, streamssm.streams as s; s.Operator; print({'pyspark', 'pyarrow'} & set(sys.modules))"
    assert python(code).stdout == "set()\n"


def test_a_missing_pyspark_is_named():
    error = python("import sys; sys.modules['pyspark'] = None; import streamssm.spark").stderr
    assert "MissingLibraryError: streamssm.spark needs" in error
    assert "pip install pyspark" in error


def test_the_tests_can_be_collected_without_the_extra(monkeypatch):
    """The package's own modules are collected for their examples. Only Spark's tests name pyspark."""
    monkeypatch.chdir(Path(__file__).parents[2])
    naming = [
        it for it in map(str, Path("tests").rglob("test_*.py")) if "spark" in Path(it).read_text("utf-8")
    ]
    arguments = ["--collect-only", "-qq", "streamssm", *naming]
    done = python(
        f"import sys; sys.modules['pyspark'] = None; import pytest; sys.exit(pytest.main({arguments}))"
    )
    assert done.returncode == 0, done.stdout[-2000:]


@pytest.mark.spark
@pytest.mark.parametrize(
    ("script", "fault"),
    [
        (None, "there is no java on the PATH"),
        ("echo 'openjdk version \"11.0.2\"' >&2", "is Java 11"),
        ("echo 'java version \"1.8.0_292\"' >&2", "is Java 8"),
        ("exit 1", "does not run"),
    ],
)
def test_a_missing_java_is_named(script, fault, write, tmp_path, monkeypatch):
    from pyspark.sql import SparkSession

    if script:
        write(f"#!/bin/sh\n{script}\n", "java").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in ("JAVA_HOME", "PYSPARK_GATEWAY_PORT"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(SparkSession, "getActiveSession", lambda: None)
    with pytest.raises(ssm.StreamSSMError, match=f"needs Java 17 or newer, and .*{fault}; install one"):
        ssm.spark.session()


@pytest.fixture(scope="module")
def spark():
    brief = {
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    }  # too short to optimise
    session = ssm.spark.session({"spark.sql.session.timeZone": "Europe/London"} | brief)
    yield session
    session.stop()


def in_order(frame):
    return frame.sort_values(["key", "time"], ignore_index=True)


def collected(results):
    return in_order(pd.DataFrame(results.toArrow().to_pylist()))


def assert_as_in_a_pipeline(ours, f, **options):
    records = [dict(zip(NAMES.values(), row, strict=True)) for row in ROWS]
    theirs = in_order(pd.DataFrame(list(ssm.Pipeline(records, f, **NAMES, **options))).astype({"key": int}))
    ours = ours.drop(columns=["late", "rejected"]).replace(np.inf, np.nan).reset_index(drop=True)
    ours["time"] = pd.to_datetime(ours["time"], utc=True)
    assert_frame_equal(ours, theirs.replace(np.inf, np.nan), check_exact=True, check_dtype=False)


@pytest.mark.spark
def test_a_batch_gives_the_results_of_a_pipeline(spark):
    f = ssm.OnlineEM(ssm.KalmanFilter(MODEL), lag=2)
    df = spark.createDataFrame([*reversed(ROWS), (7, None, 1.0)], SCHEMA)
    results = collected(ssm.spark.filter_frame(df, f, **NAMES, buckets=3))
    assert "every row needs a time" in results["rejected"][0]
    assert results.loc[0, ["step", "outlier", "x"]].isna().all()
    assert_as_in_a_pipeline(results[1:], f)


@pytest.mark.spark
def test_a_stream_goes_on_from_its_checkpoint_unless_the_options_have_changed(spark, tmp_path):
    from pyspark.errors import StreamingQueryException

    f = ssm.FixedLagSmoother(ssm.KalmanFilter(MODEL, gate=0.99), 2)
    source, sink, checkpoint = (str(tmp_path / name) for name in ("source", "sink", "checkpoint"))

    def run(rows, buckets=3, ttl=60):
        spark.createDataFrame(rows, SCHEMA).write.mode("append").parquet(source)
        stream = spark.readStream.schema(SCHEMA).parquet(source).selectExpr("*", "id = 0 AS end")
        results = ssm.spark.filter_frame(stream, f, **NAMES, ttl=ttl, flush="end", buckets=buckets)
        job = results.writeStream.option("checkpointLocation", checkpoint).trigger(availableNow=True)
        job.start(sink, format="parquet").awaitTermination()

    run([(1, START - datetime.timedelta(seconds=50), 5.0), *ROWS[:20]])
    with pytest.raises(StreamingQueryException, match="buckets was 3, and is now 1000"):
        run(ROWS[20:], buckets=1000, ttl=None)  # so that no bucket with keys is visited
    run([ROWS[1], (0, None, None)])
    results = collected(spark.read.parquet(sink))
    assert results.loc[results["late"], ["key", "x_observed"]].to_dict("split")["data"] == [[*ROWS[1][::2]]]
    assert results.loc[0, ["key", "x"]].tolist() == [1, 5]
    assert_as_in_a_pipeline(results[1:].query("not late"), f)


@pytest.mark.spark
def test_a_distributed_fit_is_the_local_one(spark):
    df = spark.createDataFrame([*ROWS, ROWS[-1], (7, None, 1.0)], SCHEMA)
    with pytest.warns(UserWarning, match="left out 1 of the rows"):
        ours = ssm.spark.fit(df, MODEL, **NAMES, buckets=3, max_iter=3)
    theirs = ssm.fit(MODEL, sequences=list(TRACKS.values()), dt=3, max_iter=3)
    assert_allclose(ours.log_likelihoods, theirs.log_likelihoods, rtol=1e-12)
    assert_allclose(ours.model.process_var, theirs.model.process_var, rtol=1e-8)
    assert_allclose(ours.model.measurement_var, theirs.model.measurement_var, rtol=1e-8)
    assert (ours.n_observations, ours.n_parameters) == (theirs.n_observations, 2)


@pytest.mark.spark
def test_text_that_is_not_utf_8_is_rejected(spark):
    df = spark.sql(
        "SELECT string(id) id, t, string(x) x "
        "FROM VALUES (x'61', 1e9d, x'31'), (x'ff', 2e9d, x'32'), (x'61', 3e9d, x'ff') AS rows(id, t, x)"
    )
    results = ssm.spark.filter_frame(df, ssm.KalmanFilter(MODEL), **NAMES).collect()
    good, bad_key, bad_value = sorted(results, key=lambda row: row.time)
    assert (good.key, good.time, good.x, good.rejected) == ("a", 1e9, 1, None)
    assert "is not a key" in bad_key.rejected
    assert "is not a number" in bad_value.rejected


@pytest.mark.spark
def test_mistakes_are_named_before_a_job_starts(spark):
    df = spark.createDataFrame([], SCHEMA)
    for options, message in [
        ({"columns": "xx"}, "there is no column 'xx'; did you mean x"),
        ({"key": "x"}, "key must hold text, whole numbers or dates, but 'x' is double"),
        ({"time_format": "epoch"}, "time_format is for numbers and text"),
        ({"flush": "x"}, "flush must hold Booleans"),
    ]:
        with pytest.raises(ValueError, match=message):
            ssm.spark.filter_frame(df, ssm.KalmanFilter(MODEL), **NAMES | options)
    with pytest.raises(ValueError, match="must be a Spark DataFrame"):
        ssm.spark.filter_frame(pd.DataFrame(), ssm.KalmanFilter(MODEL), **NAMES)
    with pytest.raises(ValueError, match="model must be complete"):
        ssm.spark.fit(df, "local_level", **NAMES)


@pytest.mark.spark
def test_the_default_filter_and_a_large_order_in_a_stream_that_expires(spark, tmp_path):
    rows = [(1, START, x, None if x == 0 else 2**60 + 9 - int(x)) for x in (0.0, 1.0, 2.0, 3.0)]
    schema = f"{SCHEMA}, n long"
    (batch := spark.createDataFrame(rows, schema)).coalesce(1).write.parquet(str(tmp_path / "in"))
    options = NAMES | {"order": "n", "ttl": 60, "buckets": 1}
    results = ssm.spark.filter_frame(spark.readStream.schema(schema).parquet(str(tmp_path / "in")), **options)
    writer = results.writeStream.option("checkpointLocation", str(tmp_path / "state"))
    writer.trigger(availableNow=True).start(str(tmp_path / "out"), format="parquet").awaitTermination()
    expected = ssm.AdaptiveFilter().step_many([3, 2, 1, 0], dt=[1, 0, 0, 0]).mean[:, 0].tolist()
    for found in (spark.read.parquet(str(tmp_path / "out")), ssm.spark.filter_frame(batch, **options)):
        ordered = found.orderBy("step").collect()
        assert ([it.x_observed for it in ordered], [it.x for it in ordered]) == ([3, 2, 1, 0], expected)
