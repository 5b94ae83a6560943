"""From a tensor integral to its Laurent series, in one call."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Unpack

import numpy as np
import sympy as sp

from symred.algebra.polynomial import MAX_CHARACTERS
from symred.base.errors import InputError
from symred.base.files import read_text
from symred.base.numbers import Numbers
from symred.face.kernel import Kernel
from symred.kinematics.batch import Masses, Named
from symred.kinematics.points import Points
from symred.masters.request import indices_of
from symred.reduction.written import Written
from symred.topology.load import load_topology
from symred.topology.model import Topology, with_powers
from symred.values import total
from symred.values.request import IntegrateOptions, Request
from symred.values.series import Series, at_point


def integrate(
    kernel: Kernel | Topology | str | os.PathLike[str],
    momenta: Numbers | Named,
    numerator: str | os.PathLike[str] | sp.Expr | Numbers = "1",
    masses: Masses = None,
    eps_order: int = 0,
    *,
    digits: int | None = None,
    products: Literal["4", "D"] | None = None,
    vectors: Named | None = None,
    constants: Named | None = None,
    powers: Sequence[int] | None = None,
    **options: Unpack[IntegrateOptions],
) -> Series:
    """A tensor integral as a Laurent series, with D = 4 − 2ε, d^Dq/(iπ^(D/2)) a loop and μ = 1.

    >>> series = integrate("kite", {"s": -1, "m": 0}, "D q1.q2", products="D", digits=20)

    kernel: a topology, its bundled name or its file; or a kernel.
    momenta: (points, E, 4), or (E, 4) for one point; or a mapping that gives the symbols of the
        topology's invariants, as numbers or as arrays that broadcast with the masses and the
        constants. Text and fractions are exact.
    numerator: text in our, FORM's or FeynCalc's notation, a `Path` to such text, or sympy. It may
        hold D, eps, i, the masses and the invariants. With a kernel, also its array.
    masses: the value of each symbol in the propagators.
    eps_order: the last power of ε.
    digits: give this many, relative to the largest coefficient, or raise. Beyond 15 the values are
        mpmath numbers. Without it the aim is 8 at one loop and 12 at two, and a miss warns.
    products: whether a product of two loop momenta is "4"- or "D"-dimensional.
    vectors: the contravariant components of the numerator's further vectors.
    constants: the values of its further names.
    powers: the family's indices, in place of the topology's. Missing ones at the end are 0.
    options: those of `Kernel.integrate`.
    """
    if isinstance(numerator, os.PathLike):
        numerator = read_text(Path(numerator), MAX_CHARACTERS)
    if isinstance(kernel, Kernel) and not isinstance(numerator, str | sp.Expr):
        if any(argument is not None for argument in (products, vectors, constants, powers)):
            raise InputError("products, vectors, constants and powers need a numerator as text")
        series = kernel.integrate(momenta, numerator, masses, eps_order, digits=digits, **options)
        # A lone point gives numbers here, even if it has an axis.
        return at_point(series, 0) if np.shape(series.errors[eps_order]) == (1,) else series
    request = Request.of(eps_order, digits, options)
    topology = kernel.topology if isinstance(kernel, Kernel) else kernel
    topology = topology if isinstance(topology, Topology) else load_topology(topology)
    declared = topology.powers
    if powers is not None:
        topology = with_powers(topology, indices_of(topology, powers, "powers"))
    written = Written(numerator, products, vectors, constants)
    amplitude, batch = written.prepared(topology, momenta, masses)
    points = Points(topology, batch, amplitude.compiled)
    return total.integrate(amplitude, points, request, declared_powers=declared)
