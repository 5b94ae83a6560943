"""Asymptotic expansions of single integrals, and the checks that all expansions share."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar, Unpack

import sympy as sp

from symred.algebra.polynomial import MAX_CHARACTERS
from symred.base.errors import InputError, LimitError, unknown
from symred.base.files import read_text
from symred.base.numbers import Number, Numbers
from symred.expansions.components import paths_with_components
from symred.expansions.continued import Continued
from symred.expansions.fit import expanded
from symred.expansions.path import read_function
from symred.expansions.result import Expansion, power_of
from symred.expansions.terms import Term
from symred.kinematics.batch import Named, by_name
from symred.masters.request import indices_of
from symred.reduction.written import Written
from symred.topology.load import load_topology
from symred.topology.model import Topology, with_powers
from symred.values.estimate import Goal
from symred.values.request import IntegrateOptions, Request
from symred.values.two_loop.anchor_files import check_file

MAX_ORDER = 100
DEFAULT_DIGITS = 10
_OPTIONS = ("anchors", "dimension", "workers", "scheduler")
AnyPath = TypeVar("AnyPath")  # a `Path`, or the arguments of a one-loop function


def expand(
    topology: Topology | str | os.PathLike[str],
    point: Named,
    numerator: str | os.PathLike[str] | sp.Expr = "1",
    *,
    order: Number = 0,
    eps_order: int = 0,
    digits: int = DEFAULT_DIGITS,
    products: Literal["4", "D"] | None = None,
    powers: Sequence[int] | None = None,
    momenta: Numbers = None,
    vectors: Named | None = None,
    **options: Unpack[IntegrateOptions],
) -> Expansion:
    """An integral's asymptotic expansion in powers and logarithms of x, as x → 0 from above.

    >>> terms = expand("kite", {"s": "x", "m": 1}, order=3)

    point: the invariants, masses and constants, each a number or a rational function of x as text.
    order: the last power of x.
    digits: those that each power's coefficients have, relative to the largest of them.
    momenta, vectors: the components of one point's, each like a value of `point`. A numerator
        with vectors needs both. The point may then leave out the invariants.
    topology, numerator, eps_order, products, powers: as for `integrate`.
    options: `anchors`, `dimension`, `workers` and `scheduler`, as there.
    """
    if isinstance(numerator, os.PathLike):
        numerator = read_text(Path(numerator), MAX_CHARACTERS)
    family = topology if isinstance(topology, Topology) else load_topology(topology)
    if powers is not None:
        family = with_powers(family, indices_of(family, powers, "powers"))
    paths = paths_with_components(
        read_values(point), momenta, vectors, family.external_momenta, family.invariants
    )
    written, request = Written(numerator, products), Request.of(eps_order, digits, checked(options))
    return expansion_of(
        lambda path, goal: [Continued(family, written, path, goal)],
        paths,
        family.loops,
        order,
        request,
    )


def read_values(*mappings: Named | None) -> dict[str, sp.Expr]:
    """The user's invariants, masses and constants, as functions of x."""
    found: dict[str, sp.Expr] = {}
    for mapping in mappings:
        for name, value in by_name(mapping, "an expansion's point").items():
            if name in found:
                raise InputError(f"{name}: give it once")
            found[name] = read_function(value, name)
    return found


def checked(options: Any) -> Any:
    """Those of `integrate` that an expansion takes too."""
    for name in options:
        if name not in _OPTIONS:
            raise unknown("option of an expansion", name, _OPTIONS)
    return options


def expansion_of(
    terms_on: Callable[[AnyPath, Goal], Sequence[Term]],
    paths: Sequence[AnyPath],
    loops: int,
    order: Number,
    request: Request,
) -> Expansion:
    """That of a sum through x^order.

    terms_on: gives the sum's terms on a path.
    paths: the one that is meant, and then any probes of its rounding.
    """
    last, digits = power_of(order, "order"), request.digits or DEFAULT_DIGITS
    if abs(last) > MAX_ORDER:
        raise LimitError(f"the order is past the limit of {MAX_ORDER}")
    if anchors := Path(request.anchors).expanduser() if request.anchors else None:
        check_file(anchors)
    goal = Goal(
        int(request.eps_order),
        digits,
        workers=request.workers,
        scheduler=request.scheduler,
        anchors=anchors,
        dimension=int(request.dimension),
    )
    sums = [terms_on(path, goal) for path in paths]
    return Expansion(expanded(sums, last, goal.order, digits), last, digits, loops)
