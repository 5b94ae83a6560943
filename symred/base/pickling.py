"""Pickles that keep every digit: mpmath 1.4 rounds its numbers to the precision of the reader."""

import io
import pickle
from collections.abc import Callable
from types import NotImplementedType

import mpmath

Recipe = tuple[Callable[..., object], tuple[object, ...]]
"""What `__reduce__` returns: a function, and the arguments from which it makes the object."""


def dumps(value: object) -> bytes:
    """`pickle.dumps`, with mpmath's numbers as they are."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()


def with_all_digits(kind: Callable[..., object], *fields: object) -> Recipe:
    """For the `__reduce__` of a result that may hold mpmath's numbers."""
    return _rebuilt, (kind, dumps(fields))


def _rebuilt(kind: Callable[..., object], fields: bytes) -> object:
    return kind(*pickle.loads(fields))


def _number(*parts: tuple[int, int, int, int]) -> object:
    raw = [(sign, mpmath.libmp.MPZ(digits), power, bits) for sign, digits, power, bits in parts]
    return mpmath.mp.make_mpc(tuple(raw)) if len(raw) == 2 else mpmath.mp.make_mpf(raw[0])


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Recipe | NotImplementedType:
        if isinstance(value, type) or not hasattr(value, "context"):
            return NotImplemented
        parts = getattr(value, "_mpc_", None) or [getattr(value, "_mpf_", None)]
        return (
            (_number, tuple(tuple(map(int, p)) for p in parts if p)) if parts[0] else NotImplemented
        )
