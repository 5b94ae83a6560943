"""A working precision: doubles, sums of doubles, or the objects of an arithmetic."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from codegen.tapes.replay import Replay
from symred.base.arithmetic import Arithmetic, floating
from symred.base.numbers import to_doubles
from symred.base.tapes import play, summation
from symred.base.words import digits_of, from_words, in_words
from symred.kinematics.batch import Batch


@dataclass(frozen=True)
class Precision:
    """The type of the numbers in a table (points, columns). Work with them inside `active()`.

    words: how many doubles add up to one number. If more than one, they lie on a further axis.
    arithmetic: if given, the numbers are its objects instead.
    """

    words: int = 1
    arithmetic: Arithmetic | None = None

    @property
    def digits(self) -> float:
        return self.arithmetic.digits if self.arithmetic else digits_of(self.words)

    def active(self) -> AbstractContextManager[Any]:
        return self.arithmetic.active() if self.arithmetic else nullcontext()

    def array(self, values: np.ndarray) -> np.ndarray:
        if self.arithmetic:
            return self.arithmetic.array(values)
        return to_doubles(values) if self.words == 1 else in_words(values, self.words)

    def batch(self, batch: Batch) -> Batch:
        return batch.map(self.array)

    def play(self, replay: Replay, *groups: np.ndarray, compiled: bool) -> np.ndarray:
        return play(replay, *groups, arithmetic=self.arithmetic, compiled=compiled)

    def doubles(self, values: np.ndarray) -> np.ndarray:
        return to_doubles(values) if self.arithmetic or self.words == 1 else values[..., 0]

    @staticmethod
    def is_finite(values: np.ndarray) -> np.ndarray:
        """For each row, in any number type."""
        if values.dtype != object:
            return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))
        with np.errstate(invalid="ignore"):
            return np.asarray((values - values == values * 0).all(axis=1), dtype=bool)

    def difference(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """In doubles, and good to a few digits however much cancels."""
        if self.arithmetic or self.words == 1:
            return to_doubles(first - second)
        return np.asarray((first - second).cumsum(axis=-1)[..., -1])

    def coarser(self, arrays: list[np.ndarray]) -> tuple["Precision", list[np.ndarray]]:
        """The precision with one word fewer, if there is one; and the arrays in it."""
        if self.words == 1:
            return self, arrays
        kept = slice(self.words - 1) if self.words > 2 else 0
        return Precision(self.words - 1), [array[..., kept] for array in arrays]

    def total(self, arrays: list[np.ndarray]) -> np.ndarray:
        """The sum of tables, the first in this precision and others in it or a coarser one."""
        if self.words == 1:
            return reduce(np.add, arrays)
        columns = np.zeros((arrays[0].size // self.words, len(arrays), self.words), arrays[0].dtype)
        for k, array in enumerate(arrays):
            words = array.reshape(len(columns), -1)
            columns[:, k, : words.shape[1]] = words
        return play(summation(len(arrays)), columns).reshape(arrays[0].shape)

    def objects(self) -> Arithmetic:
        """An arithmetic that holds all of a number."""
        return self.arithmetic or floating(16 * self.words + 4)

    def in_objects(self, values: np.ndarray) -> np.ndarray:
        if self.arithmetic:
            return values
        with (arithmetic := self.objects()).active():
            return arithmetic.array(values) if self.words == 1 else from_words(values, arithmetic)


DOUBLES, DOUBLE_DOUBLES = Precision(1), Precision(2)
