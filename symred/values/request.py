"""The options of an integration."""

import math
import numbers
import os
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

from symred.base.counts import check_count
from symred.base.errors import InputError, unknown
from symred.masters.tables.source import TableSource
from symred.values.supplied import Values

MAX_ORDER = 12
MAX_DIGITS = 100
METHODS = ("transport", "flow", "secdec")
MAX_DIMENSION = 20
_AIMS = {1: 8, 2: 12}  # the digits by the number of loops, if none are asked for


class IntegrateOptions(TypedDict, total=False):
    """See `Kernel.integrate`."""

    method: Literal["transport", "flow", "secdec"] | None
    anchors: str | os.PathLike[str] | None
    dimension: int
    table: TableSource
    values: Values | None
    write_values: str | os.PathLike[str] | None
    rtol: float | None
    timeout: float
    workers: int | None
    scheduler: str | None
    bad_points: Literal["raise", "nan"]


@dataclass(frozen=True)
class Request:
    eps_order: int = 0
    digits: int | None = None
    method: str | None = None
    anchors: str | os.PathLike[str] | None = None
    dimension: int = 4
    table: TableSource = None
    values: Values | None = None
    write_values: str | os.PathLike[str] | None = None
    rtol: float | None = None
    timeout: float = 60
    workers: int | None = None
    scheduler: str | None = None
    bad_points: str = "raise"

    def aim(self, loops: int) -> int:
        """The digits to work for."""
        by_default = _AIMS[loops] if self.rtol is None else max(1, round(-math.log10(self.rtol)))
        return self.digits or min(by_default, 15)

    @classmethod
    def of(cls, eps_order: Any, digits: Any, options: Any) -> "Request":
        for name in options:
            if name not in IntegrateOptions.__annotations__:
                raise unknown("option", name, IntegrateOptions.__annotations__)
        request = cls(eps_order, digits, **options)
        if not isinstance(eps_order, numbers.Integral) or abs(int(eps_order)) > MAX_ORDER:
            raise InputError(f"eps_order must be an integer from -{MAX_ORDER} to {MAX_ORDER}")
        for name, highest in (("digits", MAX_DIGITS), ("workers", 1024)):
            if getattr(request, name) is not None:
                check_count(name, getattr(request, name), 1, highest)
        check_count("dimension", request.dimension, 1, MAX_DIMENSION)
        if not isinstance(request.anchors, str | os.PathLike | None):
            raise InputError("anchors must be the name of a file")
        positive = (1 if request.rtol is None else request.rtol, request.timeout)
        if not all(isinstance(x, numbers.Real) and x > 0 for x in positive):
            raise InputError("rtol and timeout must be positive numbers")
        if request.method not in (None, *METHODS):
            raise unknown("method", request.method, METHODS)
        if request.bad_points not in ("raise", "nan"):
            raise unknown("choice for bad_points", request.bad_points, ("raise", "nan"))
        return request
