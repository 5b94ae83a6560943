"""Products of two polynomials' coefficients, for every pair of a left and a right polynomial."""

import ctypes
from functools import lru_cache

import numpy as np

from codegen import compiler
from codegen.cache import Cache, digest
from codegen.routine import address


@lru_cache(maxsize=1)
def _library(cache: Cache) -> ctypes.CDLL:
    source = compiler.template("outer.c")
    return compiler.load_library(cache, digest(source), lambda: source)


def outer_products(
    left: np.ndarray, right: np.ndarray, shapes: np.ndarray, out: np.ndarray, cache: Cache | None
) -> None:
    """Fill `out` (points, a, b, n) from `left` (points, a, ·) and `right` (points, b, ·).

    For each row (k, i, j) of `shapes`, the last axes hold in turn a k × i matrix, a j × k matrix
    and their j × i product. With a `cache` for the library, real products run in C.
    """
    if cache is not None and out.dtype == float:
        sizes = (*out.shape, left.shape[2], right.shape[2], len(shapes))
        arrays = (shapes.astype(np.int64), left, right, out)
        _library(cache).outer_products(*map(ctypes.c_size_t, sizes), *map(address, arrays))
        return
    points, a, b, _ = out.shape
    at_left = at_right = at_out = 0
    for k, i, j in shapes.tolist():
        np.matmul(
            right[..., at_right : at_right + j * k].reshape(points, 1, b, j, k),
            left[..., at_left : at_left + k * i].reshape(points, a, 1, k, i),
            out=out[..., at_out : at_out + j * i].reshape(points, a, b, j, i),
        )
        at_left, at_right, at_out = at_left + k * i, at_right + j * k, at_out + j * i
