"""CURVE keys, in the files that pyzmq and CZMQ use."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...._arguments import show
from ....errors import InvalidValueError, _file_error
from ....storage.encoding import marked_encoding
from ....storage.files import file_name

Key = str | bytes | os.PathLike[str]
_Z85 = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"
_LONGEST_FILE = 2**20


class Keys(NamedTuple):
    secret: bytes
    server: bytes | None
    allowed: frozenset[bytes]


class Curve:
    """The keys with which a ZeroMQ source or sink encrypts its link, and knows the other side.

    A key is a file from `make_keys`, or its 40 characters.

    Parameters
    ----------
    secret_key : str, bytes or path
        One's own secret key.
    allow : key or iterable of keys
        The public keys of the clients that an end which binds admits. An entry may also be a folder of .key files,
        or a file with a key on each line.
    server_key : key, optional
        The public key of the only server that an end which connects trusts.

    Raises
    ------
    InvalidValueError
        If a file does not hold a key of the right kind.
    FileError
        If a file cannot be read.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     server, client = make_keys(f"{folder}/server"), make_keys(f"{folder}/client")
    ...     Curve(server[1], allow=client[0])
    <Curve that allows 1 clients>
    """

    def __init__(
        self, secret_key: Key, *, allow: Key | Iterable[Key] = (), server_key: Key | None = None
    ) -> None:
        secret = _one(secret_key, "secret")
        server = None if server_key is None else _one(server_key, "public")
        entries = [allow] if isinstance(allow, str | bytes | os.PathLike) else allow
        self._keys = Keys(secret, server, frozenset(key for it in entries for key in _keys(it, "public")))

    def __repr__(self) -> str:
        return f"<Curve that allows {len(self._keys.allowed)} clients>"


def keys_of(curve: Curve | None) -> Keys | None:
    if curve is not None and not isinstance(curve, Curve):
        raise InvalidValueError(f"curve must be a streamssm.streams.Curve, got {show(curve)}")
    return None if curve is None else curve._keys


def make_keys(name: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Make a pair of CURVE keys, in two new files.

    Parameters
    ----------
    name : str or path
        The files' name, without an extension.

    Returns
    -------
    public, secret : Path
        NAME.key, to hand out, and NAME.key_secret, which only its owner can read.

    Raises
    ------
    InvalidValueError
        If either file exists.
    FileError
        If a file cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in make_keys(f"{folder}/server")]
    ['server.key', 'server.key_secret']
    """
    import zmq

    paths = Path(f"{file_name(name)}.key"), Path(f"{file_name(name)}.key_secret")
    for path in paths:
        if os.path.lexists(path):
            raise InvalidValueError(f"{path} exists, and a key is never overwritten")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    texts = (
        "# A public CURVE key.\n" + shared,
        f'# A secret CURVE key.\n{shared}    secret-key = "{secret}"\n',
    )
    for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
        try:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(text)
        except OSError as error:
            raise _file_error("write", path, error) from None
    return paths


def _one(key: Key, kind: str) -> bytes:
    first, *others = _keys(key, kind)
    if others:
        raise InvalidValueError(f"{key!s} must hold one {kind} key, and holds {len(others) + 1}")
    return first


def _keys(key: Key, kind: str) -> list[bytes]:
    """At least one."""
    if not isinstance(key, str | bytes | os.PathLike):
        raise InvalidValueError(f"a {kind} key must be a file or 40 characters, got {show(key)}")
    name = file_name(os.fsdecode(key))
    if os.path.isdir(name) and kind == "public":
        found = [each for path in sorted(Path(name).glob("*.key")) for each in _keys(path, kind)]
    elif re.fullmatch(_Z85, name) and not os.path.exists(name) and not name.endswith((".key", ".key_secret")):
        found = [name.encode()]
    else:
        found = _read(name, kind)
    if not found:
        raise InvalidValueError(f"{name} holds no {kind} key; streamssm keygen makes a pair")
    return found


def _read(name: str, kind: str) -> list[bytes]:
    try:
        with open(name, "rb") as file:
            content = file.read(_LONGEST_FILE)
    except OSError as error:
        raise _file_error("read", name, error) from None
    lines = [
        line.strip() for line in content.decode(marked_encoding(content) or "utf-8", "replace").splitlines()
    ]
    form = re.compile(
        rf"""{kind}-key\s*=\s*["']?({_Z85})["']?""" + f"|(?!#{{4}})({_Z85})" * (kind == "public")
    )
    return [(match[1] or match[2]).encode() for match in map(form.fullmatch, lines) if match]
