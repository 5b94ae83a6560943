"""The errors that symred raises."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

from codegen.errors import CodegenError


class SymredError(Exception):
    """The base of every error that symred raises for bad input or a missing tool."""


class InputError(SymredError):
    """A file, an expression or an argument is not valid."""


class LimitError(SymredError):
    """The input is past a stated limit."""


class ToolError(SymredError):
    """A compiler or an optional package is missing, or has failed."""


class PointError(SymredError):
    """Some points of a batch have no trustworthy result. `points` lists their indices."""

    def __init__(self, cause: str, points: Sequence[int] = ()) -> None:
        super().__init__(cause, points)
        self.cause, self.points = cause, [int(point) for point in points]

    def __str__(self) -> str:
        others = len(self.points) - 1
        return f"point {self.points[0]}{f' (and {others} more)' if others else ''}: {self.cause}"


@contextmanager
def renumbered(indices: Any) -> Iterator[None]:
    """Report bad points by their indices in a larger batch."""
    try:
        yield
    except PointError as error:
        raise PointError(error.cause, [indices[point] for point in error.points]) from None


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file or an entry in front of the message of an error raised inside."""
    try:
        yield
    except (InputError, LimitError) as error:
        raise type(error)(f"{place}: {error}") from None


@contextmanager
def building() -> Iterator[None]:
    """Turn the code generator's errors into ours."""
    try:
        yield
    except CodegenError as error:
        raise ToolError(str(error)) from None


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of the known ones, with the likeliest."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" (did you mean '{close[0]}'?)" if close else ""
    return InputError(f"unknown {kind} {name!r}{hint}; known: {', '.join(names) or 'none'}")


def optional(module: str, extra: str) -> ModuleType:
    """Import a package that one of our extras installs."""
    try:
        return import_module(module)
    except ImportError:
        raise ToolError(
            f"this needs {module}. In the symred checkout, run: pip install '.[{extra}]'"
        ) from None


def warn(message: str) -> None:
    """A warning at the line of the user's own call, however deep below it this is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("symred", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
