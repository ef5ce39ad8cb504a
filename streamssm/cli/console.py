"""Standard error: messages, the status line, and the signals that ask for an end."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


def printable(text: str) -> str:
    """Control characters are spelled out, since the text may quote a file or a peer."""
    return "".join(it if it.isprintable() else it.encode("unicode_escape").decode() for it in text)


def say(text: str) -> None:
    with contextlib.suppress(OSError):
        print(f"streamssm: {printable(text)}", file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class Status:
    """One line that is redrawn on a terminal, from the moment that the work has lasted a while."""

    def __init__(self, wanted: bool) -> None:
        self._due = monotonic() + 0.3 if wanted and sys.stderr.isatty() else float("inf")
        self._bar: Progress | None = None

    def is_due(self) -> bool:
        return monotonic() >= self._due

    def show(self, text: str, share: float | None) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

            self._bar = Progress(
                BarColumn(bar_width=12),
                TaskProgressColumn(),
                TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("", total=None if share is None else 1)
            self._bar.start()
        self._bar.update(self._task, description=text, completed=share, refresh=True)
        self._due = monotonic() + 0.2

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


@contextlib.contextmanager
def stopping_on_signals(stop: Callable[[], object]) -> Iterator[None]:
    """The first SIGINT or SIGTERM calls `stop`. A second one interrupts at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: object) -> None:
        for each in before:
            signal.signal(each, signal.default_int_handler)
        stop()

    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in before:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
