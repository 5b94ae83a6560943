"""The one-loop functions by name."""

from collections.abc import Sequence
from typing import Literal, overload

import numpy as np

from symred.base.arithmetic import own_settings
from symred.base.errors import InputError, PointError
from symred.base.numbers import Number, Numbers
from symred.expansions.path import read_function
from symred.expansions.result import Expansion
from symred.expansions.terms import named_function
from symred.face.expand import expansion_of
from symred.kinematics.batch import as_numbers
from symred.values.estimate import Goal, gathered, through
from symred.values.one_loop.covariant import Functions, functions_named
from symred.values.one_loop.named import named_functions
from symred.values.one_loop.patterns import is_at_threshold
from symred.values.one_loop.ultraviolet import as_lone_pole, residues
from symred.values.request import Request
from symred.values.series import Series, from_tables
from symred.values.verdict import judged

BadPoints = Literal["raise", "nan"]


@overload
def pave(
    name: str,
    invariants: Sequence[Numbers],
    masses_squared: Sequence[Numbers],
    eps_order: int = 0,
    digits: int | None = None,
    *,
    rank: None = None,
    ultraviolet: bool = False,
    bad_points: BadPoints = "raise",
) -> Series: ...


@overload
def pave(
    name: str,
    invariants: Sequence[Numbers],
    masses_squared: Sequence[Numbers],
    eps_order: int = 0,
    digits: int | None = None,
    *,
    rank: int,
    ultraviolet: bool = False,
    bad_points: BadPoints = "raise",
) -> dict[str, Series]: ...


@overload
def pave(
    name: str,
    invariants: Sequence[Numbers],
    masses_squared: Sequence[Numbers],
    eps_order: int = 0,
    digits: int | None = None,
    *,
    order: Number,
) -> Expansion: ...


@own_settings()
def pave(
    name: str,
    invariants: Sequence[Numbers],
    masses_squared: Sequence[Numbers],
    eps_order: int = 0,
    digits: int | None = None,
    *,
    rank: int | None = None,
    ultraviolet: bool = False,
    bad_points: BadPoints = "raise",
    order: Number | None = None,
) -> Series | dict[str, Series] | Expansion:
    """A Passarino-Veltman function as a Laurent series, with d^Dq/(iπ^(D/2)) and μ = 1.

    >>> series = pave("C001", [0, 0, 125.0**2], [173.0**2] * 3)

    The denominators are (q + k_i)² − m_i², with k₀ = 0, k₁ = p₁, k₂ = p₁ + p₂, … The tensors are
    T^μ = Σ k_i^μ T_i, T^μν = g^μν T₀₀ + Σ k_i^μ k_j^ν T_ij, and so on.

    name: a letter from A to E and its indices, such as "B0" or "D0012". "DB0", "DB1", … are the
        derivatives of the B's by p².
    invariants: in LoopTools' order: p₁², p₂², …, and then (p₁ + p₂)², (p₂ + p₃)², … Each is a
        number or an array. Text and fractions are exact.
    masses_squared: m₀², m₁², …, likewise. They may be complex.
    eps_order: the last power of ε.
    digits: give this many, relative to the largest coefficient, or raise. Beyond 15 the values are
        mpmath numbers. Without it the aim is 8, and a miss warns.
    rank: with a letter alone as the name: give a dictionary of all its functions up to this rank.
        Digits then refer to the largest of those with as many zeros.
    ultraviolet: give only the ultraviolet pole, with zero for every other order. The poles of the
        whole series less this one are infrared.
    bad_points: "raise", or "nan" to mark singular points and those that miss `digits`.
    order: give the expansion in x through this power, as `symred.expand` does. The invariants and
        masses are then numbers, or rational functions of x as text.
    """
    functions = functions_named(name, rank)
    request = Request.of(eps_order, digits, {"bad_points": bad_points})
    _check_counts(functions, invariants, masses_squared)
    if order is not None:
        if rank is not None or ultraviolet:
            raise InputError("an expansion is that of one whole function: no rank or ultraviolet")
        path = [read_function(a, "an invariant or a mass") for a in (*invariants, *masses_squared)]
        return expansion_of(
            lambda at, goal: [named_function(functions, at, goal)], [path], 1, order, request
        )
    shape, parameters = _table(invariants, masses_squared)
    goal = Goal(max(int(eps_order), 0), request.aim(1), functions.degrees, is_tensor=True)
    if ultraviolet:
        values, errors = as_lone_pole(
            *judged(residues(functions, parameters, goal), goal, request), int(eps_order)
        )
    else:
        values, errors = _whole(functions, parameters, goal, request)

    def series(row: int) -> Series:
        return from_tables(values[:, row], errors[:, row], eps_order, shape, 1)

    return (
        series(0) if rank is None else {name: series(k) for k, name in enumerate(functions.names)}
    )


def _whole(
    functions: Functions, parameters: np.ndarray, goal: Goal, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    """The values and errors, as (points, functions, orders)."""
    diverges = (
        is_at_threshold(parameters) if functions.letter == "DB" and functions.has_no_zeros else None
    )
    if diverges is not None and diverges.any() and request.bad_points == "raise":
        raise PointError(
            "the derivative diverges at the threshold p² = (m₀ + m₁)²",
            np.flatnonzero(diverges).tolist(),
        )
    estimates = list(named_functions(functions, parameters, goal))
    found = through(
        gathered(estimates, len(parameters), goal, 2),
        goal.order,
        int(request.eps_order),
        goal.digits,
    )
    values, errors = judged(found, goal, request)
    if diverges is not None:
        values[diverges], errors[diverges] = np.nan, np.inf
    return values, errors


def _check_counts(
    functions: Functions, invariants: Sequence[Numbers], masses: Sequence[Numbers]
) -> None:
    counts = functions.inputs[0] - functions.lines, functions.lines
    for label, given, count in zip(
        ("invariants", "masses_squared"), (invariants, masses), counts, strict=True
    ):
        is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim)
        if not is_list or len(given) != count:
            raise InputError(f"{label} must be a list of {count} for {functions.letter}")


def _table(
    invariants: Sequence[Numbers], masses: Sequence[Numbers]
) -> tuple[tuple[int, ...], np.ndarray]:
    """The shape of the points, and a row of parameters for each."""
    columns = [as_numbers(x, "an invariant or a mass") for x in (*invariants, *masses)]
    if any(
        c.dtype == object or (c.dtype.kind in "iu" and np.abs(c).max(initial=0) >> 32)
        for c in columns
    ):
        columns = [column.astype(object) for column in columns]  # so that integers stay exact
    try:
        table = np.array(np.broadcast_arrays(*columns) if any(c.ndim for c in columns) else columns)
    except ValueError:
        raise InputError(
            f"the shapes do not broadcast: {', '.join(str(c.shape) for c in columns)}"
        ) from None
    if table.dtype == object:  # numpy keeps an array without axes as an entry
        table = np.frompyfunc(lambda x: x.item() if isinstance(x, np.ndarray) else x, 1, 1)(table)
    return table.shape[1:], table.reshape(len(columns), -1).T
