"""Checkpoints and model files: whatever they hold, loading gives an object or our error, and nothing crashes."""

import contextlib
import copy
import random
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import atheris
import msgspec
import numpy as np

import streamssm as ssm
from streamssm.storage.checkpoint import FORMAT, MARK

FIXTURES = Path(__file__).parents[2] / "tests/fixtures"
_HEAD = struct.Struct("<8sIQI")
_FILE = Path(__file__).parents[2] / "build/fuzz/stored"
_ODD = [None, True, "", "x", b"", [], {}, -1, 0, 1, 2, 3, 1000, 2**31, 2**62, 0.5, -1e308, np.inf, np.nan]

warnings.simplefilter("ignore")
for _name in ssm.__all__:
    getattr(ssm, _name)


def seeds(target: str) -> Iterator[bytes]:
    """A checkpoint stands without its head, since the fuzzer could not find the checksum."""
    for path in sorted(FIXTURES.rglob("*")):
        if path.suffix in (".ssm", ".checkpoint") and path.stat().st_size < 50_000:
            yield path.read_bytes()[_HEAD.size :]
        elif path.suffix in (".toml", ".json") and path.stat().st_size < 50_000:
            yield path.read_bytes()


def checkpoint(data: bytes) -> None:
    if data[:1] >= b"\x80":
        data = _HEAD.pack(MARK, FORMAT, len(data), zlib.crc32(data)) + data
    _FILE.write_bytes(data)
    try:
        loaded = ssm.load(_FILE)
    except ssm.StreamSSMError:
        return
    _use(loaded)


def _use(loaded: object) -> None:
    """A forged state may give any number or any exception, but the kernels must stay within their memory."""
    uses = [lambda y=y: loaded.step(y) for y in (0, [0.5, 1.0], [1.0, 2.0, 3.0], None)] * 2
    uses += [lambda y=y: loaded.step("a", y) for y in (0, [0.5, 1.0])]
    uses += [
        lambda: loaded.step_many([None] * 12),
        lambda: loaded.step_many(["a", 7, "new"], [None] * 3),
        lambda: loaded.forecast(2).mean,
        lambda: repr(loaded.estimate),
        lambda: ssm.filter_for(loaded).step_many([None] * 3),
        lambda: copy.copy(loaded),
        lambda: loaded.flush(),
    ]
    for use in uses:
        with contextlib.suppress(Exception):
            use()


def mutate(data: bytes, most: int, seed: int) -> bytes:
    """Most changes to the bytes break the MessagePack, so this mostly changes one value within it."""
    rng = random.Random(seed)
    with contextlib.suppress(msgspec.MsgspecError, RecursionError, TypeError, ValueError, LookupError):
        if rng.random() < 0.9:
            tree = msgspec.msgpack.decode(data)
            places = list(_places(tree))
            owner, name = rng.choice(places)
            other, other_name = rng.choice(places)
            owner[name] = _changed(owner[name], copy.deepcopy(other[other_name]), rng)
            return msgspec.msgpack.encode(tree)[:most]
    return atheris.Mutate(data, most)


def _places(tree: object) -> Iterator[tuple[dict | list, object]]:
    for name in tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ():
        yield tree, name
        yield from _places(tree[name])


def _changed(value: object, other: object, rng: random.Random) -> object:
    if rng.random() < 0.3:
        return rng.choice([other, rng.choice(_ODD)])
    if isinstance(value, dict) and value.get("") == "array":
        array = np.frombuffer(value["bytes"], value["dtype"]).reshape(value["shape"])
        shape = [max(0, size + rng.choice([-1, 0, 1])) for size in array.shape]
        return value | {"shape": shape, "bytes": np.resize(array, shape).tobytes()}
    if isinstance(value, bytes) and len(value) >= 8:
        at, number = 8 * rng.randrange(len(value) // 8), rng.choice([-1, 0, 1, 7, 10**6, 2**40])
        return (
            value[:at]
            + rng.choice([struct.pack(form, number) for form in ("<q", "<d")] + [b""])
            + value[at + 8 :]
        )
    if isinstance(value, list):
        return rng.choice([value[1:], value + value[:1], value[::-1]])
    if isinstance(value, bool):
        return not value
    return value + rng.choice([-2, -1, 1, 2, 100]) if isinstance(value, int | float) else other
