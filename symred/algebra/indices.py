"""Sums over repeated Lorentz indices."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from codegen.tapes.recorder import Recorder, Traced
from symred.algebra.atoms import BEYOND, FOUR, FULL, LeviCivita, Pair, Slot, Trace
from symred.base.errors import InputError

Tensor = Pair | LeviCivita


class UnpairedError(Exception):
    """An index, and how often it occurs in a term."""


def contracted(tensors: Sequence[Tensor]) -> Iterator[tuple[int, list[Tensor | Trace]]]:
    """A product as a sum of products without indices, each with its sign."""
    counts = Counter(slot.name for tensor in tensors for slot in tensor.slots if slot.is_index)
    for name, count in counts.items():
        if count != 2:
            raise UnpairedError(name, count)
    waiting: list[tuple[int, list[Tensor | Trace]]] = [(1, list(tensors))]
    if len(full := list(filter(is_in_d_dimensions, tensors))) > 2:
        raise InputError("more than two D-dimensional ε-tensors can be paired in different ways")
    if len(full) == 2:
        others: list[Tensor | Trace] = [t for t in tensors if not is_in_d_dimensions(t)]
        waiting = list(_determinant(full[0].slots, full[1].slots, others))
    while waiting:
        sign, factors = waiting.pop()
        if any(isinstance(f, LeviCivita) and _vanishes(f) for f in factors):
            continue
        found = [f for f in factors if not isinstance(f, Trace) and _index(f)]
        if found:
            first = min(found, key=lambda tensor: isinstance(tensor, LeviCivita))
            factors.remove(first)
            waiting += ((sign * s, product) for s, product in _summed(first, factors))
        else:
            yield sign, factors


def is_in_d_dimensions(tensor: Tensor) -> bool:
    """Whether it is FeynCalc's LCD, two of which give a determinant of D-dimensional metrics."""
    return isinstance(tensor, LeviCivita) and all(slot.spaces == (FULL,) for slot in tensor.slots)


def parity(items: Sequence[int]) -> int:
    """The sign of the permutation that sorts them."""
    return int((-1) ** sum(a > b for a, b in itertools.combinations(items, 2)))


def determinant(rows: Iterable[Sequence[Traced]], recorder: Recorder) -> Traced:
    """That of a small matrix that is being recorded, as a sum that divides by nothing."""
    matrix = list(rows)
    terms = (
        math.prod(
            (row[k] for row, k in zip(matrix, order, strict=True)),
            start=recorder.number(parity(order)),
        )
        for order in itertools.permutations(range(len(matrix)))
    )
    return sum(terms, recorder.number(0))


def _summed(
    first: Tensor, others: list[Tensor | Trace]
) -> Iterator[tuple[int, list[Tensor | Trace]]]:
    """Remove one index of `first`, which is a pair unless no pair has an index."""
    index = _index(first)
    assert index
    kept = [slot for slot in first.slots if not _is_same(slot, index)]
    if isinstance(first, Pair) and not kept:
        yield 1, [*others, Trace(first.spaces)]
        return
    second = next(
        f for f in others if not isinstance(f, Trace) and any(_is_same(s, index) for s in f.slots)
    )
    others.remove(second)
    if isinstance(first, Pair):
        slots = (
            replace(kept[0], spaces=Pair((*first.slots, s)).spaces) if _is_same(s, index) else s
            for s in second.slots
        )
        yield 1, [*others, replace(second, slots=tuple(slots))]
        return
    rows = [replace(slot, spaces=(FOUR,)) for slot in first.slots]
    yield from _determinant(rows, second.slots, others)


def _determinant(
    rows: Sequence[Slot], columns: Sequence[Slot], others: list[Tensor | Trace]
) -> Iterator[tuple[int, list[Tensor | Trace]]]:
    """The product of two Levi-Civita tensors with these slots, and of the others."""
    for order in itertools.permutations(range(4)):
        pairs = (Pair((row, columns[k])) for row, k in zip(rows, order, strict=True))
        yield -parity(order), [*others, *pairs]


def _index(tensor: Tensor) -> Slot | None:
    return next((slot for slot in tensor.slots if slot.is_index), None)


def _is_same(first: Slot, second: Slot) -> bool:
    return (first.name, first.is_index) == (second.name, second.is_index)


def _vanishes(tensor: LeviCivita) -> bool:
    distinct = {(slot.name, slot.is_index) for slot in tensor.slots}
    return len(distinct) < 4 or any(BEYOND in slot.spaces for slot in tensor.slots)
