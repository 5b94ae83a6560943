"""Where the user's cache is, how large it may grow, and the keys of what it holds."""

import io
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

import codegen
from codegen.cache import Cache, digest, source_digest
from codegen.tapes.tape import Arrays, npz_bytes
from symred.base.errors import InputError

DEFAULT_LIMIT = "2G"
_UNITS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}


def user_cache() -> Cache:
    """The one that SYMRED_CACHE and SYMRED_CACHE_LIMIT describe."""
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = os.environ.get("SYMRED_CACHE") or os.path.join(home, "symred")
    return _cache_at(folder, os.environ.get("SYMRED_CACHE_LIMIT") or DEFAULT_LIMIT)


@cache
def _cache_at(folder: str, limit: str) -> Cache:
    root = Path(os.path.expanduser(folder)).absolute()
    return Cache(root, bytes_in(limit, "SYMRED_CACHE_LIMIT"))


def bytes_in(size: str, variable: str) -> int:
    """For a size such as "500M", which this variable of the environment gave."""
    if not (match := re.fullmatch(r"\s*([0-9]+\.?[0-9]*)\s*([KMGT]?)B?\s*", size.upper())):
        raise InputError(f"{variable} must be a size such as 500M or 2G; found {size!r}")
    return int(float(match[1]) * _UNITS[match[2]])


def cache_key(*parts: str | bytes) -> str:
    """A key that also changes with symred's own source."""
    return digest(source_digest(Path(__file__).parents[1], Path(codegen.__file__).parent), *parts)


def cached_arrays(name: str, build: Callable[[], Arrays]) -> dict[str, np.ndarray]:
    """The arrays that the cache holds under the name, built if need be."""
    with np.load(io.BytesIO(user_cache().get(name, lambda: npz_bytes(build())))) as file:
        return dict(file)
