"""Rows of complex numbers in the layout of vector registers, and the C functions that work on
them."""

import ctypes
from typing import NamedTuple

import numpy as np

from codegen.tapes.replay import Replay
from symred.ode.collocation import ROWS, aligned, call, lane_count, library


class Sums(NamedTuple):
    """Sum i has the terms from starts[i] on. A term is a place in a table, and a row."""

    starts: np.ndarray
    terms: np.ndarray

    @classmethod
    def of(cls, count: int, sums: np.ndarray, places: np.ndarray, rows: np.ndarray) -> "Sums":
        """From each term's sum, place and row, in any order."""
        order = np.argsort(sums, kind="stable")
        terms = np.ascontiguousarray(np.column_stack([places, rows])[order], dtype=np.int32)
        return cls(np.searchsorted(sums[order], np.arange(count + 1)).astype(np.int64), terms)


class Lanes:
    """Arithmetic in this many `words`, on arrays (rows, vectors, 2, words, lanes)."""

    def __init__(self, words: int) -> None:
        self.words, self.library = words, library(words, ROWS)
        self.width = lane_count(self.library)

    def empty(self, rows: int, count: int) -> np.ndarray:
        return aligned([rows, -(-count // self.width), 2, self.words, self.width])

    def spread(self, table: np.ndarray, count: int = 0) -> np.ndarray:
        """From numbers (rows, count, words). Spare lanes repeat the last of a row."""
        rows = self.empty(len(table), count or table.shape[1])
        if table.shape[1] > 1:
            table = table[:, np.arange(rows.shape[1] * self.width).clip(max=table.shape[1] - 1)]
            table = table.reshape(len(table), -1, self.width, self.words).swapaxes(2, 3)
        else:
            table = table[..., None]
        rows[:, :, 0], rows[:, :, 1] = table.real, table.imag
        return rows

    def gathered(self, rows: np.ndarray, count: int) -> np.ndarray:
        """The inverse of `spread`."""
        numbers = np.ascontiguousarray(rows.transpose(0, 1, 4, 3, 2)).view(complex)
        return numbers.reshape(len(rows), rows.shape[1] * self.width, self.words)[:, :count]

    def replay(self, replay: Replay, *inputs: np.ndarray) -> np.ndarray:
        """A tape's outputs, from arrays of rows that together are its inputs."""
        (header, slots), vectors = replay.header(self.words), inputs[0].shape[1]
        joined, outputs = (
            self.empty(n, vectors * self.width) for n in (header.inputs, header.wanted)
        )
        np.concatenate(inputs, out=joined)
        call(self.library.replay_rows, header, slots, vectors, joined, outputs)
        return outputs

    def combine(self, sums: Sums, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The sums of table[place] × rows[row], for a real or complex table (places, words)."""
        count, vectors = len(sums.starts) - 1, rows.shape[1]
        out, table = self.empty(count, vectors * self.width), np.ascontiguousarray(table)
        pointers = [ctypes.c_void_p(a.ctypes.data) for a in (*sums, table, rows, out)]
        sizes = [ctypes.c_int64(n) for n in (count, table.itemsize // 8, vectors)]
        self.library.combine_rows(sizes[0], *pointers[:3], *sizes[1:], *pointers[3:])
        return out
