"""Spark inside this process, with no set-up."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping

from pyspark.sql import SparkSession

from ..errors import StreamSSMError

_OLDEST_JAVA = 17
_LOOPBACK = "127.0.0.1"
_PARTITIONS = "spark.sql.shuffle.partitions"
_EMBEDDED = {
    "spark.master": "local[2]",
    "spark.app.name": "streamssm",
    "spark.driver.host": _LOOPBACK,
    "spark.driver.bindAddress": _LOOPBACK,
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}


def session(config: Mapping[str, bool | float | str | None] | None = None) -> SparkSession:
    """The running session, or the one that `spark-submit` has set up, or else a new `local[2]` on loopback.

    Parameters
    ----------
    config : dict, optional
        Spark's own settings, which go over ours. With a `spark.master` that is not local, none of ours apply.

    Returns
    -------
    pyspark.sql.SparkSession
        The session.

    Raises
    ------
    StreamSSMError
        If a new session is needed and there is no Java 17 or newer.

    Examples
    --------
    >>> spark = session({"spark.driver.memory": "4g"})  # doctest: +SKIP
    """
    given = dict(config or {})
    launched = "PYSPARK_GATEWAY_PORT" in os.environ or "SPARK_REMOTE" in os.environ or "spark.remote" in given
    if launched or SparkSession.getActiveSession() is not None:
        return SparkSession.builder.config(map=given).getOrCreate()
    _require_java()
    if not str(given.get("spark.master", "local")).startswith("local"):
        return SparkSession.builder.config(map=given).getOrCreate()
    with _environment(
        SPARK_LOCAL_IP=_LOOPBACK, PYSPARK_PYTHON=os.environ.get("PYSPARK_PYTHON", sys.executable)
    ):
        spark = SparkSession.builder.config(map=_EMBEDDED | given).getOrCreate()
    if not spark.sparkContext.getConf().contains(_PARTITIONS):
        # Spark's own 200 would each have a state store and a task, whether or not they had rows.
        spark.conf.set(_PARTITIONS, str(spark.sparkContext.defaultParallelism))
    return spark


@contextlib.contextmanager
def _environment(**wanted: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in wanted if name in os.environ}
    os.environ.update(wanted)
    try:
        yield
    finally:
        for name in wanted:
            del os.environ[name]
        os.environ.update(before)


def _require_java() -> None:
    """It is looked for where Spark looks."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if java is None:
        fault = f"JAVA_HOME is {home}, which has no bin/java" if home else "there is no java on the PATH"
    else:
        answer = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace")
        version = re.search(r'version "(?:1\.)?(\d+)', answer.stderr + answer.stdout)
        if not answer.returncode and (version is None or int(version[1]) >= _OLDEST_JAVA):
            return
        fault = (
            f"{java} is Java {version[1]}" if version and not answer.returncode else f"{java} does not run"
        )
    raise StreamSSMError(
        f"Spark needs Java {_OLDEST_JAVA} or newer, and {fault}; install one, as with "
        "`apt-get install openjdk-17-jre-headless` or `brew install openjdk@17`, and put it on the PATH "
        "or in JAVA_HOME"
    )
