"""Tracks on Spark: fit one model to all of them, then filter them as a stream. It needs the extra `spark`."""

import tempfile

from pyspark.sql import functions

import streamssm as ssm
import streamssm.spark

spark = ssm.spark.session()
truth = ssm.constant_velocity(process_var=0.5, measurement_var=25)
rows = [(key, t, y.item()) for key in range(50) for t, y in enumerate(ssm.sample(truth, 40, seed=key)[1])]
fixes = spark.createDataFrame(rows, "track long, t long, x double")
reading = {"key": "track", "time": "t", "columns": "x", "buckets": 4}

start = ssm.constant_velocity(process_var=1, measurement_var=10)
model = ssm.spark.fit(fixes, start, **reading, max_iter=5).model
print(model)

with tempfile.TemporaryDirectory() as folder:
    fixes.write.parquet(f"{folder}/fixes")
    stream = spark.readStream.schema(fixes.schema).parquet(f"{folder}/fixes")
    results = ssm.spark.filter_frame(stream, ssm.KalmanFilter(model, gate=0.999), **reading)
    job = results.writeStream.option("checkpointLocation", f"{folder}/checkpoint").trigger(availableNow=True)
    job.start(f"{folder}/results", format="parquet").awaitTermination()
    last = spark.read.parquet(f"{folder}/results").where(functions.col("time") == 39)
    last.select("key", "x", "x_sd", "x_velocity", "outlier").orderBy("key").show(5)
