"""Bad messages, and strangers."""

import contextlib
import json
import os
import pickle
import stat
import time

import msgspec
import pytest
import zmq
import zmq.auth
from hypothesis import given
from hypothesis import strategies as st
from support.network import ANY_PORT, endpoint, level, meanwhile

import streamssm as ssm
from streamssm.streams import Curve, ZmqSink, ZmqSource, make_keys
from streamssm.streams.formats.json_read import MessageDecoder, gather
from streamssm.streams.transport.base import Source
from streamssm.streams.transport.zeromq import address, sockets

pack = msgspec.msgpack.encode
BAD = {
    "not JSON": [b"{oops"],
    "expecting value": [b""],
    "neither JSON in UTF-8": [b"\xff\xfe"],
    "not an object": [b"[1, 2]"],
    "larger than the limit": [b'{"t": 1, "y": [1, 2], "pad": "' + b"x" * 2**21 + b'"}'],
    "nests deeper": [b'{"y":' + b"[" * 5000],
    "nests deeper than": [b"\x91" * 100_000 + b"\x01"],
    "not MessagePack": [b"\xdd\xff\xff\xff\xff"],
    "MessagePack": [pickle.dumps({"t": 1, "y": [1, 2]})],
    "extension type": [pack({"t": 1, "y": msgspec.msgpack.Ext(1, b"x")})],
    "name of a field": [pack({1: 2})],
    "more frames": [b"a", b"b", b"c", b'{"t": 1, "y": [1, 2]}'],
    "is not an array of 2": [b'{"t": 1, "y": [1, 2, 3]}'],
    "[1] is not an array": [b'{"t": 1, "y": [1]}'],
    "'high' is not a number": [b'{"t": 1, "y": [1, "high"]}'],
    "is missing": [b'{"y": [1, 2]}'],
    "infinite": [b'{"t": 1, "y": [1, Infinity]}'],
}


def tracker():
    return ssm.KalmanFilter(ssm.local_level(dims=2, process_var=1, measurement_var=1))


def test_bad_messages_are_counted_and_the_stream_goes_on(plain, tmp_path):
    feeder, good = plain(zmq.PUSH), [{"t": 1, "y": [n, -n]} for n in range(len(BAD) + 1)]
    with ZmqSource(f"pull+bind+{ANY_PORT}") as source:
        feeder.connect(endpoint(source))
        for first in (
            b"junk",
            b'{"hello": "there"}',
            b'{"t": "soon", "y": [1, 2]}',
            b'{"t": 0, "y": [1, 2, 3]}',
        ):
            feeder.send(first)
        for record, frames in zip(good, [*BAD.values(), [b"[]"]], strict=True):
            feeder.send_json(record)
            feeder.send_multipart(frames)
        feeder.send(b"[\t]")
        pipeline = ssm.Pipeline(source, tracker(), time="t", rejects=tmp_path / "rejects.jsonl")
        assert list(pipeline) == list(ssm.Pipeline(good, tracker()))
    causes = [json.loads(line)["cause"] for line in (tmp_path / "rejects.jsonl").read_text().splitlines()]
    assert len(causes) == pipeline.counters.rejected == 4 + len(BAD)
    assert [cause for cause, found in zip(BAD, causes[4:], strict=True) if cause not in found] == []


def test_a_frame_that_breaks_the_connection_is_counted_and_it_is_made_again(plain, monkeypatch):
    monkeypatch.setattr(sockets, "MAX_FRAME", 1000)
    feeder, rejects = plain(zmq.PUSH), []
    pipeline = ssm.Pipeline(f"pull+{feeder.bind(ANY_PORT).addr}", level(), rejects=rejects, limit=2)
    running = meanwhile(pipeline.run)
    feeder.send(b" " * 2000)
    while not running.done():
        if feeder.poll(20, zmq.POLLOUT):
            feeder.send_json({"x": 1})
            time.sleep(0.02)
    assert (running.result().written, "broke the connection" in rejects[0].cause) == (1, True)


def test_a_flood_of_keys_meets_the_limit():
    notes = []
    flood = [{"key": str(number), "x": 1} for number in range(5000)]
    counters = ssm.Pipeline(flood, level(), max_keys=100, on_note=notes.append).run()
    assert (counters.keys, counters.dropped_keys, counters.written) == (100, 4900, 5000)
    assert ["limit of 100 keys" in note for note in notes] == [True]


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**63)
    | st.text(max_size=8)
    | st.binary(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["t", "x", "key", "seq", ""]), inner)
    ),
)
MESSAGES = st.one_of(
    st.binary(),
    VALUES.map(pack),
    VALUES.map(msgspec.json.encode),
    st.fixed_dictionaries({"t": VALUES, "x": VALUES, "key": VALUES}).map(pack),
    st.tuples(VALUES.map(pack), st.integers(0, 20), st.binary(max_size=2)).map(
        lambda it: it[0][: it[1]] + it[2] + it[0][it[1] + 1 :]
    ),
)


class Messages(Source):
    _trusted = False

    def __init__(self, messages):
        self.messages = messages

    def _batches(self, number):
        yield gather(enumerate(self.messages), MessageDecoder(number))


@given(messages=st.lists(MESSAGES, max_size=12), primed=st.booleans())
def test_any_bytes_are_a_result_or_a_reject(messages, primed):
    source = Messages([b'{"key": "a", "t": 0, "x": 1}'] * primed + messages)
    with ssm.streams.FileSink(os.devnull) as sink:
        counters = ssm.Pipeline(source, level(), sink, rejects=os.devnull).run()
    assert counters.read == counters.written + counters.rejected


@pytest.mark.parametrize("options", [{"reorder": 1}, {"ttl": 5}])
def test_a_first_message_that_does_not_suit_the_options_does_not_end_the_stream(options):
    source = Messages([b'{"x": 1}', b'{"t": 0, "x": 1, "": "unnamed"}'])
    counters = ssm.Pipeline(source, level(), **options).run()
    assert (counters.rejected, counters.written) == (1, 1)


@given(content=st.binary() | st.lists(st.sampled_from([*b',;"\n\r\t{}[]:.-1x \xff\x00\x1f\x8b'])).map(bytes))
def test_any_bytes_in_a_file_give_results_or_our_error(content, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "any-bytes"
    for head in (b"", b"t,x\n0,1\n", b'{"t": 0, "x": 1}\n'):
        path.write_bytes(head + content)
        try:
            counters = ssm.Pipeline(path, level()).run()
        except ssm.StreamSSMError:
            continue
        assert counters.read == counters.written + counters.rejected


@pytest.fixture
def keys(tmp_path):
    return {name: make_keys(tmp_path / name) for name in ("server", "friend", "stranger")}


def as_client(socket, keys, name):
    if name:
        socket.curve_publickey, socket.curve_secretkey = zmq.auth.load_certificate(keys[name][1])
        socket.curve_serverkey = zmq.auth.load_certificate(keys["server"][0])[0]
    return socket


def test_an_unlisted_key_gets_nothing_in_and_nothing_out(launch, plain, keys):
    secure = ["--secret-key", keys["server"][1], "--allow", keys["friend"][0]]
    process = launch("run", f"pull+bind+{ANY_PORT}", "--to", f"pub+bind+{ANY_PORT}", "--limit", 3, *secure)
    into, out, readers = endpoint(process), endpoint(process), {}
    for name in ("stranger", None, "friend"):
        feeder, readers[name] = as_client(plain(zmq.PUSH), keys, name), as_client(plain(zmq.SUB), keys, name)
        readers[name].subscribe("")
        readers[name].connect(out)
        feeder.connect(into)
        feeder.send_json([{"x": 1 if name == "friend" else 666}] * 3, zmq.DONTWAIT)
        time.sleep(0.3)
    assert [readers["friend"].recv_json()["x_observed"] for _ in range(3)] == [1, 1, 1]
    assert process.wait(60) == 0
    assert not readers["stranger"].poll(0)
    assert not readers[None].poll(0)


@pytest.mark.parametrize(("sending", "receiving"), [("push", "pull"), ("pub", "sub"), ("ack", "ack")])
def test_an_end_that_is_refused_says_so(keys, sending, receiving):
    server = Curve(keys["server"][1], allow=keys["friend"][0])
    stranger = Curve(keys["stranger"][1], server_key=keys["server"][0])
    with (
        ZmqSource(f"{receiving}+bind+{ANY_PORT}", curve=server) as source,
        pytest.raises(ssm.NetworkError, match="was refused"),
        ZmqSink(f"{sending}+{endpoint(source)}", curve=stranger) as sink,
    ):
        sink({"x": 1})
    with (
        contextlib.closing(ZmqSink(f"{sending}+bind+{ANY_PORT}", curve=server, linger=0)) as sink,
        pytest.raises(ssm.NetworkError, match="was refused"),
        ZmqSource(f"{receiving}+{endpoint(sink)}", curve=stranger) as source,
    ):
        next(iter(source))


def test_our_own_ends_speak_curve_over_ack(keys):
    server = Curve(keys["server"][1], allow=keys["friend"][0].parent)
    with ZmqSource(f"ack+bind+{ANY_PORT}", curve=server) as source:

        def send():
            curve = Curve(keys["friend"][1], server_key=keys["server"][0])
            with ZmqSink(f"ack+{endpoint(source)}", curve=curve) as sink:
                sink({"x": 1})

        sender = meanwhile(send)
        assert list(source) == [{"x": 1}]
        sender.result(60)


def test_it_fails_closed(plain, keys):
    with pytest.raises(ssm.InvalidValueError, match="the keys to allow"):
        ZmqSource(f"pull+bind+{ANY_PORT}", curve=Curve(keys["server"][1]))
    with pytest.raises(ssm.InvalidValueError, match="holds no secret key"):
        Curve(keys["server"][0])
    with ZmqSource(
        f"pull+bind+{ANY_PORT}", curve=Curve(keys["server"][1], allow=keys["friend"][0])
    ) as source:
        source._receiver.link._authenticator.stop()
        feeder = as_client(plain(zmq.PUSH), keys, "stranger")
        feeder.connect(endpoint(source))
        feeder.send_json({"x": 1}, zmq.DONTWAIT)
        assert ssm.Pipeline(source, level(), idle_timeout=0.4).run().read == 0


def test_keygen_keeps_the_secret_to_its_owner_and_overwrites_nothing(command, tmp_path):
    assert command("keygen", "feed").status == 0
    public, secret = zmq.auth.load_certificate(tmp_path / "feed.key_secret")
    assert (
        zmq.auth.load_certificate(tmp_path / "feed.key") == (public, None) == (zmq.curve_public(secret), None)
    )
    assert stat.S_IMODE((tmp_path / "feed.key_secret").stat().st_mode) == 0o600
    assert command("keygen", "feed").status == 2
    assert zmq.auth.load_certificate(tmp_path / "feed.key_secret") == (public, secret)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0"])
def test_binding_beyond_loopback_without_encryption_warns(host):
    """Only the check is run, and no socket is made."""
    with pytest.warns(UserWarning, match="open to other machines"):
        sockets._check(address.parse_address(f"pull+bind+tcp://{host}:5556", address.RECEIVING), None)
