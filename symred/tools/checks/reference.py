"""The reference: the same reduction in mpmath, without plan, frame or generated code."""

import itertools
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from symred.algebra.evaluate import METRIC, evaluate, minkowski
from symred.algebra.symbols import EPS, T, component, evanescent_squares, g, inverse_gram, v
from symred.base.arithmetic import Mpmath
from symred.base.counts import check_count
from symred.base.errors import InputError, PointError
from symred.derivation.formulas import formulas_of
from symred.derivation.plain import reduce_plainly
from symred.face.kernel import Kernel
from symred.kinematics.batch import Masses, make_batch
from symred.kinematics.on_shell import point_values
from symred.running.options import MAX_PRECISION


def reference_amplitude(
    kernel: Kernel,
    momenta: Any,
    numerator: Any,
    masses: Masses = None,
    *,
    eps: Any = None,
    precision: int = 50,
) -> np.ndarray:
    """`kernel.amplitude` at one point, by plain polynomial algebra in mpmath.

    kernel: says the topology, the monomials and the integrals; its program is not run.
    momenta, numerator, masses, eps: one point, as for `kernel.amplitude`.
    precision: the working digits.
    """
    check_count("precision", precision, 1, MAX_PRECISION)
    topology, arithmetic = kernel.topology, Mpmath(precision)
    batch = make_batch(topology, momenta, numerator, len(kernel.monomials), masses, eps)
    if len(batch) != 1 or (eps is None) == (kernel.evanescent == "eliminate"):
        raise InputError(
            'the reference takes one point, and eps exactly if the kernel has "eliminate"'
        )
    batch.check_finite()
    batch = batch.map(arithmetic.array)
    derivation, frame = formulas_of(topology), batch.momenta[0, :4]

    values = {symbol: column[0] for symbol, column in point_values(topology, batch).items()}
    values |= {} if batch.eps is None else {EPS: batch.eps[0]}
    values |= {g(a, a): sign for a, sign in enumerate(METRIC)}
    for (name, p), a in itertools.product(zip(topology.frame, frame, strict=True), range(4)):
        values[component(sp.Symbol(name), a)] = p[a]
    if len(frame):
        try:
            inverse = (
                arithmetic.context.matrix([[minkowski(p, k) for k in frame] for p in frame]) ** -1
            )
        except (ZeroDivisionError, TypeError):
            raise PointError("the Gram determinant is zero", [0]) from None
        values |= {inverse_gram(i, j): inverse[i, j] for i, j in np.ndindex(len(frame), len(frame))}
    duals = [v(i + 1, a) for i, a in np.ndindex(len(frame), 4)]
    for symbol in duals + [T(a, b) for a, b in np.ndindex(4, 4)]:
        values[symbol] = evaluate(derivation.definition(symbol), values, arithmetic.convert)

    domain = sp.polys.domains.ComplexField(dps=precision)
    squares = evanescent_squares(topology.loops)
    rows = zip(
        batch.numerator[0], kernel.monomials, kernel.monomial_evanescent.tolist(), strict=True
    )
    terms = [
        (
            domain.dtype(coefficient),
            tuple(pair for pair in np.ndindex(powers.shape) for _ in range(powers[pair])),
            sp.Mul(*(mu**k for mu, k in zip(squares, tilde, strict=True))),
        )
        for coefficient, powers, tilde in rows
        if coefficient != 0
    ]
    scalar = cache(lambda formula: domain.dtype(evaluate(formula, values, arithmetic.convert)))
    result = reduce_plainly(derivation, kernel.evanescent, terms, domain, scalar)
    return arithmetic.public_array(np.array([result.get(i, domain.zero) for i in kernel.integrals]))
