"""A place in a source that can only be found again by reading up to it."""

import zlib
from dataclasses import dataclass
from typing import cast

from ..records import Batch


def _checksum(items: list[object], check: int) -> int:
    plain = set(map(type, items)) == {str}
    texts = cast(list[str], items) if plain else [it if type(it) is str else repr(it) for it in items]
    return zlib.crc32("\n".join([*texts, ""]).encode(errors="surrogatepass"), check)


@dataclass
class Place:
    """How many records have been read, with checksums that do not depend on how they were batched."""

    count: int = 0
    first: int = 0
    records: int = 0
    rejects: int = 0

    def advance(self, batch: Batch) -> None:
        if batch and not self.count:
            self.first = opening(batch)
        self.count += len(batch)
        self.records = _checksum(list(batch.originals), self.records)
        self.rejects = _checksum([it.record for it in batch.rejects], self.rejects)


def opening(batch: Batch) -> int:
    """The checksum of the header and the first record."""
    head = batch.split(1)[0]
    return _checksum([batch.header, *head.originals, *(it.record for it in head.rejects)], 0)
