"""The bytes of a checkpoint: a mark, the format, the length and CRC-32 of the content, and the content."""

import contextlib
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import msgspec

from ..errors import InvalidValueError
from .object_codec import from_plain, to_plain

FORMAT = 1
MARK = b"\x89SSM\r\n\x1a\n"  # a transfer as text changes at least one of these bytes
_HEAD = struct.Struct("<8sIQI")


def dumps(value: object) -> bytes:
    content = msgspec.msgpack.encode(to_plain(value))
    return _HEAD.pack(MARK, FORMAT, len(content), zlib.crc32(content)) + content


def loads(data: bytes, model: object = None) -> Any:
    if not data.startswith(MARK[: max(len(data), 1)]):
        raise InvalidValueError("it is not a streamssm checkpoint")
    if len(data) < _HEAD.size:
        raise InvalidValueError("the checkpoint is damaged: it is cut short")
    _, version, length, checksum = _HEAD.unpack_from(data)
    content = memoryview(data)[_HEAD.size :]
    if version != FORMAT:
        raise InvalidValueError(
            f"the checkpoint has format {version}, and this streamssm reads format {FORMAT}"
        )
    if length != len(content):
        raise InvalidValueError(
            f"the checkpoint is damaged: it holds {len(content):,} bytes instead of {length:,}"
        )
    if checksum != zlib.crc32(content):
        raise InvalidValueError("the checkpoint is damaged: its checksum does not match")
    with restoring():
        return from_plain(msgspec.msgpack.decode(content), model)


@contextlib.contextmanager
def restoring() -> Iterator[None]:
    """Content that has the right checksum may still be anything, and may trip any code that reads it."""
    try:
        yield
    except InvalidValueError:
        raise
    except Exception as error:
        raise InvalidValueError(
            f"the checkpoint is damaged: {type(error).__name__}: {str(error)[:200]}"
        ) from None
