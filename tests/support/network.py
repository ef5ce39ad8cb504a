"""Small helpers for tests with sockets."""

import importlib
import sys
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import streamssm as ssm
from support.command import next_line

ANY_PORT = "tcp://127.0.0.1:*"

# The tests share the soak script's bad network and peers.
sys.path.append(str(Path(__file__).parents[2] / "scripts"))
links = importlib.import_module("soaking.links")
Proxy, port_of = links.Proxy, links.port_of


def level():
    return ssm.KalmanFilter(ssm.local_level(process_var=0.5, measurement_var=2))


def endpoint(end):
    """Of a source or sink, or of a command that has bound one."""
    address = end.address if hasattr(end, "address") else said(end, "listening on").split()[-1]
    return address.rpartition("+")[2]


def said(process, words):
    while words not in (line := next_line(process.stderr)):
        assert line, f"it ended without saying {words!r}"
    return line


def finished(process):
    """The exit status, and the rest of standard error."""
    err = process.communicate(timeout=120)[1].decode()
    assert "Traceback" not in err
    return process.returncode, err


def meanwhile(function, *arguments, **keywords):
    """In a thread that cannot keep a failed test run alive."""
    future = Future()

    def work():
        try:
            future.set_result(function(*arguments, **keywords))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
