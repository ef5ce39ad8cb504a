"""JSON text as records."""

import json
import re
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from .delimited import TOO_LONG
from .dialect import is_comment
from .lines import MAX_LINE
from .records import Batch, Reject

MAX_NESTING = 32
_TOO_DEEP = f"it nests deeper than the limit of {MAX_NESTING}"
_TOKENS = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')
_SURROGATE = re.compile("[\ud800-\udfff]")


class JsonDecoder:
    """With `literal`, a number with a point or an exponent stays the text that was typed."""

    def __init__(self, literal: bool) -> None:
        self._number: Callable[[str], Any] = str if literal else float
        self.quickly = msgspec.json.Decoder(float_hook=str if literal else None).decode

    def __call__(self, text: str) -> Any:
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
            value = json.loads(text, parse_float=self._number)
        except json.JSONDecodeError as error:
            raise ValueError(f"it is not JSON: {error.msg.lower()} at character {error.pos + 1}") from None
        except ValueError:
            raise ValueError("it has a number with thousands of digits") from None
        if _SURROGATE.search(json.dumps(value, ensure_ascii=False)):
            raise ValueError("it has an escape that is not a character")
        return value


def _check_nesting(text: str) -> None:
    depth = 0
    for token in _TOKENS.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > MAX_NESTING:
            raise ValueError(_TOO_DEEP)


def gather(numbered: Iterable[tuple[int, Any]], decode: Callable[[Any], Any]) -> Batch:
    """The records in messages, each of which is an object or an array of objects."""
    lines: list[int] = []
    originals: list[Any] = []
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
    def __init__(self, literal: bool) -> None:
        self._decode = JsonDecoder(literal)
        self.held: list[str] = []

    def read(self, lines: list[str], first: int, final: bool) -> Batch:
        numbered = (
            (n, line) for n, line in enumerate(lines, first) if line[:1] == "{" or _says_something(line)
        )
        return gather(numbered, self._decode)


def _says_something(line: str) -> bool:
    return bool(line.strip()) and not is_comment(line)
