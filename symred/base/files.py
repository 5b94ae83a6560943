"""Reading text as people save it, and writing files atomically."""

import codecs
import gzip
import io
import json
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from codegen.cache import atomic_file
from symred.base.errors import InputError, LimitError

MAX_JSON_CHARACTERS = 50_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    """A text file, gzipped or not, in UTF-8, 16 or 32, with any line ends.

    Bytes of a legacy code page become U+FFFD: harmless in a comment, and an error anywhere else.
    """
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            head = file.read(4)
            file.seek(0)
            yield io.TextIOWrapper(file, _encoding(head), errors="replace")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if 0 in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path, limit: int) -> str:
    with open_text(path) as file:
        text = file.read(limit + 1)
    if len(text) > limit:
        raise LimitError(f"the file is longer than the limit of {limit} characters")
    return text


def read_json(path: Path, parse_float: Callable[[str], Any]) -> Any:
    try:
        text = read_text(path, MAX_JSON_CHARACTERS)
        return json.loads(text, parse_float=parse_float, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON's reader would keep the last value of a name, and drop the others in silence."""
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f'"{name[:40]}" is given twice')
        found[name] = value
    return found


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """A file that appears whole or not at all."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_text(path: Path, text: str) -> Path:
    with writing(path) as file:
        file.write(text.encode())
    return path
