import contextlib
import os
import tempfile

import pytest
import zmq
from support.command import start


@pytest.fixture
def plain():
    """Makes pyzmq sockets that know nothing of streamssm."""
    context, sockets = zmq.Context(), []

    def make(kind):
        sockets.append(context.socket(kind))
        sockets[-1].rcvtimeo = sockets[-1].sndtimeo = 60_000
        return sockets[-1]

    yield make
    context.destroy(0)


@pytest.fixture
def ipc():
    """Makes endpoints, in a folder whose name is short enough for them."""
    with tempfile.TemporaryDirectory() as folder:
        yield lambda name="feed": f"ipc://{os.path.join(folder, name)}"


@pytest.fixture
def launch(tmp_path):
    """Starts `streamssm` in a process of its own, which does not outlive the test."""
    with contextlib.ExitStack() as running:

        def launch(*arguments, **options):
            process = running.enter_context(start(*arguments, cwd=tmp_path, **options))
            running.callback(process.kill)
            return process

        yield launch
