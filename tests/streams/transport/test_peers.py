"""Peers that come and go, that do not match, that are several, or that die."""

import contextlib
import gc
import os
import socket
import sys
import threading
import time

import pytest
import zmq
from support.network import ANY_PORT, Proxy, endpoint, level, links, meanwhile, port_of, wait_until

import streamssm as ssm
from streamssm.streams import Curve, ZmqSink, ZmqSource, make_keys
from streamssm.streams.transport.zeromq import sockets

linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc or a socket filter")
CHURN = 800  # at three events each, this is past the 2,000 that a monitor holds by default


@pytest.fixture
def curves(tmp_path):
    keys = {name: make_keys(tmp_path / name) for name in ("server", "client", "other")}
    return {
        None: None,
        "server": Curve(keys["server"][1], allow=keys["client"][0]),
        "client": Curve(keys["client"][1], server_key=keys["server"][0]),
        "misled": Curve(keys["client"][1], server_key=keys["other"][0]),
    }


def test_a_publisher_that_is_not_called_outlives_passing_subscribers(plain):
    steady = plain(zmq.SUB)
    with ZmqSink(f"pub+bind+{ANY_PORT}", seq=False) as sink:
        steady.subscribe("")
        steady.connect(endpoint(sink))
        for number in range(2):
            sink({"n": number})
            assert steady.recv_json() == {"n": number}
            links.pass_by(sink.address, CHURN * (not number))


def test_a_source_that_is_not_read_outlives_passing_senders(plain):
    source, feeder = ZmqSource(f"pull+bind+{ANY_PORT}"), plain(zmq.PUSH)
    links.pass_by(source.address, CHURN, b"PUSH")
    feeder.connect(endpoint(source))
    feeder.send_json({"x": 1})
    assert meanwhile(next, iter(source)).result(60) == {"x": 1}
    meanwhile(source.close).result(60)


def test_a_reader_that_starts_after_thousands_of_attempts_gets_what_was_sent(plain, ipc, monkeypatch):
    connect = zmq.Socket.connect

    def hastily(self, address):
        self.set(zmq.RECONNECT_IVL, 1)  # so that seconds are as several minutes
        return connect(self, address)

    monkeypatch.setattr(zmq.Socket, "connect", hastily)
    with ZmqSink(f"push+{ipc()}") as sink:
        sink({"x": 1})
        time.sleep(2.5)
        (reader := plain(zmq.PULL)).bind(ipc())
        assert reader.recv_json() == {"x": 1}


@linux
@pytest.mark.parametrize(("kind", "pattern"), [(ZmqSource, "pull"), (ZmqSource, "ack"), (ZmqSink, "pub")])
@pytest.mark.parametrize("curve", [None, "server"])
def test_an_end_that_is_dropped_unclosed_frees_all_that_it_held(curves, kind, pattern, curve):
    def held():
        return {*threading.enumerate(), *os.listdir("/proc/self/fd")}

    before = held()
    address = kind(f"{pattern}+bind+{ANY_PORT}", curve=curves[curve]).address
    wait_until(
        lambda: (gc.collect(), time.sleep(0.1), len(held() - before) <= 1)[-1]
    )  # one is the listing's own
    kind(address).close()


@pytest.mark.parametrize(
    ("pattern", "kind", "cause"),
    [("pull", zmq.PUB, "PUB: this end needs a PUSH"), ("sub", zmq.PUSH, "PUSH"), ("ack", zmq.PULL, "PULL")],
)
def test_a_source_names_a_peer_of_the_wrong_pattern(plain, ipc, pattern, kind, cause):
    place, rejects = plain(kind).bind(ipc() if pattern == "sub" else ANY_PORT).addr, []
    with pytest.raises(ssm.NetworkError, match=f"wrong pattern, {cause}"):
        ssm.Pipeline(f"{pattern}+{place}", level(), rejects=rejects, idle_timeout=60).run()
    assert rejects == []


@pytest.mark.parametrize(("pattern", "kind"), [("push", zmq.SUB), ("pub", zmq.PULL), ("ack", zmq.PULL)])
def test_a_sink_names_a_peer_of_the_wrong_pattern(plain, pattern, kind):
    place = plain(kind).bind(ANY_PORT).addr
    with pytest.raises(ssm.NetworkError, match="wrong pattern"), ZmqSink(f"{pattern}+{place}") as sink:
        sink({"x": 1})


def test_an_end_that_binds_remarks_on_a_wrong_peer_and_goes_on(plain):
    notes = []
    with ZmqSource(f"pull+bind+{ANY_PORT}") as source:
        running = meanwhile(ssm.Pipeline(source, level(), limit=1, on_note=notes.append).run)
        links.pass_by(source.address, 3, b"PUB")
        wait_until(lambda: notes)
        (feeder := plain(zmq.PUSH)).connect(endpoint(source))
        feeder.send_json({"x": 1})
        assert running.result(60).written == 1
    assert ["wrong pattern: this end needs a PUSH" in note for note in notes] == [True]


@pytest.mark.parametrize(
    ("server", "client", "cause"),
    [
        ("server", "misled", "the server's key is not the one"),
        ("server", None, "the peer uses encryption"),
        (None, "client", "the peer does not use encryption"),
    ],
)
def test_keys_that_do_not_match_are_named(curves, server, client, cause):
    with (
        ZmqSink(f"push+bind+{ANY_PORT}", curve=curves[server]) as sink,
        pytest.raises(ssm.NetworkError, match=cause),
        ZmqSource(f"pull+{endpoint(sink)}", curve=curves[client]) as source,
    ):
        ssm.Pipeline(source, level(), idle_timeout=60).run()


def test_a_tunnel_whose_far_end_is_late_is_not_taken_for_a_wrong_key(curves):
    notes = []
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        with Proxy(port) as tunnel, ZmqSource(f"pull+{tunnel.endpoint}", curve=curves["client"]) as source:
            running = meanwhile(ssm.Pipeline(source, level(), on_note=notes.append).run)
            wait_until(lambda: notes)
            time.sleep(1)
            with ZmqSink(f"push+bind+tcp://127.0.0.1:{port}", curve=curves["server"], end=True) as sink:
                sink({"x": 1})
            assert running.result(60).written == 1
    assert ["still trying" in note for note in notes] == [True]


def test_a_publisher_that_connects_goes_on_while_its_subscriber_is_away(plain, ipc):
    def subscriber():
        reader = plain(zmq.SUB)
        reader.subscribe("")
        reader.bind(ipc())
        return reader

    with ZmqSink(f"pub+{ipc()}", seq=False) as sink:
        reading = meanwhile((first := subscriber()).recv_json)
        sink({"n": -1})
        assert reading.result(60) == {"n": -1}
        first.close(0)
        meanwhile(list, (sink({"n": number}) for number in range(5000))).result(60)
        time.sleep(0.2)
        second = subscriber()
        wait_until(lambda: sink({"n": "new"}) or second.poll(20))
        assert second.recv_json() == {"n": "new"}


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_each_reader_gets_one_end_though_one_of_them_is_behind(plain, ipc, transport):
    def read(reader):
        return len(list(iter(reader.recv, b"[\t]"))), reader.poll(100)

    readers, count = [plain(zmq.PULL) for _ in range(3)], 7000
    with ZmqSink(f"push+bind+{ANY_PORT if transport == 'tcp' else ipc()}", end=True) as sink:
        readers[0].rcvhwm, readers[0].rcvbuf = 1, 4096
        for reader in readers:
            with reader.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as monitor:
                reader.connect(endpoint(sink))
                monitor.recv_multipart()
                reader.disable_monitor()
        quick = [meanwhile(read, reader) for reader in readers[1:]]
        for _ in range(count):
            sink({"pad": "x" * 4000})
        slow = meanwhile(lambda: time.sleep(0.3) or read(readers[0]))
    taken, more = zip(*(it.result(60) for it in [slow, *quick]), strict=True)
    assert (sum(taken), more) == (count, (0, 0, 0))
    assert taken[0] < count / 3 - 100  # so its queue was full


@linux
def test_a_dead_peer_is_noticed_when_its_probes_have_run_out(monkeypatch):
    assert sockets.KEEPALIVE_IDLE + sockets.KEEPALIVE_INTERVAL * sockets.KEEPALIVE_PROBES == links.DEAD_AFTER
    for name in ("IDLE", "INTERVAL", "PROBES"):
        monkeypatch.setattr(sockets, f"KEEPALIVE_{name}", 1)
    assert links.time_to_notice("pull", b"PUSH", 8) < 7  # with the system's interval or count, 10 s or more


def test_messages_that_were_given_up_do_not_turn_up_much_later(plain):
    with contextlib.suppress(ssm.NetworkError), Proxy(port_of(plain(zmq.PULL).bind(ANY_PORT).addr)) as proxy:
        before = set(threading.enumerate())
        with ZmqSink(f"push+{proxy.endpoint}", linger=0.1) as sink:
            wait_until(lambda: proxy.moved > 150)
            proxy.__exit__()
            time.sleep(0.2)
            sink({"x": 1})
        pytest.fail("the message cannot have left")
    wait_until(lambda: set(threading.enumerate()) <= before)
