"""Replay a tape: in doubles, in sums of several doubles, modulo a prime, or on any objects."""

import ctypes
import io
import itertools
import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from codegen import compiler
from codegen.cache import Cache, digest
from codegen.errors import CodegenError
from codegen.routine import address, in_threads
from codegen.tapes.elimination import modular_library
from codegen.tapes.recorder import PRIME, divides_by_zero
from codegen.tapes.tape import ADD, INVERT, WATCHED, Code, Tape, allocated, in_real_parts, npz_bytes

MAX_WORDS = 8  # beyond which the numbers of gmpy2 are as quick
LEAST_LEFT = 1e-10  # a watched sum that keeps less of its first term counts as cancelled
_STORED_FROM = 20_000  # steps; a shorter tape is prepared faster than it is read
_CACHE_BYTES = 400_000


Kinds = tuple[tuple[int, bool], ...]
"""For each group of inputs, its size and whether it is complex."""


class Replayed(NamedTuple):
    """Outputs with one row a point and, in doubles, where a divisor may be a rounded zero."""

    values: np.ndarray
    cancelled: np.ndarray


class Header(ctypes.Structure):
    """`code_t` of code.h."""

    _fields_ = [
        *((name, ctypes.c_void_p) for name in ("rows", "outputs", "constants")),
        *((name, ctypes.c_int64) for name in ("steps", "fixed", "inputs", "wanted", "lanes")),
        ("least_left", ctypes.c_double),
    ]


class Replay:
    """A tape in every number type. What is prepared for it is kept in `store`."""

    def __init__(self, tape: Tape, store: Cache) -> None:
        self.tape, self._store = tape, store
        self._code, self._levels = cache(self._prepare), cache(self._group_by_level)
        self._constants, self._headers = cache(self._in_words), cache(self._header_in_words)

    def run(
        self, *groups: np.ndarray, compiled: bool = True, threads: int = 1, watch: bool = True
    ) -> Replayed:
        """The inputs are the columns of the groups, real or complex, with one row a point.

        Groups with a further axis, of words that add up, select that many words, in C. Without
        `watch`, C is faster and `cancelled` means nothing.
        """
        # A group without columns has no complex number, whatever its type says.
        groups = tuple(group if group.shape[1] else group.real for group in groups)
        kinds = tuple((group.shape[1], group.dtype.kind == "c") for group in groups)
        points, words = len(groups[0]), groups[0].shape[2:]
        inputs = _in_real_parts(groups)
        if compiled or words:
            header = self._headers(kinds, words[0] if words else 1, watch)
            values, cancelled = self._in_c(header, inputs, threads)
        else:
            values, cancelled = self._in_numpy(kinds, inputs)
        if not words and any(flag for _, flag in kinds):
            values = values.view(complex)
        elif any(flag for _, flag in kinds):
            pairs = values.reshape(points, len(self.tape.outputs), 2, *words)
            values = np.ascontiguousarray(pairs.swapaxes(2, -1)).view(complex)[..., 0]
        return Replayed(values, cancelled)

    def modular(self, inputs: Sequence[Sequence[int]], prime: int) -> np.ndarray:
        """The outputs (points, outputs) from residues, modulo an odd prime below 2⁶³."""
        constants = [
            c.numerator * pow(c.denominator, -1, prime) % prime for c in self.tape.constants
        ]
        table = np.array([[*constants, *row] for row in inputs], dtype=np.uint64)
        field = np.array([prime, pow(prime, -1, 2**64), 2**128 % prime], dtype=np.uint64)
        header, slots = self.header(1)
        values = np.empty((len(table), header.wanted), dtype=np.uint64)
        arrays = table, values, np.empty((slots, 8), dtype=np.uint64)
        function, count = modular_library(self._store).replay_modular, ctypes.c_int64(len(table))
        if not function(ctypes.byref(header), address(field), count, *map(address, arrays)):
            raise ZeroDivisionError("the tape divides by zero")
        return values

    def divides_by_zero(self, first: Sequence[int]) -> bool:
        """With these residues modulo `PRIME` as its first inputs, and any others."""
        rng = random.Random("any")
        rest = (rng.randrange(PRIME) for _ in range(self.tape.inputs - len(first)))
        try:
            self.modular([[*first, *rest]], PRIME)
        except ZeroDivisionError:
            return True
        except CodegenError:  # no compiler
            return divides_by_zero(self.tape, first)
        return False

    def header(self, words: int) -> tuple[Header, int]:
        """The tape as a `code_t` for other C code, with one slot for any number; and its slots."""
        return self._headers(((self.tape.inputs, False),), words, False), self.code.slots

    @property
    def code(self) -> Code:
        """The tape with one slot for any number, real or complex."""
        return self._code(((self.tape.inputs, False),))

    def objects(self, inputs: Sequence[Any], number: Callable[[Fraction], Any]) -> list[Any]:
        """The outputs at one point, in any field. `number` converts the constants."""
        code = self.code
        work = [*map(number, self.tape.constants), *inputs]
        work += [None] * (code.slots - len(work))
        one = work[1]
        for head, c, a, b in self._rows:
            if head & INVERT:
                work[head >> 3] = one / work[a]
            elif head & 1 == ADD:
                work[head >> 3] = work[c] + work[a] * work[b]
            else:
                work[head >> 3] = work[c] - work[a] * work[b]
        return [work[slot] for slot in code.outputs.tolist()]

    @cached_property
    def _rows(self) -> list[list[int]]:
        return list(self.code.rows.tolist())

    def _real_tape(self, kinds: Kinds) -> Tape:
        return in_real_parts(self.tape, [flag for count, flag in kinds for _ in range(count)])

    def _prepare(self, kinds: Kinds) -> Code:
        if len(self.tape.steps) < _STORED_FROM:
            return allocated(self._real_tape(kinds))
        key = digest(*(np.asarray(a).tobytes() for a in self.tape.arrays().values()), repr(kinds))
        content = self._store.get(
            f"records/{key}.npz", lambda: npz_bytes(vars(allocated(self._real_tape(kinds))))
        )
        with np.load(io.BytesIO(content)) as stored:
            return Code(stored["rows"], stored["outputs"], int(stored["slots"]))

    def _in_words(self, words: int) -> np.ndarray:
        table = np.empty((len(self.tape.constants), words))
        for row, rest in zip(table, self.tape.constants, strict=True):
            row[:] = np.inf
            for k in range(words if abs(rest) < 1e308 else 0):
                row[k] = float(rest)
                rest -= Fraction(row[k])
        return table

    def _header(self, code: Code, constants: np.ndarray, inputs: int) -> Header:
        # As many points at a time as keep the slots in the cache, but enough to hide the decoding.
        words = constants.shape[1]
        lanes = next((n for n in (32, 16) if 8 * n * words * code.slots < _CACHE_BYTES), 8)
        tables = (array.ctypes.data for array in (code.rows, code.outputs, constants))
        sizes = (len(code.rows), len(constants), inputs, len(code.outputs), lanes)
        header = Header(*tables, *sizes)
        header.arrays, header.doubles = (code, constants), words * code.slots
        return header

    def _header_in_words(self, kinds: Kinds, words: int, watch: bool) -> Header:
        inputs = sum(count * (1 + flag) for count, flag in kinds)
        header = self._header(self._code(kinds), self._constants(words), inputs)
        header.least_left = LEAST_LEFT * watch
        return header

    def _in_c(self, header: Header, inputs: np.ndarray, threads: int) -> Replayed:
        points, _, *words = inputs.shape
        function = _library(self._store, words[0] if words else 1).replay
        values, cancelled = np.empty((points, header.wanted, *words)), np.empty(points, bool)

        def work(part: slice) -> None:
            memory = np.empty(min(header.lanes, 2 * points + 8) * header.doubles + 8)
            arrays = (inputs[part], values[part], cancelled[part], memory)
            function(ctypes.byref(header), len(arrays[0]), *map(address, arrays))

        if points:
            in_threads(work, points, threads)
        return Replayed(values, cancelled)

    def _group_by_level(self, kinds: Kinds) -> tuple[Code, list[Any]]:
        """Code in an order where runs of steps of one kind do not depend on each other."""
        tape = self._real_tape(kinds)
        first = tape.first_step
        levels = [0] * first
        for _, c, a, b in tape.steps.tolist():
            levels.append(1 + max(levels[c], levels[a], levels[b]))
        keys = 4 * np.array(levels[first:], dtype=int) + tape.steps[:, 0]
        order = np.argsort(keys, kind="stable")
        number = np.concatenate([np.arange(first), first + np.argsort(order)]).astype(np.int32)
        steps = tape.steps[order]
        steps[:, 1:] = number[steps[:, 1:]]
        code = allocated(Tape(tape.constants, tape.inputs, steps, number[tape.outputs]))
        runs, ends = [], np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1)).tolist()
        for start, stop in itertools.pairwise(ends):
            head, *operands = code.rows[start:stop].T.astype(np.intp)
            watched = np.flatnonzero((head & WATCHED > 0) & (operands[0] > 0))
            runs.append((head[0] & 3, head >> 3, *operands, watched))
        return code, runs

    @np.errstate(all="ignore")
    def _in_numpy(self, kinds: Kinds, inputs: np.ndarray) -> Replayed:
        (code, runs), constants = self._levels(kinds), self._constants(1)
        values, cancelled = np.empty((len(inputs), len(code.outputs))), np.zeros(len(inputs), bool)
        size = max(16, 2_000_000 // code.slots)
        for part in (slice(k, k + size) for k in range(0, len(inputs), size)):
            work = np.empty((code.slots, len(inputs[part])))
            work[: len(constants)] = constants
            work[len(constants) : len(constants) + inputs.shape[1]] = inputs[part].T
            for kind, target, c, a, b, watched in runs:
                result = work.take(a, axis=0)
                if kind == INVERT:
                    work[target] = 1 / result
                    continue
                result *= work.take(b, axis=0)
                before = work.take(c, axis=0)
                work[target] = (np.add if kind == ADD else np.subtract)(before, result, out=result)
                if len(watched):
                    left = np.abs(result[watched]) < LEAST_LEFT * np.abs(before[watched])
                    cancelled[part] |= left.any(axis=0)
            values[part] = work[code.outputs].T
        return Replayed(values, cancelled)


def _in_real_parts(groups: Sequence[np.ndarray]) -> np.ndarray:
    """The groups side by side, with two columns for each complex one."""
    if groups[0].ndim == 2:
        views = [np.ascontiguousarray(g).view(float) if g.dtype.kind == "c" else g for g in groups]
        return np.ascontiguousarray(np.concatenate(views, axis=1, dtype=float))
    parts = [(g.real, g.imag) if g.dtype.kind == "c" else (g,) for g in groups]
    points, _, words = groups[0].shape
    table, start = np.empty((points, sum(len(p) * p[0].shape[1] for p in parts), words)), 0
    for own in parts:
        end = start + len(own) * own[0].shape[1]
        for k, word in itertools.product(range(len(own)), range(words)):  # long loops are quick
            table[:, start + k : end : len(own), word] = own[k][..., word]
        start = end
    return table


def can_compile(store: Cache) -> bool:
    try:
        return bool(_library(store, 1))
    except CodegenError:
        return False


@cache
def _library(store: Cache, words: int) -> ctypes.CDLL:
    library = library_in_words(store, words, "replay.c")
    library.replay.argtypes = [ctypes.c_void_p, ctypes.c_int64, *[ctypes.c_void_p] * 4]
    return library


def library_in_words(
    store: Cache, words: int, *files: str, four_lanes: bool = False
) -> ctypes.CDLL:
    """These of our C files, compiled for numbers of that many doubles, and for four lanes or as
    many as the processor has."""
    lanes = "#define AT_LEAST_FOUR_LANES\n#define AT_MOST_FOUR_LANES\n" * four_lanes
    parts = map(compiler.template, ("common.h", "lanes.h", "code.h", *files))
    source = f"#define WORDS {words}\n{lanes}" + "\n".join(parts)
    return compiler.load_library(store, digest(source), lambda: source, exact_rounding=True)
