"""The text of a model file, in TOML or JSON."""

import json
import math
import re
import tomllib

from .._arguments import show
from ..errors import InvalidValueError
from ..models.base import Model
from .encoding import marked_encoding
from .model_schema import Description, describe

FORMAT = 1
MAX_BYTES = 32 * 2**20
MAX_NESTING = 32

_TOO_DEEP = f"it nests deeper than the limit of {MAX_NESTING}"
# Parsing a dotted key takes memory in proportion to the square of its length.
_LONG_DOTTED_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}""")
# JSON has no comments, but a file that has some before its first brace was meant as JSON.
_JSON_START = re.compile(r"(?:\s++|(?://|#)[^\r\n]*+|/\*.*?\*/)*+\{", re.DOTALL)


def parse(content: bytes) -> Description:
    """The description in a model file."""
    _check_size(content)
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InvalidValueError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None
    language = "JSON" if _JSON_START.match(text) else "TOML"
    if _LONG_DOTTED_KEY.search(text):
        raise InvalidValueError(_TOO_DEEP)
    try:
        if language == "JSON":
            description: Description = json.loads(text, object_pairs_hook=_without_repeats)
        else:
            description = tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except RecursionError:
        raise InvalidValueError(_TOO_DEEP) from None
    except ValueError as error:
        comment = isinstance(error, json.JSONDecodeError) and text.startswith(("#", "//", "/*"), error.pos)
        hint = "; JSON has no comments, and TOML has" * comment
        raise InvalidValueError(f"it is not valid {language}: {error}{hint}") from None
    _check_nesting(description)
    version = description.pop("format", FORMAT)
    if version != FORMAT:
        raise InvalidValueError(f"it has format {show(version)}, and this streamssm reads format {FORMAT}")
    return description


def _without_repeats(pairs: list[tuple[str, object]]) -> Description:
    table: Description = {}
    for name, value in pairs:
        if name in table:
            raise ValueError(f"{show(name)} is given twice")
        table[name] = value
    return table


def _check_size(content: bytes) -> None:
    if len(content) > MAX_BYTES:
        raise InvalidValueError(f"it is larger than the limit for a model file, {MAX_BYTES // 2**20} MiB")


def _check_nesting(description: Description) -> None:
    level: list[Description | list[object]] = [description]
    for _ in range(MAX_NESTING):
        inner = (part.values() if isinstance(part, dict) else part for part in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise InvalidValueError(_TOO_DEEP)


def render(model: Model, language: str) -> bytes:
    """A model as people would type it, with a line for each row of a matrix."""
    description = describe(model)
    _check_nesting(description)
    text = _json(description, "") + "\n" if language == "json" else _toml(description, "")
    try:
        content = text.encode()
    except UnicodeEncodeError as error:
        raise InvalidValueError(f"a symbol holds {error.object[error.start]!r}, which is not text") from None
    _check_size(content)
    return content


def _holds_tables(value: object) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(it, dict) for it in value))


def _key(name: str) -> str:
    """A sensor's name may be any text."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name, "", "")


def _toml(table: Description, prefix: str) -> str:
    nested = {_key(name): value for name, value in table.items() if _holds_tables(value)}
    lines = [
        f"{name} = {_value(value, '', 'inf')}\n" for name, value in table.items() if _key(name) not in nested
    ]
    for name, value in nested.items():
        heading, tables = (
            (f"[{prefix}{name}]", [value]) if isinstance(value, dict) else (f"[[{prefix}{name}]]", value)
        )
        lines += [f"\n{heading}\n{_toml(it, f'{prefix}{name}.')}" for it in tables]
    return "".join(lines)


def _json(value: object, indent: str, name: str = "") -> str:
    """JSON has no infinity. A symbol "inf" would be text, so there it is a number too large for floating point."""
    if not isinstance(value, dict | list) or not _holds_tables(value):
        return _value(value, indent, "1e999" if name == "symbols" else '"inf"')
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _json(part, inner) for part in value) + f"\n{indent}]"
    entries = ",\n".join(
        f"{inner}{_value(name, '', '')}: {_json(part, inner, name)}" for name, part in value.items()
    )
    return f"{{\n{entries}\n{indent}}}"


def _value(value: object, indent: str, infinity: str) -> str:
    """Both languages spell numbers, text and arrays alike."""
    if not isinstance(value, list):
        if value in (math.inf, -math.inf):
            return infinity if value == math.inf else f"-{infinity}"
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    inner = indent + "  "
    items = [_value(item, inner, infinity) for item in value]
    if len(value) > 1 and all(isinstance(item, list) for item in value):
        return f"[\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}]"
    return f"[{', '.join(items)}]"
