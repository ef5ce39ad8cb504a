"""Blocks of items as one stream, for `for` and `async for` alike."""

import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any


async def in_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    import asyncio

    return await asyncio.to_thread(function, *arguments)


class Feed:
    """What has been read waits here, so a loop that is broken off or cancelled loses nothing."""

    def __init__(self, blocks: Callable[[], Iterator[list[Any]]]) -> None:
        self.lock = threading.RLock()
        self._blocks, self._ready = blocks(), deque[Any]()

    def _read(self) -> bool:
        """False at the end."""
        with self.lock:
            block = [] if self._ready else next(self._blocks, None)
            self._ready.extend(block or ())
            return block is not None

    def __iter__(self) -> Iterator[Any]:
        while self._ready or self._read():
            if self._ready:
                yield self._ready.popleft()

    async def __aiter__(self) -> AsyncIterator[Any]:
        while self._ready or await in_thread(self._read):
            if self._ready:
                yield self._ready.popleft()
