"""Blocks of items as one stream, for `for` and `async for` alike."""

import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Generic, TypeVar

T = TypeVar("T")


async def in_thread(function: Callable[..., T], *arguments: object) -> T:
    import asyncio

    return await asyncio.to_thread(function, *arguments)


class Feed(Generic[T]):
    """What has been read waits here, so a loop that is broken off or cancelled loses nothing."""

    def __init__(self, blocks: Callable[[], Iterator[list[T]]]) -> None:
        self.lock = threading.RLock()
        self._blocks, self._ready = blocks(), deque[T]()

    def _read(self) -> bool:
        """False at the end."""
        with self.lock:
            block = [] if self._ready else next(self._blocks, None)
            self._ready.extend(block or ())
            return block is not None

    def __iter__(self) -> Iterator[T]:
        while self._ready or self._read():
            if self._ready:
                yield self._ready.popleft()

    async def __aiter__(self) -> AsyncIterator[T]:
        while len(self._ready) > 0 or await in_thread(self._read):
            if self._ready:
                yield self._ready.popleft()
