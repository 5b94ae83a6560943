"""Where anchors are kept: in the cache, and in a user's file. docs/transport.md has the format."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import mpmath
import numpy as np

from codegen.cache import Cache, digest
from symred.base.arithmetic import Mpmath
from symred.base.cache import cache_key, user_cache
from symred.base.errors import InputError, located
from symred.base.files import read_json, write_text
from symred.base.memory import memory
from symred.base.numbers import exact_parts
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.sectors import lines_of
from symred.topology.model import Topology
from symred.values.two_loop.anchor import MOST_DIGITS, Anchor
from symred.values.two_loop.layout import MAX_POLE

FORMAT, FORMAT_VERSION = "symred anchors", 2
_MOST_FROM_THE_CACHE = 64  # of one family; `method="flow"` can leave thousands
_BYTES_A_COEFFICIENT = 1000  # in memory, as a number and as text

Entry = dict[str, Any]
"""An anchor as JSON holds it."""


class Stored(NamedTuple):
    """An anchor, the digest of its family and dimension, and its form in a file."""

    family: str
    anchor: Anchor
    entry: Entry

    @property
    def is_proven(self) -> bool:
        """Whether a checksum vouches for it. Those of version 1 have none."""
        return "checksum" in self.entry


class Anchors:
    """Those of one family and dimension, whichever of its members are their lines.

    path: a file to read them from and to keep them in, beside the cache.
    """

    def __init__(self, topology: Topology, dimension: int, path: Path | None) -> None:
        self._header, self._family = _header(topology, dimension)
        self._folder, self._path = f"anchors/{cache_key(self._family)}", path
        self._shape = len(kinematics_of(topology).variables), len(topology.family)

    def all(self) -> list[Anchor]:
        """Those whose values can be trusted."""
        return [stored.anchor for stored in self._stored() if stored.is_proven]

    def unproven(self) -> list[Anchor]:
        """Those of the file that have no checksum. Only a flow at the same point can test one."""
        return [stored.anchor for stored in self._in_the_file() if not stored.is_proven]

    def add(self, anchor: Anchor) -> Anchor:
        """Store a new one. The result is the same anchor, as `all` gives it."""
        entry = self._header | _entry(anchor)
        content = json.dumps(entry | {"checksum": _checksum(entry)}).encode()
        user_cache().write(name := f"{self._folder}/{digest(content)}.json", content)
        stored = _from_the_cache(user_cache(), name)
        self.check([anchor])
        self._keep([stored] if stored else [])
        return stored.anchor if stored else anchor

    def check(self, trusted: list[Anchor]) -> None:
        """Refuse the file if an anchor without a checksum contradicts one of these."""
        if any(old.contradicts(new) for old in self.unproven() for new in trusted):
            raise InputError(
                f"{self._path}: an anchor is damaged: the flow gives other values at its point"
            )

    def keep(self, used: list[Anchor]) -> None:
        """See to it that the user's file has these."""
        if self._path:
            points = [anchor.point for anchor in used]
            self._keep([s for s in self._stored() if s.is_proven and s.anchor.point in points])

    def _stored(self) -> list[Stored]:
        store = user_cache()
        names = store.names_in(self._folder)[:_MOST_FROM_THE_CACHE]
        return [*self._in_the_file(), *filter(None, (_from_the_cache(store, n) for n in names))]

    def _in_the_file(self) -> list[Stored]:
        every = _from_a_file(self._path) if self._path else []
        own = [stored for stored in every if stored.family == self._family]
        shapes = ((len(s.anchor.point), len(n)) for s in own for n in s.anchor.integrals)
        if any(shape != self._shape for shape in shapes):
            raise InputError(f"{self._path}: an anchor's point or indices do not fit its family")
        return own

    def _keep(self, new: list[Stored]) -> None:
        """Write those of these to the user's file that it does not cover yet."""
        known = self._in_the_file()
        if not self._path or all(any(_covers(old, stored) for old in known) for stored in new):
            return
        try:
            _extend(self._path, new)
        except InputError:  # a file that has all these points serves even if it is read-only
            if not {s.anchor.point for s in new} <= {s.anchor.point for s in known}:
                raise


def check_file(path: Path) -> None:
    """Refuse a file that is not one of anchors, before any work is done."""
    _from_a_file(path)


def _extend(path: Path, new: list[Stored]) -> None:
    """Add anchors to a file, in the place of any that they make needless."""
    with _locked(Path(os.path.realpath(path)).parent):
        kept = _from_a_file(path)
        for stored in new:
            if not any(_covers(other, stored) for other in kept):
                kept = [other for other in kept if not _covers(stored, other)] + [stored]
        lines = ",\n".join(json.dumps(stored.entry) for stored in kept)
        head = f'"format": "{FORMAT}", "version": {FORMAT_VERSION}'
        write_text(path, f'{{{head}, "anchors": [\n{lines}\n]}}\n')


def _covers(first: Stored, second: Stored) -> bool:
    """Whether the first is proven, and has all that the second has, to no fewer digits."""
    a, b = first.anchor, second.anchor
    is_alike = (first.family, a.point, a.integrals) == (second.family, b.point, b.integrals)
    if not (first.is_proven and is_alike) or a.last < b.last:
        return False
    return bool((a.errors[:, : b.errors.shape[1]] <= b.errors).all())


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two runs that extend one file must not lose each other's anchors."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):  # Windows and some file systems have no such locks
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@lru_cache(maxsize=64)
def _header(topology: Topology, dimension: int) -> tuple[Entry, str]:
    """What says which integrals an anchor's indices mean, and its digest."""
    kinematics = kinematics_of(topology)
    terms = (member.expression.as_coefficients_dict() for member in kinematics.generic.family)
    header = {
        "members": [{str(x): str(weight) for x, weight in each.items()} for each in terms],
        "variables": list(map(str, kinematics.variables)),
        "dimension": dimension,
    } | ({"cuts": list(topology.cuts)} if topology.cuts else {})
    return header, _digest(header)


def _digest(entry: Entry) -> str:
    """That of an entry's header, which all anchors of one family and dimension share."""
    keys = ["members", "variables", "dimension"] + ["cuts"] * ("cuts" in entry)
    return digest(json.dumps([entry[key] for key in keys], sort_keys=True))


def _checksum(entry: Entry) -> str:
    """Of the content, so that it survives another program's layout of the JSON."""
    content = {key: value for key, value in entry.items() if key != "checksum"}
    return digest(json.dumps(json.loads(json.dumps(content), parse_int=float), sort_keys=True))


def _entry(anchor: Anchor) -> Entry:
    """An anchor for JSON, with each coefficient as [real part, imaginary part, error].

    The parts have six digits beyond those that hold. One per cent on the error covers their
    rounding, and its own.
    """

    def texts(z: Any, error: float) -> list[Any]:
        digits = 6 + max(0, int(mpmath.log10((abs(z) + 1e-300) / max(error, 1e-300))))
        parts = (mpmath.nstr(x, min(digits, MOST_DIGITS)) for x in (z.real, z.imag))
        return [*parts, float(f"{1.01 * error:.3e}")]

    rows = zip(anchor.integrals, anchor.values, anchor.errors.tolist(), strict=True)
    return {
        "lines": lines_of(anchor.lines),
        "point": [list(map(str, x)) for x in anchor.point],
        "integrals": [
            {"indices": n, "series": list(map(texts, values, errors))} for n, values, errors in rows
        ],
    }


def _parsed(entry: Entry) -> Stored:
    if "checksum" in entry and entry["checksum"] != _checksum(entry):
        raise InputError("an anchor is damaged: its checksum does not match")
    precise = Mpmath(MOST_DIGITS)
    table = np.array([integral["series"] for integral in entry["integrals"]], dtype=object)
    values = precise.array(table[..., 0]) + precise.array(table[..., 1]) * 1j
    errors = table[..., 2].astype(float)
    if table.shape[1] <= MAX_POLE or not (np.isfinite(errors) & (errors >= 0)).all():
        raise ValueError("a series must reach ε⁰, and have finite errors")
    point = tuple(
        (exact_parts(real)[0], exact_parts(imaginary)[0]) for real, imaginary in entry["point"]
    )
    integrals = tuple(tuple(map(int, integral["indices"])) for integral in entry["integrals"])
    lines = sum(1 << k for k in range(len(entry["members"])) if k in entry["lines"])
    return Stored(
        _digest(entry), Anchor(lines, point, integrals, precise.public_array(values), errors), entry
    )


def _size(anchors: list[Stored]) -> int:
    return _BYTES_A_COEFFICIENT * sum(stored.anchor.values.size for stored in anchors)


def _from_the_cache(store: Cache, name: str) -> Stored | None:
    def read() -> list[Stored]:
        return [_parsed(json.loads(content))] if (content := store.read(name)) else []

    return next(iter(memory.recall(("anchors", store, name), read, _size)), None)


def _from_a_file(path: Path) -> list[Stored]:
    """All of a file's anchors, of any family. It is read again only if it has changed."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    key = "anchors", path, status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size
    return memory.recall(key, lambda: _read(path), _size) if status.st_size else []


def _read(path: Path) -> list[Stored]:
    with located(path):
        content = read_json(path, float)
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError("this is not a file of anchors")
        if content.get("version") not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"its anchors have version {content.get('version')}, "
                f"and this symred reads versions up to {FORMAT_VERSION}"
            )
        try:
            return list(map(_parsed, content["anchors"]))
        except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"an anchor is damaged: {error!r}") from None
