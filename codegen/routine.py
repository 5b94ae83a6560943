"""A program that is printed, cached and loaded when it is first run."""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from types import ModuleType

import numpy as np

from codegen import c_printer, compiler
from codegen.c_printer import Variant
from codegen.cache import Cache
from codegen.program import Program


def load_module(path: Path, source: bytes | None = None) -> ModuleType:
    """Import a generated module, from the path unless its `source` is at hand."""
    module = ModuleType(path.stem)
    exec(compile(source or path.read_bytes(), path, "exec"), module.__dict__)
    return module


def in_threads(work: Callable[[slice], object], points: int, threads: int) -> None:
    """Call `work` on equal shares of the points."""
    if threads == 1 or points < 2:
        work(slice(0, points))
        return
    share = -(-points // threads)
    first, *others = (slice(k, k + share) for k in range(0, points, share))
    with ThreadPoolExecutor(len(others)) as pool:
        results = pool.map(work, others)
        work(first)
        list(results)


class Routine:
    """One program in every back end.

    `key` must cover all that the program depends on. `program` and `python_source` are called
    only when the cache lacks something.
    """

    def __init__(
        self,
        store: Cache,
        key: str,
        program: Callable[[], Program],
        python_source: Callable[[], str],
        prebuilt: Path | None = None,
    ) -> None:
        self._store, self._key, self._prebuilt = store, key, prebuilt
        self._program, self._python_source = program, python_source
        self._libraries: dict[Variant, ctypes.CDLL] = {}

    @cached_property
    def module(self) -> ModuleType:
        if self._prebuilt:
            return load_module(self._prebuilt)
        name = f"kernels/{self._key}.py"
        source = self._store.get(name, lambda: self._python_source().encode())
        return load_module(self._store.root / name, source)

    def library(self, variant: Variant) -> ctypes.CDLL:
        if variant not in self._libraries:
            self._libraries[variant] = compiler.load_library(
                self._store,
                f"{self._key} {variant}",
                lambda: self._c_source(variant),
                exact_rounding=variant.double_double,
            )
        return self._libraries[variant]

    def run(
        self, parameters: np.ndarray, vectors: np.ndarray, compiled: bool = False, threads: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Outputs and margins, from arrays of doubles with one row a point.

        Arrays with a further axis, of a high and a low word, select double-double, in C.
        """
        program = self.module.PROGRAM
        dtype = np.result_type(parameters, vectors)
        out = np.empty((len(vectors), len(program.outputs), *vectors.shape[2:]), dtype)
        margins = np.empty(len(vectors))
        variant = Variant(np.iscomplexobj(parameters), dtype.kind == "c", vectors.ndim == 3)
        library = self.library(variant) if compiled or variant.double_double else None

        def work(part: slice) -> None:
            if library is None:
                margins[part] = program.run(parameters[part], vectors[part], out[part])
            else:
                _run_compiled(library, parameters[part], vectors[part], out[part], margins[part])

        in_threads(work, len(vectors), threads)
        return out, margins

    def _c_source(self, variant: Variant) -> str:
        program = self._program()
        return (
            c_printer.print_source(program, {"kernel": variant})
            + compiler.template("batch.h")
            + f"const size_t work_doubles = {c_printer.work_doubles(program, 4)};\n"
        )


def _run_compiled(
    library: ctypes.CDLL,
    parameters: np.ndarray,
    vectors: np.ndarray,
    out: np.ndarray,
    margins: np.ndarray,
) -> None:
    memory = np.empty(ctypes.c_size_t.in_dll(library, "work_doubles").value)
    # Input of another type or layout is converted in pieces, to bound the memory that takes.
    for start in range(0, len(vectors), 256):
        part = slice(start, start + 256)
        arrays = (
            np.require(parameters[part], requirements=["C", "A"]),
            np.require(vectors[part], out.dtype, ["C", "A"]),
            out[part],
            margins[part],
            memory,
        )
        library.run_batch(ctypes.c_size_t(len(arrays[1])), *map(address, arrays))


def address(array: np.ndarray) -> ctypes.c_void_p:
    try:  # a third of the time of `array.ctypes`, which counts for a lone point
        return ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(array.data)))
    except (TypeError, ValueError):  # read-only or empty
        return ctypes.c_void_p(array.ctypes.data)
