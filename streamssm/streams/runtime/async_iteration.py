"""Blocking calls on behalf of coroutines, and blocks of items as one stream for `for` and `async for` alike."""

import contextvars
import queue
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future

T = TypeVar("T")

_IDLE = 1.0  # seconds without a call after which a worker's thread ends
_RETREAT = 1.0  # seconds for which a cancelled coroutine waits for its call to give up
_CANCELLED = contextvars.ContextVar[threading.Event | None]("cancelled", default=None)


def is_cancelled() -> bool:
    """Whether this thread is working for a coroutine that no longer wants it to."""
    event = _CANCELLED.get()
    return event is not None and event.is_set()


class Worker:
    """Makes calls one at a time, in the order in which they were asked for.

    An executor's thread would keep the interpreter alive while a call waits for a peer, and this one does not.
    """

    def __init__(self) -> None:
        self._calls = queue.SimpleQueue[Callable[[], None]]()
        self._lock, self._running = threading.Lock(), False

    async def finish(self, function: Callable[[], T]) -> T:
        """If this is cancelled, a call that has begun goes on undisturbed."""
        import asyncio

        return await asyncio.wrap_future(self._submit(function, None))

    async def attempt(self, function: Callable[[], T]) -> T:
        """If this is cancelled, a call that has begun sees `is_cancelled`, and is given a moment to give up."""
        import asyncio

        cancelled = threading.Event()
        call = self._submit(function, cancelled)
        try:
            return await asyncio.wrap_future(call)
        except asyncio.CancelledError:
            cancelled.set()
            if not call.cancel():
                retreat = asyncio.wrap_future(call)
                retreat.add_done_callback(lambda done: done.exception())  # its failure is expected
                await asyncio.wait([retreat], timeout=_RETREAT)
            raise

    def _submit(self, function: Callable[[], T], cancelled: threading.Event | None) -> "Future[T]":
        from concurrent.futures import Future

        future, context = Future[T](), contextvars.copy_context()
        context.run(_CANCELLED.set, cancelled)

        def call() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(context.run(function))
                except BaseException as error:
                    future.set_exception(error)

        with self._lock:
            if not self._running:
                threading.Thread(target=self._work, name="streamssm worker", daemon=True).start()
                self._running = True
            self._calls.put(call)
        return future

    def _work(self) -> None:
        while True:
            try:
                self._calls.get(timeout=_IDLE)()
            except queue.Empty:
                with self._lock:
                    if self._calls.empty():
                        self._running = False
                        return


class Feed(Generic[T]):
    """What has been read waits here, so a loop that is broken off or cancelled loses no item and no error.

    Several threads or tasks may read it, and each item goes to one of them.
    """

    def __init__(self, blocks: Callable[[], Iterator[list[T]]]) -> None:
        self._lock, self._worker = threading.RLock(), Worker()
        self._blocks, self._ready, self._failures = blocks(), deque[T](), list[Exception]()

    def _read(self) -> bool:
        """False at the end."""
        with self._lock:
            try:
                block = [] if self._ready else next(self._blocks, None)
            except Exception as error:
                self._failures.append(error)
                return False
            self._ready.extend(block or ())
            return block is not None

    def _take(self) -> Iterator[T]:
        while self._ready:
            try:
                item = self._ready.popleft()
            except IndexError:  # another thread was quicker
                return
            yield item

    def _raise_failure(self) -> None:
        try:
            failure = self._failures.pop()
        except IndexError:
            return
        raise failure

    def __iter__(self) -> Iterator[T]:
        yield from self._take()
        while self._read():
            yield from self._take()
        self._raise_failure()

    async def __aiter__(self) -> AsyncIterator[T]:
        while len(self._ready) > 0 or await self._worker.finish(self._read):
            for item in self._take():
                yield item
        self._raise_failure()
