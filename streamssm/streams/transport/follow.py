"""Reading a file as it grows, and going on with the next when it is rotated."""

import contextlib
import dataclasses
import os
import re
import time
from collections.abc import Callable, Iterator

from ..._stateful import State
from ...errors import FileError, InvalidValueError
from ..records import Batch, Reject
from ..runtime.resume_position import Place, opening
from .base import TICK, Cursor, Note
from .lines import Bytes, OpenFile

Read = Callable[[Bytes, Note, bool], Iterator[Batch]]

_POLL = 0.02  # seconds between looks at a file that has not grown
_TAIL = 256  # the last bytes read, which must stay as they are


class _Growing(OpenFile):
    """It has no size, as a pipe has none. It ends once another file has its name, or it is `truncated`."""

    def __init__(self, path: str) -> None:
        super().__init__(path, path)
        self.size, self.truncated = None, False
        self._tail = b""

    def read(self, offset: int, size: int, timeout: float) -> bytes | None:
        deadline = time.monotonic() + timeout
        while True:
            # Its writer may go on with it until it opens the new one, so that is looked for first.
            replaced = self._is_replaced()
            block = self.read_at(offset - len(self._tail), size + len(self._tail))
            if not block.startswith(self._tail):
                self.truncated = True
                return None
            if len(block) > len(self._tail):
                fresh, self._tail = block[len(self._tail) :], block[-_TAIL:]
                return fresh
            if replaced:
                return None
            if time.monotonic() >= deadline:
                return b""
            time.sleep(min(_POLL, timeout))

    def _is_replaced(self) -> bool:
        try:
            status = os.stat(self.name)
        except OSError:
            return False
        return status.st_size > 0 and not os.path.samestat(status, self.status)


class Follower(Cursor):
    """Its place is in the last file that had a record, which it knows by its records and not by its name."""

    def __init__(self, path: str) -> None:
        self._path, self.closed = path, False
        self._place = Place()
        self._header: list[str] | None = None
        self._file: OpenFile | None = None

    @staticmethod
    def can_follow(path: str) -> bool:
        """A pipe is followed anyway, and a file cannot turn up in a folder that is not there."""
        awaited = not os.path.exists(path) and os.path.isdir(os.path.dirname(path) or ".")
        return path != "-" and (awaited or os.path.isfile(path))

    def close(self) -> None:
        self.closed = True
        if self._file is not None:
            self._file.close()

    def position(self) -> State:
        return {"place": dataclasses.asdict(self._place), "header": self._header}

    def restore(self, position: State) -> bool:
        if not position.get("place"):
            return False
        self._place, self._header = Place(**position["place"]), position.get("header")
        return True

    def batches(self, read: Read, note: Note) -> Iterator[Batch]:
        resumed = bool(self._place.count)
        yield from self._wait(note)
        while not self.closed:
            self._file = file = _Growing(self._path)
            with contextlib.closing(file):
                if resumed and not self._begins_alike(self._path, read):
                    resumed = False
                    yield from self._catch_up(read, note)
                yield from self._read(file, read, note, resumed)
            resumed = False
            note(
                f"{self._path} has been {'truncated' if file.truncated else 'replaced'}, and is read from its start"
            )
            if file.truncated and self._place.count:
                yield from self._catch_up(read, note)
            yield from self._wait(note)

    def _wait(self, note: Note) -> Iterator[Batch]:
        if not os.path.exists(self._path):
            note(f"waiting for {self._path}, which is not there yet")
        while not os.path.exists(self._path) and not self.closed:
            time.sleep(TICK)
            yield Batch()

    def _catch_up(self, read: Read, note: Note) -> Iterator[Batch]:
        """The rest of the file that was being read, under its new name, and any that were rotated after it."""
        rotated = _rotated(self._path)
        alike = [index for index, path in enumerate(rotated) if self._begins_alike(path, read)]
        if not alike:
            note(
                f"the file that was being read is not found beside {self._path}, so any later rows of it are lost"
            )
            return
        for index in range(alike[-1], len(rotated)):
            note(f"reading {'the rest of ' * (index == alike[-1])}{rotated[index]}")
            self._file = file = OpenFile(rotated[index], rotated[index])
            with contextlib.closing(file):
                yield from self._read(file, read, note, index == alike[-1])

    def _begins_alike(self, path: str, read: Read) -> bool:
        with (
            contextlib.suppress(InvalidValueError, FileError),
            contextlib.closing(OpenFile(path, path)) as file,
        ):
            for batch in read(Bytes(file), str, False):
                if batch:
                    return opening(self._with_header(batch)) == self._place.first
        return False

    def _with_header(self, batch: Batch) -> Batch:
        """A writer that is unaware of the rotation does not write the header again."""
        if self._header and batch.header == [f"column{place + 1}" for place in range(len(self._header))]:
            batch.header = self._header
        return batch

    def _read(self, file: OpenFile, read: Read, note: Note, resumed: bool) -> Iterator[Batch]:
        """If `resumed`, this is the file that the place is in, and the records up to there are passed over."""
        goal, place = self._place if resumed else Place(), Place()
        for batch in read(Bytes(file), note, True):
            if batch.unfinished and isinstance(file, _Growing) and file.truncated:
                return
            if not batch:
                yield Batch()
            batch = self._with_header(_cut_off(batch) if batch.unfinished else batch)
            if place.count < goal.count:
                done, batch = batch.split(goal.count - place.count)
                place.advance(done)
                if place.count == goal.count and place != goal:
                    raise InvalidValueError(
                        f"{file.name} no longer begins with the {goal.count:,} records read so far"
                    )
            while batch:
                head, batch = batch.split(self.wanted) if len(batch) > self.wanted else (batch, Batch())
                place.advance(head)
                self._place, self._header = place, head.header
                yield head


def _cut_off(batch: Batch) -> Batch:
    """The end of a file that has been left. A row of a table that lacks its line end may hold half a number."""
    if batch.header is None:
        return dataclasses.replace(batch, unfinished=False)
    cause = "the file was rotated before this line was ended"
    cut = [Reject(line, cause, text) for line, text in zip(batch.lines, batch.originals, strict=True)]
    return Batch(header=batch.header, rejects=sorted(cut + batch.rejects))


def _rotated(path: str) -> list[str]:
    """The files beside it that are named as its older versions are, such as log.csv.1 or log-2024.csv, oldest first."""
    folder, name = os.path.split(path)
    stem, ending = map(re.escape, os.path.splitext(name))
    tag = r"[-._](?:\d[-\d._T:]*|old|bak)"
    pattern = re.compile(rf"{stem}(?:{ending}{tag}|{tag}{ending})(?:\.gz)?")
    found = []
    with contextlib.suppress(OSError), os.scandir(folder or ".") as entries:
        for entry in entries:
            if pattern.fullmatch(entry.name) and entry.is_file():
                generation = re.search(r"\.(\d{1,3})(?:\.\D*)?$", entry.name)  # log.2 is older than log.1
                found.append((entry.stat().st_mtime_ns, -int(generation[1]) if generation else 0, entry.name))
    return [os.path.join(folder, name) for *_, name in sorted(found)]
