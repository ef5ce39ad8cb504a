"""Sources and sinks under asyncio, several threads and signal handlers."""

import asyncio
import json
import signal
import subprocess
import sys
import time

import pytest
import zmq
from support.network import ANY_PORT, endpoint, level, meanwhile

import streamssm as ssm
from streamssm.streams import FileSink, ZmqSink, ZmqSource
from streamssm.streams.transport.base import Source

PATTERNS = [("push", "pull"), ("pub", "sub"), ("ack", "ack")]
ENDS = [(ZmqSink, "push"), (ZmqSink, "pub"), (ZmqSink, "ack"), (ZmqSource, "pull"), (ZmqSource, "ack")]


def read_all(address):
    with ZmqSource(address) as source:
        return list(source)


@pytest.mark.parametrize(("sending", "receiving"), PATTERNS)
def test_a_cancelled_send_sends_nothing_and_gathered_ones_keep_their_order(sending, receiving):
    async def main():
        async with ZmqSink(f"{sending}+bind+{ANY_PORT}", end=True, seq=True) as sink:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(asyncio.gather(sink.send({"n": -1}), sink.send({"n": -2})), 0.05)
            reading = meanwhile(read_all, f"{receiving}+{endpoint(sink)}")
            await asyncio.gather(*(sink.send({"n": number}) for number in range(300)))
            last = [asyncio.create_task(sink.send({"n": number})) for number in range(300, 400)]
            await asyncio.sleep(0)
        await asyncio.gather(*last)
        return reading.result(60)

    assert asyncio.run(main()) == [{"n": number, "seq": number} for number in range(400)]


def test_gathered_sends_to_a_file_keep_their_order(tmp_path):
    async def main():
        async with FileSink(tmp_path / "out.csv") as sink:
            await asyncio.gather(*(sink.send({"n": number}) for number in range(300)))

    asyncio.run(main())
    assert (tmp_path / "out.csv").read_text().split() == ["n", *map(str, range(300))]


def test_a_program_whose_coroutines_are_cancelled_while_they_wait_ends_cleanly(ipc):
    program = f"""
import asyncio, contextlib, streamssm as ssm
from streamssm.streams import ZmqSink, ZmqSource

async def send(pattern):
    async with ZmqSink(pattern + "+bind+{ANY_PORT}") as sink:
        await sink.send({{"x": 1}})

async def linger():
    async with ZmqSink("push+{ipc()}", linger=600) as sink:
        await sink.send({{"x": 1}})

async def read():
    async with ZmqSource("ack+bind+{ANY_PORT}") as source:
        await anext(aiter(source))

async def filter():
    f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=1))
    await anext(aiter(ssm.Pipeline([{{"x": 1}}], f, "push+bind+{ANY_PORT}")))

async def main():
    works = [*map(send, ["push", "pub", "ack"]), linger(), read(), filter()]
    ends = await asyncio.gather(*(asyncio.wait_for(it, 0.35) for it in works), return_exceptions=True)
    print(*(type(it).__name__ for it in ends))

asyncio.run(main())
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout.split(), done.stderr) == (0, ["TimeoutError"] * 6, "")


def test_an_error_that_comes_after_a_read_was_cancelled_is_kept_for_the_next():
    class Failing(Source):
        def _batches(self, number):
            time.sleep(0.1)
            raise ssm.NetworkError("refused")
            yield

    async def main():
        source = Failing()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(aiter(source)), 0.02)
        with pytest.raises(ssm.NetworkError):
            await anext(aiter(source))

    asyncio.run(main())


@pytest.mark.parametrize(("sending", "receiving"), PATTERNS)
def test_threads_share_a_sink_and_a_source(sending, receiving):
    def send(key):
        for number in range(500):
            sink({"key": key, "n": number})

    topic = None if sending == "ack" else "{key}"
    with ZmqSource(f"{receiving}+bind+{ANY_PORT}", with_topic=True) as source:
        readers = [meanwhile(list, source) for _ in range(3)]
        with ZmqSink(f"{sending}+{endpoint(source)}", topic=topic, seq=True, end=True) as sink:
            for writer in [meanwhile(send, key) for key in "abcd"]:
                writer.result(60)
        records = [record for reader in readers for record in reader.result(60)]
    in_order = sorted(records, key=lambda it: (it["key"], it["seq"]))
    assert [(it.get("_topic", it["key"]), it["n"]) for it in in_order] == [
        (k, n) for k in "abcd" for n in range(500)
    ]
    assert source.gaps == 0


def test_threads_share_a_file_sink(tmp_path):
    with FileSink(tmp_path / "out.jsonl") as sink:
        writers = [meanwhile(ssm.Pipeline([{"x": 1}] * 5000, level(), sink).run) for _ in "ab"]
        assert [it.result(60).written for it in writers] == [5000, 5000]
    steps = [json.loads(line)["step"] for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert sorted(steps) == sorted([*range(5000)] * 2)


def waiting_call(kind, pattern):
    end = kind(f"{pattern}+bind+{ANY_PORT}")
    return end, (lambda: end({"x": 1})) if isinstance(end, ZmqSink) else (lambda: list(end))


@pytest.mark.parametrize(("kind", "pattern"), ENDS)
def test_closing_frees_a_call_that_waits_in_another_thread(kind, pattern):
    end, call = waiting_call(kind, pattern)
    waiting = meanwhile(call)
    time.sleep(0.05)
    for closing in [meanwhile(end.close), meanwhile(end.close)]:
        closing.result(60)
    with pytest.raises(ssm.InvalidValueError, match="has been closed"):
        waiting.result(60)


@pytest.mark.parametrize(("kind", "pattern"), ENDS[::3])
def test_a_signal_handler_may_close_an_end_in_the_middle_of_a_call(kind, pattern):
    end, call = waiting_call(kind, pattern)
    before = signal.signal(signal.SIGALRM, lambda *details: end.close())
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with pytest.raises(ssm.InvalidValueError, match="has been closed"):
            call()
    finally:
        signal.signal(signal.SIGALRM, before)
    end.close()
    with zmq.Context() as context, context.socket(zmq.PULL) as successor:
        successor.bind(endpoint(end))
