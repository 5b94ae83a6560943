"""Calls of the user's function: in this process, on local cores, or on a Dask cluster."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from symred.base.errors import InputError, PointError
from symred.grids.samples import Answer, answer_from
from symred.running.workers import pool

Function = Callable[..., Any]
Part = tuple[np.ndarray, Answer | str]
"""Points (points, variables) with their answer, or with why the function refused them."""
Caller = Callable[[np.ndarray], Iterator[Part]]

_CHUNKS_PER_WORKER = 2  # few, since neighbouring points help each other; but not all take as long


@contextmanager
def calling(
    function: Function, names: Sequence[str], workers: int, scheduler: str | None
) -> Iterator[Caller]:
    """Gives a function from points to the parts of their answer, as those finish. The workers live
    through all rounds, and so keep what they have learned."""
    if workers == 1 and not scheduler:
        yield lambda points: iter(_call(function, names, points))
        return
    packed = _packed(function)
    with pool(workers, scheduler) as (executor, capacity):

        def call(points: np.ndarray) -> Iterator[Part]:
            chunks = np.array_split(points, min(_CHUNKS_PER_WORKER * capacity(), len(points)))
            futures = [executor.submit(_call_packed, packed, names, chunk) for chunk in chunks]
            for future in as_completed(futures):
                if future.exception() is None:
                    yield from future.result()
            for future in futures:  # only now, so that a failure costs no other chunk
                future.result()

        yield call


def _call(function: Function, names: Sequence[str], points: np.ndarray) -> list[Part]:
    """Points that a PointError names are left out, and the others are asked for again."""
    parts: list[Part] = []
    while len(points):
        try:
            result = function(**dict(zip(names, points.T.copy(), strict=True)))
        except PointError as error:
            is_bad = np.isin(np.arange(len(points)), error.points)
            if not is_bad.any():
                raise
            parts.append((points[is_bad], error.cause))
            points = points[~is_bad]
        else:
            return [*parts, (points, answer_from(result, len(points)))]
    return parts


def _packed(function: Function) -> bytes:
    """With its code and whatever it uses, since workers do not read the user's script."""
    import cloudpickle  # Imported late to keep `import symred` quick.

    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise InputError(f"the function cannot be sent to workers: {error}") from None


@lru_cache(1)
def _unpacked(packed: bytes) -> Function:
    return pickle.loads(packed)


def _call_packed(packed: bytes, names: Sequence[str], points: np.ndarray) -> list[Part]:
    return _call(_unpacked(packed), names, points)
