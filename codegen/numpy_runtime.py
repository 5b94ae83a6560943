"""What runs a printed program. All below the imports is copied into each generated module."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

POINTS_AT_ONCE = 512
WORK_BYTES = 48_000_000
LONG_ROW = 1024  # from here on, a loop over rows beats the copies that fancy indexing makes


def table(text: str, columns: int) -> np.ndarray:
    return np.array(text.split(), dtype=np.intp).reshape(-1, columns)


def add(w: np.ndarray, c: np.ndarray, to: list[int], of: list[int]) -> None:
    """w[to] += c * w[of]"""
    if len(to) > 3 and w[0].size < LONG_ROW:
        w[to] += w[of] * c
        return
    product = np.empty_like(w[0])
    for target, source in zip(to, of, strict=True):
        row = w[target]
        row += np.multiply(w[source], c, out=product)


def put(w: np.ndarray, c: np.ndarray, to: list[int], of: list[int]) -> None:
    """w[to] = c * w[of]"""
    if len(to) > 3 and w[0].size < LONG_ROW:
        w[to] = w[of] * c
        return
    for target, source in zip(to, of, strict=True):
        np.multiply(w[source], c, out=w[target])


def pivot_order(rows: list[list[Any]], magnitude: Callable[[Any], Any]) -> np.ndarray:
    """The order in which Gaussian elimination takes four columns, largest entry first."""
    entries = np.stack(np.broadcast_arrays(*itertools.chain(*rows)))
    matrix = entries.reshape(len(rows), 4, -1)
    points = np.arange(matrix.shape[2])
    order = np.empty((4, len(points)), dtype=np.intp)
    taken = np.zeros(order.shape, dtype=bool)
    for k in range(4):
        order[k] = np.where(taken, -1, magnitude(matrix[k]) if k < len(rows) else 0).argmax(axis=0)
        taken[order[k], points] = True
        for below in matrix[k + 1 :]:
            below -= below[order[k], points] / matrix[k, order[k], points] * matrix[k]
    return order


def pick(choice: np.ndarray, *options: Any) -> Any:
    return options[choice[0]] if len(choice) == 1 else np.choose(choice, options)


def permutation_table(exponents: np.ndarray, groups: int) -> np.ndarray:
    """For each of the 24 orders of four columns, the input that goes to each slot."""
    position = {tuple(row): k for k, row in enumerate(exponents.tolist())}
    rows = []
    for order in itertools.permutations(range(4)):
        moved = exponents.copy()
        for start in range(0, 4 * groups, 4):
            moved[:, start + np.array(order)] = exponents[:, start : start + 4]
        rows.append([position[tuple(row)] for row in moved.tolist()])
    return np.array(rows)


class Block:
    """Steps on a table of slots. Its first rows are loaded, and its last ones stored."""

    def __init__(
        self, steps: Callable[..., None], rows: int, loaded: int, stored: int, slots: np.ndarray
    ) -> None:
        self.steps, self.rows, self.slots = steps, rows, slots
        self.loaded, self.stored = slice(loaded), slice(len(slots) - stored, len(slots))

    def run(self, work: np.ndarray, scratch: np.ndarray, c: np.ndarray) -> None:
        shape = (self.rows, self.slots.shape[1], work.shape[1])
        w = scratch[: math.prod(shape)].reshape(shape)
        np.take(work, self.slots[self.loaded], axis=0, out=w[self.loaded], mode="clip")
        self.steps(w, c)
        work[self.slots[self.stored]] = w[self.stored]


class Program:
    """A linear map of one vector a point, with coefficients that depend on its parameters."""

    def __init__(
        self,
        coefficients: Callable[..., Any],
        blocks: Sequence[Block],
        exponents: np.ndarray,
        permuted: int,
        slots: int,
        outputs: np.ndarray,
    ) -> None:
        self.coefficients, self.blocks, self.slots = coefficients, blocks, slots
        self.exponents, self.permuted, self.outputs = exponents, permuted, outputs.ravel()
        self.scratch = max((block.rows * block.slots.shape[1] for block in blocks), default=0)

    @cached_property
    def permutations(self) -> np.ndarray:
        return permutation_table(self.exponents, self.permuted)

    def run(self, parameters: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill `out` in double precision. Return the margins, NaN where a number is not finite."""
        size = min(POINTS_AT_ONCE, WORK_BYTES // (16 * (self.slots + self.scratch)) + 1)
        size = max(2, min(size, len(vectors)))
        memory = np.empty((self.slots + self.scratch) * size, dtype=out.dtype)
        margins = np.empty(len(vectors))
        with np.errstate(all="ignore"):
            np.setbufsize(256)  # spares a copy in each broadcast; errstate restores it
            for start in range(0, len(vectors), size):
                part = slice(start, start + size)
                margins[part] = self._apply(parameters[part], vectors[part], out[part], memory)
                for array in (parameters[part], vectors[part], out[part]):
                    margins[part][~np.isfinite(array.sum(axis=1)) & (margins[part] != 0)] = np.nan
        return margins

    def run_objects(
        self, parameters: np.ndarray, vector: np.ndarray, number: Any, magnitude: Any
    ) -> tuple[np.ndarray, Any]:
        """Output and margin at one point, in any field. `number(p, q)` makes its fractions."""
        out = np.empty((1, len(self.outputs)), dtype=object)
        memory = np.empty(self.slots + self.scratch, dtype=object)
        margin = self._apply(parameters[None], vector[None], out, memory, number, magnitude)
        return out[0], margin

    def _apply(
        self,
        parameters: np.ndarray,
        vectors: np.ndarray,
        out: np.ndarray,
        memory: np.ndarray,
        number: Any = lambda p, q: np.float64(p / q),
        magnitude: Any = np.abs,
    ) -> Any:
        points, inputs = vectors.shape
        if points == 1 and parameters.dtype == complex:  # numpy rounds a lone product otherwise
            pair = [array.repeat(2, axis=0) for array in (parameters, vectors, out)]
            margins = self._apply(pair[0], pair[1], pair[2], memory)
            out[:] = pair[2][:1]
            return np.ravel(margins)[0]
        x = parameters[0] if points == 1 else np.ascontiguousarray(parameters.T)
        values, order, guards = self.coefficients(x, number, magnitude)
        c = np.empty((len(values), points), dtype=parameters.dtype)
        for row, value in zip(c, values, strict=True):
            row[:] = value

        work = memory[: self.slots * points].reshape(self.slots, points)
        if self.permuted:
            a, b, y, z = order
            sources = self.permutations[6 * a + 2 * (b - (b > a)) + (y > z)]
            vectors = np.take(vectors, sources + inputs * np.arange(points)[:, None], mode="clip")
        work[:inputs] = vectors.T
        work[inputs] = number(0, 1)
        rows, scratch = work, memory[self.slots * points :]
        if work.dtype != c.dtype:  # real coefficients act on real and imaginary parts alike
            rows, scratch, c = work.view(float), scratch.view(float), c.repeat(2, axis=1)
        for block in self.blocks:
            block.run(rows, scratch, c)
        for start in range(0, len(self.outputs), 128):  # tiles keep the transposition in cache
            out[:, start : start + 128] = work[self.outputs[start : start + 128]].T

        margin = magnitude(number(1, 1))
        for guard in guards:
            size = magnitude(guard)
            margin = np.minimum(margin, np.where(size == size, size, 0))  # 0/0 is singular too
        return margin
