"""A pipeline's counters, for Prometheus."""

import contextlib
import math
import socket
import threading
import warnings
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from ..._arguments import whole
from ...errors import NetworkError
from ..transport.zeromq.address import is_loopback
from .counters import Counters
from .runner import Runner

_METRICS = {
    "records_read_total": ("read", "Records taken from the source."),
    "results_written_total": ("written", "Results given to the sink."),
    "records_rejected_total": ("rejected", "Records that could not be filtered."),
    "records_missed_total": ("gaps", "Records that never came, going by their sequence numbers."),
    "outliers_total": ("outliers", "Observations that were set aside."),
    "keys_dropped_total": ("dropped_keys", "Keys dropped for being idle or too many."),
    "observations_scored_total": ("scored", "Observations that count in the log-likelihood."),
    "records_held": ("held", "Records that wait to be reordered or smoothed."),
    "keys": ("keys", "Keys that have a filter."),
    "log_likelihood": ("log_likelihood", "The sum of log c over the scored observations."),
    "mean_log_c": ("mean_log_c", "The mean of log c over the scored observations."),
}


def exposition(counters: Counters) -> str:
    lines = []
    for name, (field, meaning) in _METRICS.items():
        value, kind = getattr(counters, field), "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP streamssm_{name} {meaning}", f"# TYPE streamssm_{name} {kind}"]
        lines.append(f"streamssm_{name} {'NaN' if math.isnan(value) else value}")
    return "\n".join(lines) + "\n"


@contextlib.contextmanager
def serve_metrics(pipeline: Runner, port: int = 0, host: str = "127.0.0.1") -> Iterator[str]:
    """Serve a pipeline's counters to Prometheus, at /metrics, for the length of a `with` block.

    Parameters
    ----------
    pipeline : Pipeline
        It may run in this thread or another.
    port : int
        0 is any free one.
    host : str
        The interface to listen on. There is no authentication, so anything but loopback gives a warning.

    Returns
    -------
    context manager
        It gives the URL.

    Raises
    ------
    NetworkError
        If it cannot listen there.

    Examples
    --------
    >>> import streamssm as ssm
    >>> pipeline = ssm.Pipeline([{"x": 1}], ssm.SelfTuningFilter())
    >>> with serve_metrics(pipeline) as url:
    ...     url.endswith("/metrics"), pipeline.run().written
    (True, 1)
    """

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            if self.path.partition("?")[0] != "/metrics":
                return self.send_error(404)
            body = exposition(pipeline.counters).encode()
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)
            return None

        def log_message(self, *arguments: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *arguments: object) -> None:
            """A client that hangs up is no concern of the stream's."""

    if not is_loopback(host):
        warnings.warn(f"the metrics on {host} are open to other machines", stacklevel=3)
    try:
        server = Server((host.strip("[]"), whole("port", port, 0, 65535)), Handler)
    except OSError as error:
        raise NetworkError(f"cannot serve metrics on {host}:{port}: {error.strerror or error}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://{host}:{server.server_address[1]}/metrics"
        finally:
            server.shutdown()
