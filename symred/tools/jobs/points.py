"""Files of points for the command line: .npz, JSON and text tables (docs/command-line.md)."""

import hashlib
import itertools
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from symred.base.errors import InputError, located, unknown
from symred.base.files import read_json
from symred.base.numbers import to_doubles
from symred.kinematics.batch import as_numbers, count_points
from symred.tools.jobs import npz
from symred.tools.jobs.text_table import TextTable

Chunk = dict[str, np.ndarray]


@dataclass(frozen=True)
class Layout:
    """What a file may hold. `masses` are those that it must give, and `monomials` is zero if the
    numerator comes from elsewhere. With `exact`, decimals stay text."""

    momenta: Sequence[str]
    masses: Sequence[str]
    optional: Sequence[str]
    monomials: int
    exact: bool
    given: Sequence[str] = ()  # the masses that options give
    takes_invariants: bool = False  # whether the `optional` symbols may stand for the momenta

    def shapes(self, names: Sequence[str]) -> dict[str, tuple[int, ...]]:
        """The shape at one point of each of the named arrays."""
        known: dict[str, tuple[int, ...]] = dict.fromkeys((*self.masses, *self.optional), ())
        known |= {"momenta": (len(self.momenta), 4)} | (
            {"numerator": (self.monomials,)} if self.monomials else {}
        )
        for name in names:
            if name not in known:
                raise unknown("array (or one that an option already gives)", name, known)
        has_invariants = self.takes_invariants and set(names) >= set(self.optional)
        required = [
            *self.masses,
            *["momenta"] * bool(self.momenta and not has_invariants),
            *["numerator"] * bool(self.monomials),
        ]
        if missing := [name for name in required if name not in names]:
            raise InputError(f"neither the file nor an option gives {', '.join(missing)}")
        return {name: known[name] for name in names}


@dataclass(frozen=True)
class PointFile:
    """`chunks(size)` yields arrays by name; one without an axis of points holds for all."""

    count: int
    fingerprint: str
    chunks: Callable[[int], Iterator[Chunk]]


def open_points(path: Path, layout: Layout) -> PointFile:
    with located(path):
        try:
            with path.open("rb") as file:
                fingerprint = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        reader = {".npz": _npz, ".json": _json}.get(path.suffix.lower(), _text)
        count, chunks = reader(path, layout)
        if not count:
            raise InputError("there are no points")
    return PointFile(count, fingerprint, chunks)


Reader = tuple[int, Callable[[int], Iterator[Chunk]]]


def _count(arrays: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> int:
    """One, if no array has an axis of points."""
    count = count_points({name: (arrays[name].shape, shape) for name, shape in shapes.items()})
    return 1 if count is None else count


def _npz(path: Path, layout: Layout) -> Reader:
    def guarded(size: int) -> Iterator[Any]:
        """The number of points, and then the chunks."""
        try:
            with zipfile.ZipFile(path) as archive:
                arrays = npz.members(archive)
                shapes = layout.shapes(list(arrays))
                yield (count := _count(arrays, shapes))
                shared = {name: a.whole() for name, a in arrays.items() if a.shape == shapes[name]}
                pieces = {name: a.pieces(size) for name, a in arrays.items() if name not in shared}
                for _ in range(0, count, size):
                    yield shared | {name: next(piece) for name, piece in pieces.items()}
        except (zipfile.BadZipFile, ValueError, EOFError, OSError, zlib.error) as error:
            raise InputError(f"not a whole .npz file: {error}") from None

    return next(guarded(1)), lambda size: itertools.islice(guarded(size), 1, None)


def _json(path: Path, layout: Layout) -> Reader:
    data = read_json(path, str if layout.exact else float)
    if not isinstance(data, dict) or not isinstance(masses := data.pop("masses", {}), dict):
        raise InputError('expected {"momenta": …, "numerator": …, "masses": {…}}')
    if twice := data.keys() & masses.keys():
        raise InputError(f'"{min(twice)}" is given twice')
    shapes, arrays = layout.shapes([*data, *masses]), {}
    for name, value in (data | masses).items():
        with located(name):
            array = _from_json(value, name)
            arrays[name] = array if layout.exact else to_doubles(array)
    count = _count(arrays, shapes)

    def chunks(size: int) -> Iterator[Chunk]:
        for k in range(0, count, size):
            yield {
                name: a if a.shape == shapes[name] else a[k : k + size]
                for name, a in arrays.items()
            }

    return count, chunks


def _from_json(value: Any, name: str) -> np.ndarray:
    if not isinstance(value, dict):
        return as_numbers(value, name)
    if set(value) != {"re", "im"}:
        raise InputError('complex numbers are {"re": …, "im": …}, or text such as "1+2j"')
    real, imaginary = (as_numbers(value[key], name) for key in ("re", "im"))
    if real.shape != imaginary.shape:
        raise InputError("re and im differ in shape")
    return _joined(real, imaginary)


def _joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    if real.dtype != object and imaginary.dtype != object:
        return np.asarray(real + 1j * imaginary)
    join = np.frompyfunc(lambda x, y: f"{x}+{y}j".replace("+-", "-").replace("++", "+"), 2, 1)
    return np.asarray(join(real, imaginary), dtype=object)


def _text(path: Path, layout: Layout) -> Reader:
    components = [f"{p}_{axis}" for p in layout.momenta for axis in ("E", "x", "y", "z")]
    whole = [f"n{k}" for k in range(layout.monomials)]
    parts = [f"{n}_{part}" for n in whole for part in ("re", "im")]
    layouts = [[*components, *layout.masses, *numerator] for numerator in (whole, parts)]
    first = len(components) + len(layout.masses)

    symbols = list(dict.fromkeys((*layout.masses, *layout.optional))) * layout.takes_invariants

    def columns(headers: Sequence[Sequence[str]]) -> list[int] | None:
        named = _named_columns(headers, layouts, layout.given)
        return named or _named_columns(headers, [symbols] * bool(symbols), layout.given)

    table = TextTable(path, columns)
    named = _named_columns(table.headers, layouts, layout.given)
    if not named and columns(table.headers):
        return table.count, lambda size: (
            dict(zip(symbols, c.T, strict=True)) for c in _cells(table, size, layout.exact)
        )
    names = next((n for n in layouts if len(n) == len(named or range(table.columns))), None)
    if names is None:
        needs = [f"{len(components)} for the momenta"]
        needs += [f"one for {name} (or use --mass)" for name in layout.masses]
        needs += [f"{len(whole)} or {len(parts)} for the numerator (or use --numerator)"] * bool(
            whole
        )
        raise InputError(
            f"the table has {table.columns} columns, but needs {', '.join(needs)}. To have others "
            f"ignored, give it a header with the names {', '.join(layouts[0][:5])}, …"
            + f" A table of invariants needs the header {' '.join(symbols)}"
            * bool(symbols)
        )
    if not named:
        _check_order(table.headers, names)
    split = len(names) > first + len(whole)

    def chunks(size: int) -> Iterator[Chunk]:
        for cells in _cells(table, size, layout.exact):
            chunk = {
                "momenta": cells[:, : len(components)].reshape(len(cells), len(layout.momenta), 4)
            }
            chunk |= dict(zip(layout.masses, cells[:, len(components) : first].T, strict=True))
            values = (
                _joined(cells[:, first::2], cells[:, first + 1 :: 2]) if split else cells[:, first:]
            )
            yield chunk | ({"numerator": values} if whole else {})

    return table.count, chunks


def _cells(table: TextTable, size: int, exact: bool) -> Iterator[np.ndarray]:
    rows, number = table.rows(), np.vectorize(complex if table.is_complex else float)
    while part := list(itertools.islice(rows, size)):
        yield np.array(part, dtype=object) if exact else number(np.array(part, dtype=object))


def _recognised(header: Sequence[str], names: Sequence[str]) -> list[str | None]:
    """The name that each cell spells, whatever its case and punctuation."""

    def loose(name: str) -> str:
        return re.sub(r"[\W_]", "", name).lower()

    wanted = {loose(name): name for name in names}
    return [
        cell
        if cell in names
        else None
        if wanted.get(loose(cell)) in header
        else wanted.get(loose(cell))
        for cell in header
    ]


def _named_columns(
    headers: Sequence[Sequence[str]], layouts: Sequence[Sequence[str]], given: Sequence[str]
) -> list[int] | None:
    """The column of each name, if a header has all those of one layout."""
    for header, names in itertools.product(headers, layouts):
        found = _recognised(header, names)
        if set(names) <= set(found):
            for cell, name in zip(header, found, strict=True):
                if name and found.count(name) > 1:
                    raise InputError(f"two columns are headed {name}")
                # Other columns are ignored, but these were surely meant to count.
                if not name and (cell in given or re.fullmatch(r"(?i)n_?\d+(_?(re|im))?", cell)):
                    raise InputError(
                        f"the column '{cell}' would be ignored: an option gives it, or it is "
                        "beyond the kernel's monomials"
                    )
            return [found.index(name) for name in names]
    return None


def _check_order(headers: Sequence[Sequence[str]], names: Sequence[str]) -> None:
    """Columns are taken by position, unless a header says otherwise."""
    for header in headers:
        found = _recognised(header, names)
        for column, (name, expected) in enumerate(zip(found, names, strict=True), 1):
            if name not in (None, expected):
                raise InputError(
                    f"column {column} is headed '{header[column - 1]}', but {expected} "
                    "belongs there"
                )
    energies = [
        k
        for header in headers[:1]
        for k, cell in enumerate(header)
        if re.fullmatch(r"(?i)(\w*[\d_])?e(nergy)?[\d_]*", cell)
    ]
    if wrong := [k for k in energies if names[k][-2:] in ("_x", "_y", "_z")]:
        raise InputError(
            f"column {wrong[0] + 1} is headed as an energy, but the order is E, px, py, pz"
        )
