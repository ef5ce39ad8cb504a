"""Record and replay."""

import json
import math
import runpy
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import pytest
import zmq
from support.network import ANY_PORT, endpoint, finished, level, meanwhile

import streamssm as ssm
from streamssm.streams import ZmqSink, ZmqSource, record, replay

ROOT = Path(__file__).parents[3]
FEED = [
    [b"nonsense"],
    [b"north", b'{"key": "007", "t": 0.50, "x": 1.25}'],
    [b'[{"key": 7, "t": 1, "x": NaN},\n {"key": 7.50, "t": 1e0, "x": 2}]'],
    [b"\xc1\xff"],
    [msgspec.msgpack.encode({"key": "007", "t": 2.5, "x": math.inf})],
    [
        b"south",
        msgspec.msgpack.encode([{"key": "=1+1", "t": 3, "x": 0.1}, {"key": "007", "t": 4, "x": None}]),
    ],
]


def received(path, format="json", **options):
    with ZmqSource(f"pull+bind+{ANY_PORT}", with_topic=True) as source:

        def send():
            with ZmqSink(f"push+{endpoint(source)}", format=format, end=True) as sink:
                return replay(path, sink, **options)

        sender = meanwhile(send)
        records = [(time.monotonic(), it) for it in source]
        assert sender.result(60).written >= len(records)
    return [when - records[0][0] for when, _ in records], [it for _, it in records]


def test_a_replayed_recording_gives_the_results_of_the_live_run(plain, tmp_path):
    def fed(work):
        with ZmqSource(f"pull+bind+{ANY_PORT}") as source:
            feeder = plain(zmq.PUSH)
            feeder.connect(endpoint(source))
            for frames in [*FEED, [b"[\t]"]]:
                feeder.send_multipart(frames)
            return work(source)

    def run(source, name):
        return ssm.Pipeline(source, level(), tmp_path / name).run().rejected, (tmp_path / name).read_text()

    live, path, before = fed(lambda source: run(source, "live.csv")), tmp_path / "feed.jsonl", time.time()
    assert fed(lambda source: record(source, path)).read == 8
    lines = list(map(json.loads, path.read_text().splitlines()))
    assert all(before <= it["_received"] <= time.time() for it in lines)
    assert [it.get("_topic") for it in received(path)[1]] == ["north", None, None, None, "south", "south"]
    with ZmqSource(f"pull+bind+{ANY_PORT}") as source:
        sender = meanwhile(replay, path, f"push+{endpoint(source)}")
        assert run(source, "again.csv") == live == run(path, "direct.csv")
        sender.result(60)
    assert (live[0], live[1].count("\n"), "7.50,1e0" in live[1]) == (3, 6, True)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("t,x\n0,1\n2,1\n1,1\nsoon,1\n4,1\n", {"speed": 10}),
        ("".join(f'{{"_received": {t}, "t": 0}}\n' for t in (0, 0.2, 0.2, 0.2, 0.4)), {}),
        ("when;x\n" + "".join(f"13.01.2024 10:0{t}:00;1,5\n" for t in (0, 2, 2, 2, 4)), {"speed": 600}),
    ],
)
def test_no_record_goes_before_its_time(write, content, options):
    began = time.monotonic()
    times, _ = received(write(content), **options)
    assert len(times) == 5
    assert time.monotonic() - began >= 0.4


def test_flat_out_ignores_the_times_and_padding_is_not_sent(write):
    assert len(received(write("t,x\n0,1\n,\n1000000,2\n"), speed=math.inf)[1]) == 2


@pytest.mark.parametrize("format", ["json", "msgpack"])
def test_cells_go_as_numbers_and_names_as_text(write, format):
    path = write("ship,code,x,MMSI\n12,4068e1,1.50,235\n007,007,NA,236\n-0,a b,+2.5e3,237\n")
    assert received(path, format, key="ship", rate=1000)[1] == [
        {"ship": "12", "code": "4068e1", "x": 1.5, "MMSI": "235"},
        {"ship": "007", "code": "007", "x": None, "MMSI": "236"},
        {"ship": "-0", "code": "a b", "x": 2500, "MMSI": "237"},
    ]
    assert received(write("t;x\n0,5;1.234,5\n"), format)[1] == [{"t": 0.5, "x": 1234.5}]


def test_the_commands_end_together_and_a_recording_is_added_to(launch, write, ipc):
    path, source = write('{"old": 1}', "feed.jsonl"), write("key,t,x\na,0,1\nb,0,2\nbad\na,1,3\n")
    recorder = launch("record", f"sub+{ipc()}", "--subscribe", "a", "--to", path)
    sender = launch("replay", source, "--to", f"pub+bind+{ipc()}", "--topic", "{key}", "--speed", "max")
    status, err = finished(sender)
    assert (status, "3 sent, 1 rejected" in err, finished(recorder)[0]) == (0, True, 0)
    old, *new = map(json.loads, path.read_text().splitlines())
    assert (old, [(it["x"], it["seq"], it["_topic"]) for it in new]) == (
        {"old": 1},
        [(1, 0, "a"), (3, 1, "a")],
    )


def test_the_example_gives_the_results_of_the_file_run(command, recordings):
    options = "--key MMSI --time Time --latlon Latitude_degrees,Longitude_degrees --gate 0.9999"
    options = f"{options} --model constant_velocity --process-var 0.01 --measurement-var 25".split()
    path = str(recordings / "tracks/SolentAIS_20160112_130211.csv")
    expected = list(map(json.loads, command("run", path, *options, "--format", "jsonl").out.splitlines()))
    assert list(runpy.run_path(ROOT / "examples/replay.py")["results"](path, *options)) == expected
    assert len(expected) == 18_623


def test_a_slow_reader_holds_the_stream_back_at_flat_memory():
    script = [sys.executable, ROOT / "scripts/slow_sink.py", "--messages", "100000"]
    done = subprocess.run(script, capture_output=True, text=True, timeout=120)
    assert (done.returncode, "100,000 of 100,000 results" in done.stdout) == (0, True), (
        done.stdout + done.stderr
    )
