"""The frames of the acknowledged link, and how it bears slow and broken connections."""

import json
import math
import time
import zlib

import pytest
import zmq
from support.network import ANY_PORT, Proxy, endpoint, meanwhile, port_of, wait_until

import streamssm as ssm
from streamssm.streams import ZmqSink, ZmqSource
from streamssm.streams.transport.zeromq import ack_receiver, ack_sender

RECORDS = [{"n": number, "pad": "x" * 200} for number in range(1500)]
SIZE = len(json.dumps(RECORDS))


@pytest.fixture
def _hasty(monkeypatch):
    for module in (ack_receiver, ack_sender):
        monkeypatch.setattr(module, "FIRST_RETRY", 0.1)


def send_all(sink, records):
    with sink:
        for record in records:
            sink(record)


def first_release_request(next, check, done, rewind=False, end=False):
    """Byte for byte as the first release writes it."""
    flags = json.dumps(rewind).encode(), json.dumps(end).encode()
    return b'{"ack":1,"next":%d,"check":%d,"done":%d,"rewind":%s,"end":%s}' % (next, check, done, *flags)


def answers(socket, quiet=0.2):
    """Each header with its records, until it falls silent."""
    while socket.poll(1000 * quiet):
        head, *records = socket.recv_multipart()
        yield json.loads(head), records


def next_records(socket):
    while len(answer := socket.recv_multipart()) == 1:
        pass
    return answer


def test_the_sender_speaks_version_1(plain):
    sink, receiver = ZmqSink(f"ack+bind+{ANY_PORT}"), plain(zmq.DEALER)
    receiver.connect(endpoint(sink))
    with sink:
        receiver.send(first_release_request(0, 0, 0, rewind=True))
        sink({"x": 1})
        assert next_records(receiver) == [b"{}", b'{"x":1}']
        receiver.send(first_release_request(1, zlib.crc32(b'{"x":1}'), 0))
        sink({"x": 2})
        assert next_records(receiver) == [b'{"first":1}', b'{"x":2}']

        def take_the_end():
            heard = receiver.recv_multipart()
            receiver.send(first_release_request(2, zlib.crc32(b'{"x":1}{"x":2}'), 2, end=True))
            return heard, receiver.recv_multipart()

        ending = meanwhile(take_the_end)
    assert ending.result(60) == ([b'{"first":2,"end":true}'], [b'{"bye":true}'])


def test_the_receiver_speaks_version_1(plain):
    sender = plain(zmq.ROUTER)
    with ZmqSource(f"ack+{sender.bind(ANY_PORT).addr}") as source:
        reading = meanwhile(list, source)
        peer, request = sender.recv_multipart()
        assert json.loads(request).items() >= json.loads(first_release_request(0, 0, 0, rewind=True)).items()
        sender.send_multipart([peer, b"{}", b'{"x":1}'])
        sender.send_multipart([peer, b'{"first":1,"end":true,"full":true}', b'{"x":2}'])
        while not (request := json.loads(sender.recv_multipart()[1]))["end"]:
            pass
        last = first_release_request(2, zlib.crc32(b'{"x":1}{"x":2}'), 2, end=True)
        assert request.items() >= json.loads(last).items()
        sender.send_multipart([peer, b'{"bye":true}'])
        assert reading.result(60) == [{"x": 1}, {"x": 2}]


def test_answers_and_what_is_on_its_way_are_bounded_in_bytes(plain):
    receiver, sizes = plain(zmq.DEALER), [100_000] + [1000] * 3000
    with ZmqSink(f"ack+{receiver.bind(ANY_PORT).addr}", linger=0) as sink:
        sending = meanwhile(ssm.streams.replay, [{"pad": "x" * size} for size in sizes], sink, speed=math.inf)
        receiver.send(first_release_request(0, 0, 0, rewind=True))
        found = [next_records(receiver)[1:], *(records for _, records in answers(receiver) if records)]
        sink.close()
    assert "has been closed" in str(sending.exception(60))
    assert len(found[0]) == 1
    assert max(len(b"".join(records)) for records in found[1:]) <= 2**14
    assert 2**21 - 2000 < sum(len(b"".join(records)) for records in found) <= 2**21


@pytest.mark.usefixtures("_hasty")
def test_a_rewind_on_the_same_connection_is_served_once_in_a_while_and_never_for_mere_silence(plain):
    sink, receiver = ZmqSink(f"ack+bind+{ANY_PORT}", linger=0), plain(zmq.DEALER)
    receiver.connect(endpoint(sink))
    receiver.send(first_release_request(0, 0, 0, rewind=True))
    sink({"x": 1})
    next_records(receiver)
    receiver.send_json({"ack": 1, "next": 0, "check": 0, "done": 0, "rewind": True, "idle": True})
    assert receiver.recv_multipart() == [b'{"first":1}']
    assert not receiver.poll(400)
    for _ in range(50):
        receiver.send(first_release_request(0, 0, 0, rewind=True))
    assert receiver.recv_multipart() == [b"{}", b'{"x":1}']
    assert len(list(answers(receiver, 0.4))) <= 1
    sink.close()


@pytest.mark.usefixtures("_hasty")
def test_a_receiver_backs_off_in_silence_and_rewinds_at_a_gap(plain):
    sender = plain(zmq.ROUTER)
    with ZmqSource(f"ack+{sender.bind(ANY_PORT).addr}") as source:
        meanwhile(list, source)
        peer, began = sender.recv_multipart()[0], time.monotonic()
        assert [json.loads(sender.recv_multipart()[1])["idle"] for _ in range(3)] == [True] * 3
        assert time.monotonic() - began > 0.5  # 0.1, 0.2 and 0.4 s
        sender.send_multipart([peer, b'{"first":5}'])
        while (request := json.loads(sender.recv_multipart()[1]))["idle"]:
            pass
        assert (request["rewind"], request["next"]) == (True, 0)


@pytest.mark.usefixtures("_hasty")
@pytest.mark.parametrize("sender_binds", [True, False])
@pytest.mark.parametrize("fault", ["stall", "cut"])
def test_a_bad_link_loses_nothing_and_a_stall_repeats_nothing(sender_binds, fault):
    first, second = (ZmqSink, ZmqSource) if sender_binds else (ZmqSource, ZmqSink)
    bound = first(f"ack+bind+{ANY_PORT}")
    with Proxy(port_of(bound.address), 500_000, 0.005) as proxy:
        sink, source = [bound, second(f"ack+{proxy.endpoint}")][:: 1 if sender_binds else -1]
        with source:
            sending, reading = meanwhile(send_all, sink, RECORDS), meanwhile(list, source)
            wait_until(lambda: proxy.moved > SIZE / 4)
            proxy.stall(0.6) if fault == "stall" else proxy.cut()
            assert reading.result(60) == RECORDS
            sending.result(60)
        assert proxy.moved < (1.25 if fault == "stall" else 2) * SIZE


def test_a_receiver_that_comes_back_is_served_while_the_sink_is_not_called():
    sink = ZmqSink(f"ack+bind+{ANY_PORT}", linger=0)
    for turn in range(2):
        with ZmqSource(f"ack+{endpoint(sink)}") as source:
            reading = meanwhile(next, iter(source))
            if not turn:
                sink({"x": 1})
            assert reading.result(60) == {"x": 1}
    sink.close()


def test_records_share_answers_while_many_are_on_their_way(plain):
    sink, receiver = ZmqSink(f"ack+bind+{ANY_PORT}", linger=0), plain(zmq.DEALER)
    receiver.connect(endpoint(sink))
    receiver.send(first_release_request(0, 0, 0, rewind=True))
    for _ in range(300):
        sink({"x": 1})
    assert [len(next_records(receiver)) - 1 for _ in range(256)] == [1] * 256
    receiver.send(first_release_request(1, zlib.crc32(b'{"x":1}'), 0))
    assert next_records(receiver) == [b'{"first":256}', *[b'{"x":1}'] * 44]
    sink.close()
