"""Numbers as sums of several doubles, their words, on an array's last axis. C computes in them."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from symred.base.arithmetic import Arithmetic, floating
from symred.base.numbers import to_doubles


def digits_of(words: int) -> int:
    return 15 * words + 1


def words_for(digits: float) -> int:
    return int(-(-(digits - 1) // 15))


def in_words(array: np.ndarray, count: int) -> np.ndarray:
    """Numbers of any type, with a further axis of this many words."""
    words = [to_doubles(array)]
    is_small = array.dtype.kind in "iu" and np.abs(words[0]).max(initial=0) < 2**53
    if is_small or array.dtype == words[0].dtype:
        return np.stack(words + [np.zeros_like(words[0])] * (count - 1), axis=-1)
    arithmetic = floating(16 * count + 8)
    with arithmetic.active():
        rest = arithmetic.array(array)
        while len(words) < count:
            rest = rest - arithmetic.array(words[-1])
            word = rest.astype(complex)
            words.append(word if np.iscomplexobj(words[0]) else word.real)
    return np.stack(words, axis=-1)


def padded(words: np.ndarray, count: int) -> np.ndarray:
    """The same numbers, with zeros up to this many words."""
    return np.pad(words, [(0, 0)] * (words.ndim - 1) + [(0, count - words.shape[-1])])


def from_words(words: np.ndarray, arithmetic: Arithmetic) -> np.ndarray:
    """The arithmetic is active."""
    return np.asarray(
        arithmetic.array(words[..., 0]) + arithmetic.array(words[..., 1:]).sum(axis=-1)
    )


def exact_words(fractions: Sequence[Fraction], count: int) -> np.ndarray:
    """(fractions, count), each word the nearest to what the earlier ones have left."""
    table = np.empty((len(fractions), count))
    for row, fraction in zip(table, fractions, strict=True):
        top, bottom = fraction.numerator, fraction.denominator
        for k in range(count):
            row[k] = word = top / bottom
            above, below = word.as_integer_ratio()
            top, bottom = top * below - above * bottom, bottom * below
    return table
