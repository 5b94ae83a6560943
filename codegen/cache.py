"""A per-user store of built files that needs no locks, and that never stops a run.

A file appears by an atomic rename, and ends in a digest of its content. So a killed build leaves
nothing that is read, concurrent builds both succeed, and a damaged file is built again. Callers get
bytes and not paths, so the folder may be deleted at any moment.
"""

import gc
import hashlib
import os
import re
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

_DIGEST_LENGTH = 24
_OURS = re.compile(rf"[0-9a-f]{{{_DIGEST_LENGTH}}}(\W.*|_.*)?|\.[0-9a-f]{{32}}\.partial")
_TALLY_UNIT = 16_384  # the bytes of new files that one byte of the tally stands for
_IN_MEMORY = 256_000_000  # bytes, where the folder cannot be written


def digest(*parts: str | bytes) -> str:
    total = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        total.update(len(data).to_bytes(8, "little") + data)
    return total.hexdigest()[:_DIGEST_LENGTH]


@cache
def source_digest(*folders: Path) -> str:
    """A digest of the source files below the folders, for keys that follow the generator."""
    files = (path for folder in folders for path in sorted(folder.rglob("*")))
    return digest(*(path.read_bytes() for path in files if path.suffix in {".py", ".c", ".h"}))


@contextmanager
def without_collection() -> Iterator[None]:
    """Building a program makes millions of small objects, and Python's search for cycles among them
    would take a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` once it is complete and on disk. It keeps the old file's mode and
    group, and a symbolic link stays one."""
    path = Path(os.path.realpath(path))
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # there may be no old file, or its group may not be ours
            shutil.copymode(path, partial)
            if sys.platform != "win32":
                os.chown(partial, -1, path.stat().st_gid)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class Entry(NamedTuple):
    """A file or a folder that is kept or dropped as a whole."""

    last_used: float
    size: int
    path: Path


class Cache:
    """Files below `root`, named "kind/digest…". Files of other names are never touched.

    Once the entries take more than `limit` bytes, those that were used longest ago are dropped.
    """

    KINDS = ("kernels", "records", "flows", "anchors", "secdec")

    def __init__(self, root: Path, limit: int) -> None:
        self.root, self.limit = root, limit
        self._unwritten: dict[str, bytes] = {}

    def get(self, name: str, build: Callable[[], bytes]) -> bytes:
        """The content stored under the name, built if need be."""
        if (content := self.read(name)) is None:
            with without_collection():
                self.write(name, content := build())
        return content

    def read(self, name: str) -> bytes | None:
        """None if the file is missing, damaged or not ours to read."""
        if name in self._unwritten:
            return self._unwritten[name]
        try:
            stored = (self.root / name).read_bytes()
        except OSError:
            return None
        content, check = stored[:-_DIGEST_LENGTH], stored[-_DIGEST_LENGTH:]
        if check != digest(content).encode():
            return None
        self.touch(name)
        return content

    def write(self, name: str, content: bytes) -> None:
        """Store the content. If the disk refuses, say so once, and keep it in this process."""
        path = self.root / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_file(path) as file:
                file.write(content)
                file.write(digest(content).encode())
        except OSError as error:
            self._keep_in_memory(name, content, error)
        else:
            self._unwritten.pop(name, None)
            self.count_growth(len(content))

    def names_in(self, folder: str) -> list[str]:
        """Those of the files in an entry that is a folder."""
        names = {name for name in self._unwritten if name.startswith(f"{folder}/")}
        with suppress(OSError):
            names.update(f"{folder}/{n}" for n in os.listdir(self.root / folder) if n[0] != ".")
        return sorted(names)

    def touch(self, name: str) -> None:
        """Mark the entry as used now."""
        with suppress(OSError):
            os.utime(self.root.joinpath(*name.split("/")[:2]))

    def count_growth(self, size: int) -> None:
        """Add to a tally that all processes share, so that few writes need to list the folder."""
        with suppress(OSError), (self.root / ".symred-growth").open("ab") as tally:
            tally.write(b"." * (1 + size // _TALLY_UNIT))
            if tally.tell() * _TALLY_UNIT > self.limit // 10:
                tally.truncate(0)
                self.shrink(self.limit * 9 // 10)

    def entries(self) -> list[Entry]:
        """The one that was used longest ago comes first."""
        found = []
        for kind in self.KINDS:
            paths: list[Path] = []
            with suppress(OSError):
                paths = [p for p in (self.root / kind).iterdir() if _OURS.fullmatch(p.name)]
            for path in paths:
                with suppress(OSError):  # another process may have dropped it
                    files = path.rglob("*") if path.is_dir() else [path]
                    size = sum(file.stat().st_size for file in files)
                    found.append(Entry(path.stat().st_mtime, size, path))
        return sorted(found)

    def shrink(self, size: int) -> None:
        """Drop the oldest entries, until the rest take no more than these bytes."""
        entries = self.entries()
        total = sum(entry.size for entry in entries)
        for entry in entries:
            if size and total <= size:
                break
            with suppress(OSError):
                (shutil.rmtree if entry.path.is_dir() else os.unlink)(entry.path)
                total -= entry.size

    def _keep_in_memory(self, name: str, content: bytes, error: OSError) -> None:
        if not self._unwritten:
            print(
                f"symred: the cache {self.root} cannot be written ({error.strerror}), so the next "
                "run will build again; SYMRED_CACHE can name another folder",
                file=sys.stderr,
            )
        self._unwritten[name] = content
        while sum(map(len, self._unwritten.values())) > max(_IN_MEMORY, len(content)):
            del self._unwritten[next(iter(self._unwritten))]
