"""ZeroMQ sources and sinks, against plain pyzmq."""

import asyncio
import itertools
import json
import time
import urllib.request

import msgspec
import pytest
import zmq
from support.command import LEVEL
from support.network import ANY_PORT, endpoint, finished, level, meanwhile, said, wait_until

import streamssm as ssm
from streamssm.streams import ZmqSink, ZmqSource, serve_metrics

RECORDS = [{"key": "ab"[t % 2], "t": t, "x": t * t / 7} for t in range(60)]
EXPECTED = list(ssm.Pipeline(RECORDS, level()))
CODECS = {"json": msgspec.json, "msgpack": msgspec.msgpack}


@pytest.mark.parametrize(
    ("patterns", "binds", "format", "transport"),
    [
        (("pull", "push"), True, "json", "tcp"),
        (("pull", "push"), False, "msgpack", "ipc"),
        (("sub", "pub"), True, "msgpack", "ipc"),
        (("sub", "pub"), False, "json", "tcp"),
    ],
)
def test_plain_clients_feed_the_command_and_read_it(launch, plain, ipc, patterns, binds, format, transport):
    topical, codec = patterns[0] == "sub", CODECS[format]
    feeder, reader = map(plain, (zmq.XPUB, zmq.SUB) if topical else (zmq.PUSH, zmq.PULL))
    places = [ANY_PORT if transport == "tcp" else ipc(name) for name in "io"]
    if not binds:
        places = [it.bind(place).addr for it, place in zip((feeder, reader), places, strict=True)]
    source, sink = (f"{it}{'+bind' * binds}+{place}" for it, place in zip(patterns, places, strict=True))
    topics = ["--subscribe", "in", "--topic", "out/{key}"] * topical
    process = launch("run", source, *LEVEL, "--to", sink, "--format", format, "--limit", 60, *topics)
    for socket in (feeder, reader) * binds:
        socket.connect(endpoint(process))
    if topical:
        reader.subscribe("out/")
        reader.poll(0)
        assert feeder.recv() == b"\1in"
        feeder.send_multipart([b"other", codec.encode({"key": "a", "t": 0, "x": 99})])
    for message in [*RECORDS[:30], RECORDS[30:]]:
        feeder.send_multipart([b"in/1"] * topical + [codec.encode(message)])
    frames = [reader.recv_multipart() for _ in RECORDS]
    results = [codec.decode(it[-1]) for it in frames]
    if topical:
        assert [(it[0], result.pop("seq")) for it, result in zip(frames, results, strict=True)] == [
            (f"out/{it['key']}".encode(), it["step"]) for it in EXPECTED
        ]
    assert results == EXPECTED
    assert finished(process)[0] == 0


def test_no_result_waits_for_a_batch_to_fill(plain):
    feeder, reader = plain(zmq.PUSH), plain(zmq.PULL)
    with ZmqSource(f"pull+bind+{ANY_PORT}") as source:
        pipeline = ssm.Pipeline(source, level(), f"push+{reader.bind(ANY_PORT).addr}", limit=5)
        running = meanwhile(pipeline.run)
        feeder.connect(endpoint(source))
        for record, expected in zip(RECORDS[:5], EXPECTED, strict=False):
            feeder.send_json(record)
            assert reader.recv_json() == expected
        assert running.result(60).written == 5


@pytest.mark.parametrize(("sending", "receiving"), [("push", "pull"), ("pub", "sub"), ("ack", "ack")])
def test_a_late_and_slow_reader_gets_the_first_message_and_the_last(ipc, sending, receiving):
    def send():
        with ZmqSink(f"{sending}+bind+{ipc()}", end=True, seq=False) as sink:
            for number in range(3000):
                sink({"n": number})

    sender = meanwhile(send)
    time.sleep(0.2)
    with ZmqSource(f"{receiving}+{ipc()}") as source:
        first = next(iter(source))
        time.sleep(0.3)
        assert [first, *source] == [{"n": number} for number in range(3000)]
    sender.result(60)


@pytest.mark.parametrize("kind", [zmq.PULL, zmq.SUB])
def test_the_tail_reaches_a_plain_reader_that_is_behind_over_ipc(plain, ipc, kind):
    reader = plain(kind)
    reader.bind(ipc())
    if kind == zmq.SUB:
        reader.subscribe("")
    records = [{"x": 1.0}] * 1500
    sender = meanwhile(ssm.Pipeline(records, level(), f"{'push' if kind == zmq.PULL else 'pub'}+{ipc()}").run)
    reader.poll()
    time.sleep(0.5)
    assert [reader.recv_json()["step"] for _ in records] == list(range(1500))
    sender.result(60)


def test_messages_that_cannot_leave_are_an_error_rather_than_a_hang(ipc):
    with (
        pytest.raises(ssm.NetworkError, match="gave up waiting"),
        ZmqSink(f"push+{ipc()}", linger=0.2) as sink,
    ):
        sink({"x": 1})


def test_a_signal_frees_a_command_that_waits_for_a_subscriber(launch, write, ipc):
    process = launch("run", write("x\n1\n"), *LEVEL, "--to", f"pub+bind+{ipc()}")
    said(process, "waiting for a subscriber")
    process.terminate()
    status, err = finished(process)
    assert (status, "gave up waiting for a subscriber" in err) == (1, True)


def test_gaps_are_counted_within_each_topic(plain):
    feeder = plain(zmq.PUSH)
    with ZmqSource(f"pull+bind+{ANY_PORT}", with_topic=True) as source:
        feeder.connect(endpoint(source))
        sent = [("a", 5), ("b", 0), ("a", 8), ("a", 7), ("b", 1), ("a", 0), ("a", 2)]
        for topic, number in sent:
            feeder.send_multipart([topic.encode(), json.dumps({"seq": number, "x": 1}).encode()])
        results = list(pipeline := ssm.Pipeline(source, level(), key="_topic", limit=7))
    assert [it["key"] for it in results] == [topic for topic, _ in sent]
    assert (pipeline.counters.gaps, "seq_observed" in results[0]) == (3, False)


def test_the_asyncio_form_loses_nothing_to_a_cancelled_read():
    async def main():
        async with ZmqSource(f"pull+bind+{ANY_PORT}") as source:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(aiter(source)), 0.02)
            async with ZmqSink(f"push+{endpoint(source)}", end=True) as sink:
                for record in RECORDS:
                    await sink.send(record)
            return [record async for record in source], [it async for it in ssm.Pipeline(RECORDS, level())]

    assert asyncio.run(main()) == (RECORDS, EXPECTED)


def test_it_stops_after_a_silence_and_follows_past_an_end(ipc):
    with ZmqSource(f"pull+bind+{ipc()}", follow=True) as source:
        for part in (RECORDS[:10], RECORDS[10:]):
            with ZmqSink(f"push+{ipc()}", end=True) as sink:
                list(map(sink, part))
            time.sleep(0.05)
        results = list(ssm.Pipeline(source, level(), idle_timeout=0.3, reorder=100))
    assert results == EXPECTED


def test_a_stop_takes_what_has_already_arrived(ipc):
    with ZmqSource(f"pull+bind+{ipc()}") as source:
        with ZmqSink(f"push+{ipc()}") as sink:
            list(map(sink, [{"x": 1}] * 5000))
        pipeline = ssm.Pipeline(source, level(), lambda result: pipeline.stop())
        assert pipeline.run().written == 5000


def test_the_counters_are_served_while_it_runs():
    pipeline = ssm.Pipeline(itertools.chain(RECORDS, [{"key": "a", "t": 99, "x": "high"}]), level())
    with serve_metrics(pipeline) as url:
        meanwhile(pipeline.run)
        wait_until(lambda: pipeline.counters.rejected)
        text = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read().decode()
    values = dict(line.split() for line in text.splitlines() if not line.startswith("#"))
    assert url.startswith("http://127.0.0.1:")
    assert (values["streamssm_records_read_total"], values["streamssm_keys"]) == ("61", "2")
    assert float(values["streamssm_mean_log_c"]) == pipeline.counters.mean_log_c


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["tcp://127.0.0.1:5556"], "PATTERN[+bind]+ENDPOINT"),
        (["push+tcp://127.0.0.1:5556"], "a pattern of sub, pull, ack"),
        (["sub+tcp://127.0.0.1"], "HOST:PORT"),
        (["sub+tcp://127.0.0.1:*"], "write sub+bind+"),
        (["pull+bind+ipc://feed", "--subscribe", "a"], "only a sub source"),
        (["pull+bind+ipc://data.csv"], "there is a file of that name"),
        (["data.csv", "--topic", "a"], "--topic needs a ZeroMQ address"),
        (["data.csv", "--to", "push+ipc://out", "--format", "csv"], "'json', 'msgpack'"),
        (["data.csv", "--to", "push+ipc://out", "--rejects", "push+ipc://out"], "must be a file"),
    ],
)
def test_a_wrong_address_is_named(command, write, arguments, cause):
    path = write("x\n1\n")
    run = command("run", *arguments, *LEVEL)
    assert (run.status, cause in run.err, path.read_text()) == (2, True, "x\n1\n"), run.err


def test_an_address_in_use_is_not_taken_over(ipc):
    for place in (ipc(), ANY_PORT):
        with (
            ZmqSource(f"pull+bind+{place}") as first,
            pytest.raises(ssm.NetworkError, match="already in use"),
        ):
            ZmqSource(first.address)
