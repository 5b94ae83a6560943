"""`build_grid`, `load_grid`, and the grid that they return."""

import inspect
import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from symred.base.counts import check_count
from symred.base.errors import InputError, LimitError, PointError, unknown, warn
from symred.base.numbers import Numbers
from symred.export.files import LANGUAGES
from symred.export.grid import write_grid
from symred.export.names import checked_name
from symred.grids import runtime
from symred.grids.build import build
from symred.grids.calls import calling
from symred.grids.plot import plot
from symred.grids.segments import Variable
from symred.grids.stored import Stored, load

MAX_DIGITS, MAX_SINGULAR, MAX_NODES, MAX_WORKERS = 12, 16, 20_000_000, 1024
_DEFAULT_NODES = {1: 100_000, 2: 300_000, 3: 2_000_000}  # by the number of variables


class Grid:
    """A function as patches of polynomials, with errors. See `build_grid` and `load_grid`.

    ranges: those of the variables, by name and in their order.
    digits: those that were asked for.
    nodes: at how many points the function was computed.
    """

    def __init__(self, stored: Stored) -> None:
        assert stored.finished and stored.samples.kind
        self._variables, self._finished = stored.variables, stored.finished
        self._kind = stored.samples.kind
        self.ranges = {
            variable.name: (variable.start, variable.end) for variable in self._variables
        }
        self.digits, self.nodes = stored.finished.digits, len(stored.samples)
        for message in stored.finished.warnings:
            warn(message)

    def __call__(self, /, *, bad_points: str = "raise", **variables: Numbers) -> Any:
        """What the function would return: a Series, or an array with the points' axes first.

        variables: real numbers or arrays, which broadcast.
        bad_points: "raise" for a PointError outside the ranges, at a singular value, at NaN and
            where the function had no values; or "nan" to mark those points.
        """
        return self._kind.result(*self._evaluate(variables, bad_points, True))

    def errors(self, /, *, bad_points: str = "raise", **variables: Numbers) -> Any:
        """Bounds on the absolute errors, the function's own included: an array like the values,
        or for a series a dictionary by power of ε. The arguments are those of a call."""
        return self._kind.arranged(*self._evaluate(variables, bad_points, False)[1:])

    def write(
        self, folder: str | os.PathLike[str], language: str = "python", *, name: str = "grid"
    ) -> list[Path]:
        """Write the grid as source that needs no symred, and return the files.

        folder: where they go; it is made if need be.
        language: "python", "c" or "fortran".
        name: the prefix of the files and symbols, and the name of the module.
        """
        if language not in LANGUAGES:
            raise unknown("language", language, LANGUAGES)
        parts = self._variables, self._kind, self._finished
        return write_grid(*parts, Path(folder), language, checked_name(name))

    def plot(self, component: int = 0, at: Mapping[str, float] | None = None) -> Any:
        """The function, its patches and its errors, as a matplotlib Figure. Of a series it shows
        the last order.

        component: its place in the further axes, flattened.
        at: variables to hold fixed. By default the last of three is held at its middle.
        """
        check_count("component", component, 0, math.prod(self._kind.shape) - 1)
        fixed = {name: _real(value, name) for name, value in (at or {}).items()}
        for name, value in fixed.items():
            if name not in self.ranges:
                raise unknown("variable", name, self.ranges)
            if not self.ranges[name][0] <= value <= self.ranges[name][1]:
                raise InputError(f"{name} = {value:g} is outside the range {self.ranges[name]}")
        if len(fixed) == len(self.ranges):
            raise InputError("`at` must leave a variable to plot against")
        return plot(self._variables, self._kind, self._finished, component, fixed)

    def __repr__(self) -> str:
        ranges = ", ".join(f"{a:g} < {name} < {b:g}" for name, (a, b) in self.ranges.items())
        head = (
            f"<Grid of {self._kind} for {ranges}: {self.digits} digits, {self.nodes} nodes, "
            f"{len(self._finished.bounds)} patches>"
        )
        return "\n".join([head, *self._finished.warnings])

    def _evaluate(
        self, variables: Mapping[str, Numbers], bad_points: str, wants_values: bool
    ) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
        """Values and errors as (points, orders, components), and the shape of the points."""
        if bad_points not in ("raise", "nan"):
            raise unknown("choice of bad_points", bad_points, ("raise", "nan"))
        for name in variables.keys() - self.ranges.keys():
            raise unknown("variable", name, self.ranges)
        if missing := [name for name in self.ranges if name not in variables]:
            raise InputError(f"the grid needs a value for {', '.join(missing)}")
        arrays = [_reals(variables[name], name) for name in self.ranges]
        try:
            x = np.stack(np.broadcast_arrays(*arrays))
        except ValueError:
            shapes = ", ".join(str(array.shape) for array in arrays)
            raise InputError(f"the variables' shapes do not broadcast: {shapes}") from None
        shape, x = x.shape[1:], x.reshape(len(x), -1)
        status, values, errors = runtime.evaluate(self._finished.table, x, wants_values)
        if bad_points == "raise" and len(bad := np.flatnonzero(status)):
            pairs = zip(self.ranges, x[:, bad[0]].tolist(), strict=True)
            place = ", ".join(f"{name} = {value!r}" for name, value in pairs)
            raise PointError(f"{place}: {runtime.CAUSES[status[bad[0]]]}", bad.tolist())
        return values, errors, shape


def build_grid(
    function: Callable[..., Any],
    ranges: Mapping[str, Sequence[float]],
    digits: int = 6,
    *,
    singular: Mapping[str, Sequence[float]] | None = None,
    file: str | os.PathLike[str] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    max_nodes: int | None = None,
    max_seconds: float | None = None,
) -> Grid:
    """Turn a slow function of one to three variables into a grid, which takes microseconds.

    The build chooses its own nodes. Where it cannot reach the digits, the errors say so, and a
    warning says where.

    function: takes the variables by name, as arrays of one length. It returns a Series or an array,
        with the points first and any further axes. It may give NaN or raise a PointError where it
        fails, and is never called on an edge or a singular value.
    ranges: (least, largest) for each variable.
    digits: relative to each component's size nearby; for a series, to that of its largest order.
    singular: for any variable, values at which the function is not smooth. They may lie outside the
        range. Edges need not be named.
    file: keeps the nodes as they come, and the grid. If it exists, the build resumes from it.
    workers: how many processes share each round's nodes.
    scheduler: the address of a Dask cluster, to do that instead.
    max_nodes, max_seconds: where to stop with the grid so far, and a warning. The nodes count those
        in the file; by default they are 100 000, 300 000 or 2 000 000, by the number of variables.
    """
    variables = _variables(ranges, {} if singular is None else singular)
    _check_signature(function, list(ranges))
    max_nodes = _DEFAULT_NODES[len(variables)] if max_nodes is None else max_nodes
    check_count("digits", digits, 1, MAX_DIGITS)
    check_count("workers", workers, 1, MAX_WORKERS)
    check_count("max_nodes", max_nodes, 1, MAX_NODES)
    seconds = math.inf if max_seconds is None else max_seconds
    if not isinstance(seconds, numbers.Real) or not seconds > 0:
        raise InputError(f"max_seconds must be a positive number; found {max_seconds!r}")
    path = None if file is None else _path(file)
    with calling(function, list(ranges), workers, scheduler) as call:
        return Grid(build(call, variables, int(digits), path, max_nodes, float(seconds)))


def load_grid(file: str | os.PathLike[str]) -> Grid:
    """The grid that `build_grid` has left in its `file`. The build's warnings are repeated."""
    stored = load(_path(file))
    if stored.finished is None:
        raise InputError(
            f"{file} has {len(stored.samples)} nodes, but no grid yet; call build_grid with this "
            "file to resume"
        )
    return Grid(stored)


def _check_signature(function: Any, names: Sequence[str]) -> None:
    if not callable(function):
        raise InputError(f"the first argument must be a function; found {function!r:.60}")
    try:
        inspect.signature(function, follow_wrapped=False).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"the function must take {', '.join(names)} by name: {error}") from None
    except ValueError:  # compiled functions need not tell their signature
        pass


def _path(file: Any) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be a path; found {file!r:.60}")
    return Path(file)


def _variables(ranges: Any, singular: Any) -> tuple[Variable, ...]:
    """Checked, and with their singular values in order."""
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('ranges must name the variables, as in {"s": (4, 400), "c": (-1, 1)}')
    if len(ranges) not in _DEFAULT_NODES:
        raise LimitError(f"a grid has at most three variables; found {len(ranges)}")
    if not isinstance(singular, Mapping):
        raise InputError('singular must give values by variable, as in {"s": [4]}')
    for name in singular.keys() - ranges.keys():
        raise unknown("variable in `singular`:", name, map(str, ranges))
    variables = []
    for name, given in ranges.items():
        if not isinstance(name, str) or name in ("", "bad_points"):
            raise InputError(f"{name!r} cannot be the name of a variable")
        ends = _reals(given, f"the range of {name}")
        if ends.shape != (2,) or not -1e100 < ends[0] < ends[1] < 1e100:
            raise InputError(f"the range of {name} must be two rising, finite numbers: {given!r}")
        values = np.unique(_reals(singular.get(name, ()), f"the singular values of {name}"))
        if not np.isfinite(values).all():
            raise InputError(f"the singular values of {name} must be finite")
        if len(values) > MAX_SINGULAR:
            raise LimitError(
                f"{name} has {len(values)} singular values; the limit is {MAX_SINGULAR}"
            )
        variables.append(Variable(name, float(ends[0]), float(ends[1]), tuple(values.tolist())))
        for start, end in variables[-1].intervals():
            if end - start < max(1e-10 * max(abs(start), abs(end)), 1e-100):
                raise InputError(f"{name} from {start!r} to {end!r} is too narrow for doubles")
    return tuple(variables)


def _reals(given: Any, what: str) -> np.ndarray:
    """As doubles. Fractions and text such as "1/3" are taken too."""
    try:
        array = np.asarray(given)
        if array.dtype.kind == "U":
            array = np.vectorize(Fraction, otypes=[object])(array)
        if given is not None and array.dtype.kind in "iufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise InputError(f"{what} must be real numbers; found {given!r:.60}")


def _real(given: Any, what: str) -> float:
    if (array := _reals(given, what)).ndim:
        raise InputError(f"{what} must be one number")
    return float(array)
