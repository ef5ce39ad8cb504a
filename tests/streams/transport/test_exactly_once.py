"""A pipeline's checkpoints, and the acknowledged link."""

import gzip
import json
import resource
import signal
import subprocess
import sys
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from support.command import LEVEL, next_line
from support.network import ANY_PORT, endpoint, finished, level, meanwhile, said, wait_until

import streamssm as ssm
from streamssm.streams import ZmqSink, ZmqSource, record, replay

ROOT = Path(__file__).parents[3]
KEPT = ["--checkpoint", "state"]


def tracks(count=300):
    rng = np.random.default_rng(0)
    rows = [
        f"{'abc'[n % 3]},{n + rng.integers(4)},{50 + n / 1e3 + rng.normal(0, 1e-4)},{rng.normal(1, 1e-4)}"
        for n in range(count)
    ]
    rows[7::40] = ["a,bad"] * len(rows[7::40])
    return "key,t,lat,lon\n" + "\n".join(rows) + "\n"


def test_kills_lose_nothing_and_repeat_nothing():
    script = [sys.executable, ROOT / "scripts/soak.py", "kills", "--kills", "12", "--records", "16000"]
    done = subprocess.run(script, capture_output=True, text=True, timeout=280)
    assert (done.returncode, done.stdout.count("0 lost, 0 repeated, identical")) == (0, 2), (
        done.stdout + done.stderr
    )


@pytest.mark.parametrize(
    "options",
    [
        "--latlon lat,lon --lag 4 --reorder 5 --gate 0.999",
        "--columns lat --model local_level --process-var 1 --measurement-var 2 --learn --lag 9 --max-keys 2",
        "--columns lat,lon --model constant_velocity --process-var 1 --measurement-var 2 --ttl 4 --format jsonl",
    ],
)
def test_a_run_in_pieces_writes_the_bytes_of_a_whole_one(command, write, tmp_path, options):
    common = ["run", write(tracks()), *options.split()]
    command(*common, "--to", "whole", "--rejects", "whole-rejects")
    for limit in (["--limit", 0], ["--limit", 1], ["--limit", 8], ["--limit", 170], [], []):
        run = command(*common, "--to", "pieces", "--rejects", "pieces-rejects", *KEPT, *limit)
        assert run.status == 0, run.err
        with open(tmp_path / "pieces", "a") as file:
            file.write("a line that a crash cut sh" * bool(limit))
    assert "300 rows" in run.err
    for name in ("", "-rejects"):
        assert (tmp_path / f"pieces{name}").read_bytes() == (tmp_path / f"whole{name}").read_bytes()
    assert set(ssm.load(tmp_path / "state")) <= set("abc")


def test_a_file_that_has_grown_is_taken_up_where_it_ended(command, write, tmp_path):
    options = ["--columns", "lat", *LEVEL, "--lag", 3]
    for count in (100, 300):
        assert command("run", write(tracks(count)), *options, *KEPT, "--to", "out.csv.gz").status == 0
    whole = command("run", "data.csv", *options).out
    assert gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).decode() == whole


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda folder: ["--process-var", "0.6"], "another model"),
        (lambda folder: ["--lag", "2"], "another filter"),
        (lambda folder: ["--gate", "0.99"], "another filter, or other options"),
        (lambda folder: ["--reorder", "2"], "reorder was None"),
        (lambda folder: ["--period", "2"], "period was None"),
        (lambda folder: ["--format", "jsonl"], "go to a csv file"),
        (lambda folder: ["--to", "other.csv"], "another output"),
        (lambda folder: (folder / "data.csv").write_text("t,x\n0,1\n1,5\n2,3\n") and [], "another input"),
        (lambda folder: (folder / "data.csv").write_text("t,x\n0,1\n") and [], "another input"),
        (
            lambda folder: (folder / "state").write_bytes((folder / "state").read_bytes()[:-1]) and [],
            "damaged",
        ),
        (lambda folder: (folder / "state").write_text("my notes") and [], "not a streamssm checkpoint"),
        (lambda folder: ssm.save(level(), folder / "state") or [], "holds a KalmanFilter"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_refused_and_left_alone(command, write, tmp_path, change, cause):
    common = ["run", write("t,x\n0,1\n1,2\n2,3\n"), *LEVEL, *KEPT, "--to", "out.csv"]
    command(*common, "--limit", 2)
    extra = change(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    run = command(*common, *extra)
    assert (run.status, "error: state: " in run.err, cause in run.err) == (2, True, True), run.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_checkpoints_and_a_checkpoint_has_one_user(command, launch, write, tmp_path, number):
    options = [*LEVEL, "--lag", 1, "--format", "jsonl"]
    first = launch("run", "-", *options, *KEPT)
    first.stdin.write(b"t,x\n0,1\n1,2\n")
    out = next_line(first.stdout)
    assert "in use by another process" in command("run", write("t,x\n0,1\n1,2\n2,4\n"), *options, *KEPT).err
    with pytest.raises(ssm.InvalidValueError, match="in use"):
        ssm.save(level(), tmp_path / "state")
    first.send_signal(number)
    assert (first.wait(60), first.stdout.read()) == (0, b"")
    # A pipe may bring the stream from its start again, or only what is new.
    rest = b"t,x\n0,1\n1,2\n2,4\n" if number == signal.SIGINT else b"t,x\n2,4\n"
    out += launch("run", "-", *options, *KEPT).communicate(rest, 60)[0].decode()
    assert out == command("run", "data.csv", *options).out


def test_a_full_disk_loses_nothing(command, launch, tmp_path):
    command("simulate", *LEVEL, "--steps", 20_000, "--to", "sim.csv")
    options = ["run", "sim.csv", *LEVEL, "--lag", 2, *KEPT, "--checkpoint-every", 0, "--to", "out.csv"]
    for room in (1000, 1_000_000):
        process = launch(
            *options, preexec_fn=lambda room=room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        )
        status, err = finished(process)
        assert (status, "cannot write" in err) == (1, True)
    assert "going on from state, after" in command(*options).err
    assert (tmp_path / "out.csv").read_text() == command("run", "sim.csv", *LEVEL, "--lag", 2).out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "sim.csv", "state"]


def test_results_of_a_feed_that_cannot_repeat_are_never_cut_back(ipc, tmp_path):
    def session(value):
        with ZmqSource(f"pull+bind+{ipc()}") as source:
            with ZmqSink(f"push+{ipc()}", end=True) as sink:
                sink({"x": value})
            ssm.Pipeline(source, level(), tmp_path / "out.csv", checkpoint=tmp_path / "state").run()

    session(1)
    earlier = (tmp_path / "state").read_bytes()
    session(2)
    (tmp_path / "state").write_bytes(earlier)
    session(3)
    assert [line[:5] for line in (tmp_path / "out.csv").read_text().splitlines()] == [
        "step,",
        "0,1.0",
        "1,2.0",
        "1,3.0",
    ]


class Laplace(ssm.emissions.Emission):
    n_states = 2

    def log_likelihood(self, y):
        return -np.abs(y - np.array([0.0, 5.0]))


def test_a_python_pipeline_resumes_with_a_model_of_ones_own(tmp_path):
    def make():
        return ssm.FixedLagSmoother(ssm.HMMFilter(ssm.HMM.banded(Laplace())), 2)

    records, results = [{"t": np.int64(t), "x": t % 7} for t in range(20)], []
    for limit in (9, None):
        ssm.Pipeline(records, make(), results, checkpoint=tmp_path / "state", limit=limit, reorder=2).run()
    assert results == list(ssm.Pipeline(records, make()))


def test_a_sink_that_goes_away_and_comes_back_loses_nothing(command, launch, ipc, tmp_path):
    command("simulate", *LEVEL, "--steps", 30_000, "--to", "sim.csv")
    common = ["run", "sim.csv", *LEVEL, "--to", f"ack+bind+{ipc()}", *KEPT]
    sender, path = launch(*common), tmp_path / "out.jsonl"
    assert record(f"ack+{ipc()}", path, arrivals=False, limit=1234).written == 1234
    said(sender, "waiting for the receiver")
    sender.terminate()
    assert finished(sender)[0] == 0
    sender = launch(*common)
    assert record(f"ack+{ipc()}", path, arrivals=False).written == 30_000
    assert finished(sender)[0] == 0
    assert path.read_text() == command("run", "sim.csv", *LEVEL, "--format", "jsonl").out


def test_another_stream_is_refused_by_its_checksum(launch, write, ipc, tmp_path):
    path = tmp_path / "out.jsonl"
    launch("replay", write("x\n1\n2\n3\n"), "--to", f"ack+bind+{ipc('a')}")
    record(f"ack+{ipc('a')}", path, limit=2)
    before = [it.read_bytes() for it in (path, tmp_path / "out.jsonl.checkpoint")]
    other = meanwhile(replay, write("x\n1\n5\n3\n", "other.csv"), f"ack+bind+{ipc('b')}")
    with pytest.raises(ssm.InvalidValueError, match="another stream"):
        record(f"ack+{ipc('b')}", path)
    assert "another stream" in str(other.exception(60))
    assert [it.read_bytes() for it in (path, tmp_path / "out.jsonl.checkpoint")] == before


def test_a_sender_with_nothing_to_repeat_numbers_on_from_the_receiver(ipc, tmp_path):
    for value in (1, 2):
        sink = ZmqSink(f"ack+bind+{ipc()}")
        recorder = meanwhile(record, f"ack+{ipc()}", tmp_path / "out.jsonl", arrivals=False, limit=value)
        sink({"x": value})
        sink.close()
        recorder.result(60)
    assert (tmp_path / "out.jsonl").read_text() == '{"x":1}\n{"x":2}\n'


def test_a_receiver_outlives_a_sender_that_hangs_up_while_its_answer_is_being_read(launch, ipc, tmp_path):
    records, path = [b'{"n":%d}' % number for number in range(100_000)], tmp_path / "out.jsonl"
    recorder = launch("record", f"ack+{ipc()}", "--to", path, "--no-arrivals")
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.rcvtimeo = socket.linger = 60_000
        socket.bind(ipc())
        socket.send_multipart([socket.recv_multipart()[0], b"{}", *records])
        time.sleep(0.15)  # so that it hangs up while these frames are being read
    (tmp_path / "in.jsonl").write_bytes(b"\n".join([*records, b""]))
    launch("replay", "in.jsonl", "--to", f"ack+bind+{ipc()}", "--speed", "max")
    assert finished(recorder)[0] == 0
    assert path.read_bytes() == (tmp_path / "in.jsonl").read_bytes()


def test_a_sender_with_nothing_to_repeat_passes_over_requests_meant_for_the_last_one(plain):
    sink, receiver = ZmqSink(f"ack+bind+{ANY_PORT}", linger=0), plain(zmq.DEALER)
    receiver.connect(endpoint(sink))
    sending = meanwhile(sink, {"x": 1})
    receiver.send_json({"ack": 1, "next": 5, "check": 55, "done": 0})
    assert not receiver.poll(300)
    receiver.send_json({"ack": 1, "next": 9, "check": 99, "done": 0, "rewind": True})
    while len(answer := receiver.recv_multipart()) == 1:
        pass
    assert list(map(json.loads, answer)) == [{"first": 9}, {"x": 1}]
    sending.result(60)
    sink.close()


@given(junk=st.lists(st.binary(max_size=40), min_size=1, max_size=3))
def test_a_receiver_written_from_the_docs_gets_the_stream_despite_junk(junk):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.rcvtimeo, socket.linger = 60_000, 0
        sink = ZmqSink(f"ack+bind+{ANY_PORT}")

        def send():
            with sink:
                for number in range(5):
                    sink({"n": number})

        sender, got, check, header = meanwhile(send), [], 0, {}
        socket.connect(endpoint(sink))
        socket.send_multipart(junk)
        assert "error" in socket.recv_json()
        while not header.get("bye"):
            socket.send_json(
                {"ack": 1, "next": len(got), "check": check, "done": len(got), "end": "end" in header}
            )
            head, *records = socket.recv_multipart()
            header = json.loads(head)
            for frame in records[len(got) - header.get("first", 0) :]:
                got.append(json.loads(frame))
                check = zlib.crc32(frame, check)
        sender.result(60)
    assert got == [{"n": number} for number in range(5)]


def test_nothing_is_acknowledged_before_it_is_in_a_checkpoint(plain, tmp_path):
    sender = plain(zmq.ROUTER)
    pipeline = ssm.Pipeline(
        f"ack+{sender.bind(ANY_PORT).addr}", level(), checkpoint=tmp_path / "state", checkpoint_every=999
    )
    running = meanwhile(pipeline.run)
    peer, _ = sender.recv_multipart()
    sender.send_multipart([peer, b'{"first": 0}', b'{"x": 1}', b'{"x": 2}'])
    sender.send_multipart([peer, b'{"first": 1}', b'{"x": 2}', b'{"x": 3}'])
    sender.send_multipart([peer, b'{"first": 9}', b'{"x": 9}'])
    wait_until(lambda: pipeline.counters.written == 3)
    while (request := json.loads(sender.recv_multipart()[1]))["next"] < 3 or not request["rewind"]:
        assert request["done"] == 0
    sender.send_multipart([peer, b'{"first": 3, "full": true}', b'{"x": 4}'])
    while not json.loads(sender.recv_multipart()[1])["done"]:
        pass
    assert ssm.load(tmp_path / "state")[None].estimate.step == 3
    pipeline.stop()
    assert running.result(60).written == 4
