"""Rows of long complex numbers made of integers, which are quicker than many words (limbs.h)."""

import ctypes
from functools import cache

import numpy as np

from codegen.cache import Cache
from codegen.tapes.replay import Replay, library_in_words
from symred.base.cache import user_cache
from symred.base.errors import building
from symred.ode.collocation import in_c
from symred.ode.lanes import Lanes, Sums


@cache
def limb_library(store: Cache, words: int) -> ctypes.CDLL:
    """All C functions on numbers that are as precise as this many doubles."""
    with building():
        return library_in_words(store, words, "arena.h", "limbs.h", "limb_rows.c", "limb_steps.c")


class Limbs:
    """The same operations as those of `Lanes`, on arrays (rows, count, 2, 1 + limbs).

    These numbers have no NaN, so whatever would give one raises an ArithmeticError.
    """

    def __init__(self, words: int) -> None:
        self.words, self.library = words, limb_library(user_cache(), words)
        self._limbs = ctypes.c_int64.in_dll(self.library, "limb_count").value

    def empty(self, rows: int, count: int) -> np.ndarray:
        return np.zeros((rows, count, 2, 1 + self._limbs), dtype=np.int64)

    def spread(self, table: np.ndarray, count: int = 0) -> np.ndarray:
        """From numbers (rows, count, words). A row's only number is repeated `count` times."""
        rows, width, words = table.shape
        assert words == self.words
        numbers = self.empty(rows, width)
        _call(self.library.from_words, rows * width, np.ascontiguousarray(table, complex), numbers)
        return numbers.repeat(count, axis=1) if count > width else numbers

    def gathered(self, rows: np.ndarray, count: int) -> np.ndarray:
        """The inverse of `spread`."""
        table = np.empty((len(rows), count, self.words), complex)
        _call(
            self.library.to_words, len(rows) * count, np.ascontiguousarray(rows[:, :count]), table
        )
        return table

    def replay(self, replay: Replay, *inputs: np.ndarray) -> np.ndarray:
        """A tape's outputs, from arrays of rows that together are its inputs."""
        (header, slots), count = replay.header(self.words), inputs[0].shape[1]
        joined, outputs = self.empty(header.inputs, count), self.empty(header.wanted, count)
        np.concatenate(inputs, out=joined)
        _call(self.library.replay_rows, header, count, joined, outputs, self.empty(slots, 1))
        return outputs

    def combine(self, sums: Sums, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The sums of table[place] × rows[row], for a real or complex table (places, words)."""
        count, width = len(sums.starts) - 1, rows.shape[1]
        # The rest of the table is not worth converting, and need not be finite.
        used = np.zeros(len(table), dtype=bool)
        used[sums.terms[:, 0]] = True
        out, factors = self.empty(count, width), self.empty(len(table), 1)
        factors[used] = self.spread(table[used, None])
        _call(self.library.combine_rows, count, *sums, factors, width, rows, out)
        return out


Rows = Lanes | Limbs
"""Either arithmetic on rows of numbers."""


def _call(function: "ctypes._NamedFuncPointer", *arguments: object) -> None:
    if not function(*map(in_c, arguments)):
        raise ArithmeticError("a number is not finite")
