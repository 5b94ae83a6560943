"""The number types that programs run in beyond doubles. None touches a global precision."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from fractions import Fraction
from functools import cache
from importlib.util import find_spec
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symred.base.errors import InputError
from symred.base.numbers import Number, exact_parts


class Arithmetic(ABC):
    """A number type for object arrays. Compute with its numbers only inside `active()`."""

    digits: float

    @abstractmethod
    def convert(self, value: Number) -> Number:
        """Any of the users' numbers, in this type."""

    @abstractmethod
    def public(self, value: Number) -> Number:
        """One of this type's numbers, in the type that users get."""

    def active(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def number(self, numerator: int, denominator: int) -> Number:
        return self.convert(Fraction(numerator, denominator))

    def magnitude(self, value: Number) -> Number:
        return abs(value)

    def array(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.frompyfunc(self.convert, 1, 1)(values), dtype=object)

    def public_array(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.frompyfunc(self.public, 1, 1)(values), dtype=object)


class Mpmath(Arithmetic):
    def __init__(self, digits: int) -> None:
        self.digits = digits
        self.context = mpmath.MPContext()
        self.context.dps = digits

    def convert(self, value: Number) -> Number:
        if isinstance(value, float | complex | self.context.mpf | self.context.mpc):
            return self.context.convert(value)
        real, imaginary = (
            self.context.mpf(x.numerator) / x.denominator for x in exact_parts(value)
        )
        return self.context.mpc(real, imaginary) if imaginary else real

    def public(self, value: Number) -> Number:
        if hasattr(value, "_mpc_"):
            return mpmath.mp.make_mpc(value._mpc_)
        return mpmath.mp.make_mpf(value._mpf_)


class Gmpy(Arithmetic):
    def __init__(self, digits: int) -> None:
        import gmpy2

        self.digits, self._gmpy = digits, gmpy2
        self._bits = math.ceil(digits * math.log2(10)) + 3
        self._context = gmpy2.context(precision=self._bits)  # none of the user's traps or rounding

    def active(self) -> AbstractContextManager[Any]:
        return self._gmpy.context(precision=self._bits)

    def convert(self, value: Number) -> Number:
        if isinstance(value, float | self._gmpy.mpfr):
            return self._gmpy.mpfr(value, self._bits, self._context)
        if isinstance(value, complex | self._gmpy.mpc):
            return self._gmpy.mpc(value, self._bits, self._context)
        with self.active():
            real, imaginary = map(self._gmpy.mpfr, exact_parts(value))
            return self._gmpy.mpc(real, imaginary) if imaginary else real

    def array(self, values: np.ndarray) -> np.ndarray:
        # The common cases, without a Python call for each number.
        if values.dtype in (float, complex):
            with self.active(), np.errstate(all="ignore"):
                return np.asarray(values.astype(object) + self._gmpy.mpfr(0))
        if set(map(type, values.flat)) <= {self._gmpy.mpfr, self._gmpy.mpc}:
            return np.asarray(values, dtype=object)
        return super().array(values)

    def public_array(self, values: np.ndarray) -> np.ndarray:
        with self.active():
            return super().public_array(values)

    def public(self, value: Number) -> Number:
        if isinstance(value, self._gmpy.mpc):
            return mpmath.mp.make_mpc((self._raw(value.real), self._raw(value.imag)))
        return mpmath.mp.make_mpf(self._raw(value))

    def _raw(self, value: Number) -> tuple[int, ...]:
        if not self._gmpy.is_finite(value):
            return tuple(mpmath.libmp.fnan)
        return tuple(mpmath.libmp.from_man_exp(*map(int, value.as_mantissa_exp())))


class Exact(Arithmetic):
    """Fractions or, where the input is complex, sympy's Gaussian rationals."""

    digits = math.inf

    def __init__(self, gaussian: bool) -> None:
        self._gaussian = gaussian

    def convert(self, value: Number) -> Number:
        parts = [sp.QQ(x.numerator, x.denominator) for x in exact_parts(value)]
        if parts[1] and not self._gaussian:
            raise InputError("exact complex integrals need a complex numerator or complex momenta")
        return sp.QQ_I(*parts) if self._gaussian else parts[0]

    def magnitude(self, value: Number) -> Number:
        if self._gaussian:
            return np.frompyfunc(lambda z: abs(z.x) + abs(z.y), 1, 1)(value)
        return abs(value)

    def public(self, value: Number) -> Number:
        if self._gaussian:
            return sp.QQ_I.to_sympy(value)
        return Fraction(int(value.numerator), int(value.denominator))


@contextmanager
def own_settings() -> Iterator[None]:
    """Keep the traps, the rounding and the range that a user has set for gmpy2 out of a call."""
    with sys.modules["gmpy2"].context() if sys.modules.get("gmpy2") else nullcontext():
        yield


@cache
def floating(digits: int) -> Arithmetic:
    """The fastest floating-point type at hand."""
    return Gmpy(digits) if find_spec("gmpy2") else Mpmath(digits)
