"""JSON text and MessagePack as records."""

import json
import re
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any, AnyStr

import msgspec

from ..._kernels.text import are_flat
from ..records import Batch, Number, Reject
from ..transport.lines import MAX_LINE
from .csv_cells import is_comment
from .csv_read import TOO_LONG

MAX_NESTING = 32
_TOO_DEEP = f"it nests deeper than the limit of {MAX_NESTING}"
_TOKENS = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')
_SURROGATE = re.compile("[\ud800-\udfff]")


class JsonDecoder:
    def __init__(self, number: Number) -> None:
        self._number, self._constant = number, float if number is str else number
        self.quickly = msgspec.json.Decoder(float_hook=None if number is float else number).decode

    def __call__(self, text: str) -> object:
        """Raises ValueError with what is wrong."""
        if len(text) > MAX_LINE:
            raise ValueError(TOO_LONG)
        if text.count("[") + text.count("{") > MAX_NESTING:
            _check_nesting(text)
        try:
            return self.quickly(text)
        except (msgspec.DecodeError, UnicodeError):
            pass
        # Python's own encoder writes NaN and Infinity, which strict JSON lacks.
        try:
            value = json.loads(text, parse_float=self._number, parse_constant=self._constant)
        except json.JSONDecodeError as error:
            raise ValueError(f"it is not JSON: {error.msg.lower()} at character {error.pos + 1}") from None
        except ValueError:
            raise ValueError("it has a number with thousands of digits") from None
        if _SURROGATE.search(json.dumps(value, ensure_ascii=False, default=repr)):
            raise ValueError("it has an escape that is not a character")
        return value


def _check_nesting(text: str) -> None:
    depth = 0
    for token in _TOKENS.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > MAX_NESTING:
            raise ValueError(_TOO_DEEP)


class MessageDecoder:
    """Tells JSON from MessagePack by the first byte. Without `arrays`, a message must be one record."""

    def __init__(self, number: Number, arrays: bool = True) -> None:
        self._json, self._arrays = JsonDecoder(number), arrays

    def flat(self, messages: list[Any]) -> list[object] | None:
        """The records of messages that are all flat JSON objects, and so need no other check. Else None."""
        try:
            return list(map(self._json.quickly, messages)) if are_flat(messages) else None
        except (msgspec.DecodeError, UnicodeError):
            return None

    def __call__(self, message: bytes) -> object:
        """Raises ValueError with what is wrong."""
        if records := self.flat([message]):
            return records[0]
        if len(message) > MAX_LINE:
            raise ValueError(f"it is larger than the limit of {MAX_LINE:,} bytes")
        value = _unpack(message) if is_packed(message) else self._json(_text(message))
        if type(value) is list and not self._arrays:
            raise ValueError("it is an array, and this link takes one record a frame")
        return value


def is_packed(message: bytes) -> bool:
    """Whether it begins as a MessagePack map or array does."""
    return b"\x80" <= message[:1] <= b"\x9f" or b"\xdc" <= message[:1] <= b"\xdf"


def _text(message: bytes) -> str:
    try:
        return message.decode("utf-8-sig")
    except UnicodeError:
        raise ValueError("it is neither JSON in UTF-8 nor MessagePack") from None


_UNPACK = msgspec.msgpack.Decoder().decode
_SCALARS = frozenset({type(None), bool, int, float, str, datetime})


def _unpack(message: bytes) -> object:
    """Only what JSON can say, and timestamps."""
    try:
        value = _UNPACK(message)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except (msgspec.DecodeError, UnicodeError, TypeError, OverflowError, MemoryError) as error:
        raise ValueError(f"it is not MessagePack: {error}") from None
    level = [value]
    for _ in range(MAX_NESTING):
        if any(type(part) is dict and set(map(type, part)) - {str} for part in level):
            raise ValueError("the name of a field is not text")
        inner = (part.values() if type(part) is dict else part for part in level)
        level = [item for items in inner for item in items if type(item) not in _SCALARS]
        if not level:
            return value
        if set(map(type, level)) - {dict, list}:
            raise ValueError("it holds binary data or an extension type")
    raise ValueError(_TOO_DEEP)


def gather(numbered: Iterable[tuple[int, AnyStr]], decode: Callable[[AnyStr], object]) -> Batch:
    """The records in messages, each of which is an object or an array of objects."""
    lines: list[int] = []
    originals: list[object] = []
    batch = Batch([], lines, originals)
    for line, message in numbered:
        try:
            value = decode(message)
        except ValueError as error:
            batch.rejects.append(Reject(line, str(error), message))
            continue
        if type(value) is dict:
            batch.records.append(value)
            lines.append(line)
            originals.append(message)
        elif type(value) is list and all(type(item) is dict for item in value):
            batch.records += value
            lines += [line] * len(value)
            originals += value
        else:
            batch.rejects.append(Reject(line, "it is not an object or an array of objects", message))
    return batch


class JsonLinesReader:
    def __init__(self, number: Number) -> None:
        self._decode = JsonDecoder(number)
        self.held: list[str] = []

    def read(self, lines: list[str], first: int, final: bool) -> Batch:
        numbered = (
            (n, line) for n, line in enumerate(lines, first) if line[:1] == "{" or _says_something(line)
        )
        return gather(numbered, self._decode)


def _says_something(line: str) -> bool:
    return bool(line.strip()) and not is_comment(line)
