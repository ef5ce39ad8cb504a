"""Parquet and Arrow, in and out."""

import datetime
import decimal
import gzip
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.command import COMMAND, LEVEL, peak_memory
from support.reading import read

import streamssm as ssm

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")

CSV = "key,time,x\na,2024-03-01 10:00:00,1.5\n=b,2024-03-01 10:00:01,\na,2024-03-01 10:00:03,4.25\n"
TIMES = np.datetime64("2024-03-01T10:00:00", "us") + np.array([0, 1, 3], "m8[s]")
TABLE = pa.table({"key": ["a", "=b", "a"], "time": TIMES, "x": [1.5, None, 4.25]})


def content(table, kind="parquet", **options):
    sink = pa.BufferOutputStream()
    if kind == "parquet":
        pq.write_table(table, sink, **options)
    else:
        with (pa.ipc.new_file if kind == "arrow" else pa.ipc.new_stream)(sink, table.schema) as writer:
            writer.write_table(table, 1)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("kind", ["parquet", "arrow", "stream"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_it_gives_the_results_of_the_same_csv(kind, pack, command, write):
    assert (
        command("run", write(pack(content(TABLE, kind))), *LEVEL).out
        == command("run", write(CSV), *LEVEL).out
    )


def test_it_can_come_through_a_pipe_and_leave_through_one():
    piped = subprocess.run(
        [*COMMAND, "run", "-", *LEVEL, "--format", "arrow"],
        input=content(TABLE),
        capture_output=True,
        check=True,
    )
    assert pa.ipc.open_stream(piped.stdout).read_all()["x_observed"].to_pylist() == [1.5, None, 4.25]


@pytest.mark.parametrize(
    ("times", "intervals"),
    [
        (
            pa.array([10**18, 10**18 + 1001, 10**18 + 3000], pa.timestamp("ns", "Asia/Tokyo")),
            [1.001e-6, 1.999e-6],
        ),
        (pa.array([0, 1500, 2000], pa.timestamp("ms")), [1.5, 0.5]),
        (pa.array([19000, 19001, 19003], pa.date32()), [86400, 172800]),
        (pa.array([0, 1500, 2000], pa.duration("ms")), [1.5, 0.5]),
        (pa.array([datetime.time(1), datetime.time(2), datetime.time(2, 0, 1)]), [3600, 1]),
        (pa.array([1_709_296_200 * 10**9 + it for it in (0, 1001, 3000)]), [1.001e-6, 1.999e-6]),
    ],
)
def test_each_type_of_time(times, intervals, write):
    found = read(write(content(pa.table({"time": times, "x": [1, 2, 3]}))), timezone="America/Lima")
    assert_allclose(found.intervals(), intervals, rtol=1e-9)


def test_nested_decimal_and_categorical_columns(write):
    table = pa.table(
        {
            "key": pa.array([7, 8]).dictionary_encode(),
            "price": [decimal.Decimal("0.10"), None],
            "position": [{"x": 1.0, "y": 2.0}, None],
            "v": [[3.0, 4.0], [5.0, 6.0]],
            "photo": [b"\xff", b""],
            "__index_level_0__": [4, 9],
        }
    )
    found = read(write(content(table)))
    assert (found.keys, found.columns) == (["7", "8"], ["price", "position.x", "position.y", "v.0", "v.1"])
    assert_array_equal([found.values(it) for it in found.columns[::2]], [[0.1, np.nan], [2, np.nan], [4, 6]])


def test_a_bad_row_is_named_by_its_number_and_a_run_can_be_resumed(command, write):
    path = write(content(pa.table({"t": [1, 2, None, 4], "x": [1.0, 2, 3, 4]}), row_group_size=1))
    assert "row 3 rejected" in command("run", path, *LEVEL).err
    command("run", path, *LEVEL, "--checkpoint", "state", "--limit", 2)
    assert command("run", path, *LEVEL, "--checkpoint", "state").column("x_observed") == [4]


@pytest.mark.parametrize("kind", ["parquet", "arrow", "stream"])
def test_a_damaged_file_is_our_own_error(kind, command, write):
    run = command("run", write(content(TABLE, kind)[:-30]), *LEVEL)
    assert (run.status, "it cannot be read as" in run.err) == (2, True)


@pytest.mark.parametrize("name", ["out.parquet", "out.arrow", "out.arrows"])
def test_results_are_written_with_their_types(name, command, write):
    expected = command("run", write(CSV), *LEVEL)
    command("run", write(CSV), *LEVEL, "--to", name)
    opener = {"out.arrow": pa.ipc.open_file, "out.arrows": pa.ipc.open_stream}.get(name)
    table = opener(name).read_all() if opener else pq.read_table(name)
    assert table.select(["key", "time"]) == TABLE.select(["key", "time"])
    assert table["x_observed"].to_pylist() == [1.5, None, 4.25]
    assert table["log_c"].to_pylist() == expected.column("log_c")
    assert (table.schema.field("step").type, table.schema.field("outlier").type) == (pa.int64(), pa.bool_())


@pytest.mark.parametrize(
    ("stamps", "written"),
    [
        (["1", "2", "2.5"], [1, 2, 2.5]),
        (["13/03/2024", "14/03/2024", "15/03/2024"], ["13/03/2024", "14/03/2024", "15/03/2024"]),
        (["2024-03-01", "2024-03-02", "3 Mar 2024"], [datetime.datetime(2024, 3, day) for day in (1, 2, 3)]),
    ],
)
def test_a_later_group_of_rows_may_spell_its_times_otherwise(stamps, written, tmp_path, monkeypatch):
    monkeypatch.setattr("streamssm.streams.formats.arrow._GROUP_CELLS", 4)
    with ssm.streams.FileSink(tmp_path / "out.parquet") as sink:
        for stamp in stamps:
            sink({"time": stamp, "x": 1.0})
    assert pq.read_table(tmp_path / "out.parquet")["time"].to_pylist() == written


def test_what_came_before_a_fault_is_a_whole_file(command, write):
    assert command("run", write(CSV + "a,oops,1\n"), *LEVEL, "--strict", "--to", "out.parquet").status == 2
    assert pq.read_table("out.parquet").num_rows == 3


def test_with_no_results_it_is_still_a_whole_file(tmp_path):
    ssm.Pipeline(iter([]), ssm.SelfTuningFilter(), tmp_path / "out.parquet").run()
    assert pq.read_table(tmp_path / "out.parquet").num_rows == 0


def test_it_cannot_have_a_checkpoint(command, write):
    run = command("run", write(CSV), *LEVEL, "--to", "out.parquet", "--checkpoint", "state")
    assert (run.status, "write CSV or JSON Lines" in run.err) == (2, True)


def test_without_its_library_the_extra_is_named(command, write, monkeypatch):
    path = write(content(TABLE))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    for arguments in ([path], [write(CSV, "plain.csv"), "--to", "out.parquet"]):
        run = command("run", *arguments, *LEVEL)
        assert (run.status > 0, "Parquet needs pyarrow, of the extra parquet" in run.err) == (True, True)


def test_a_file_ten_times_as_long_takes_no_more_memory(write, tmp_path):
    def peak(count):
        table = pa.table({"t": np.arange(count), "x": np.random.default_rng(0).normal(size=count)})
        path = write(content(table, row_group_size=count))
        return peak_memory("run", path, *LEVEL, "--quiet", "--to", tmp_path / "out.parquet")

    assert peak(1_000_000) < 1.15 * peak(100_000)
