"""Invariants, masses and constants as rational functions of x; and where those are singular."""

import math
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import cache

import numpy as np
import sympy as sp

from symred.algebra.atoms import Atom, Call, Inverse, Name, Pair, Power, Preset, Sum, Trace
from symred.algebra.evaluate import evaluate
from symred.algebra.polynomial import Polynomial
from symred.algebra.short_text import parse_scalar
from symred.algebra.vectors import Dot
from symred.base.arithmetic import Exact, Mpmath
from symred.base.errors import InputError, located
from symred.base.numbers import Number, exact_parts, simplest
from symred.kinematics.batch import as_numbers
from symred.kinematics.rounding import rounding_of
from symred.reduction.names import DIMENSIONS, EPSILONS, EULER_GAMMAS, PIS, UNITS, name_meant

X = sp.Dummy("x")
_EPS = sp.Dummy("eps")
_CONSTANTS = {
    **dict.fromkeys(DIMENSIONS, 4 - 2 * _EPS),
    **dict.fromkeys(EPSILONS, _EPS),
    **dict.fromkeys(UNITS, sp.I),
    # Only the distances of singular points follow from these, so a few digits will do.
    **dict.fromkeys(PIS, sp.Rational(355, 113)),
    **dict.fromkeys(EULER_GAMMAS, sp.Rational(228, 395)),
}
_NOT_RATIONAL = (
    "in an expansion, divisors and the arguments of roots and logarithms must be rational in x, "
    "and those of Gamma and Zeta free of it"
)

Path = dict[str, sp.Expr]
"""For each name, its value as a rational function of `X`."""


def read_function(value: Number, name: str) -> sp.Expr:
    """A number, or text in x. A double stands for the simplest fraction within its rounding."""
    with located(name):
        try:
            array = as_numbers(value, name)
            if array.ndim:
                raise InputError("an expansion takes one number or one formula in x for each name")
            slack = float(rounding_of(array.reshape(1))[0])
            real, imaginary = (simplest(x, slack * abs(x)) for x in exact_parts(array.item()))
            return sp.Rational(real) + sp.I * sp.Rational(imaginary)
        except InputError:
            if not isinstance(value, str):
                raise
        units = {sp.Symbol(unit): sp.I for unit in UNITS}
        formula = parse_scalar(value, ()).xreplace({sp.Symbol("x"): X, **units})
        if others := sorted(map(str, formula.free_symbols - {X})):
            raise InputError(f"it must be a rational function of x alone, but holds {others[0]}")
        return formula


def values_at(path: Path, points: np.ndarray) -> dict[str, np.ndarray]:
    """The exact values of all names, at points x that are sympy's Gaussian rationals."""
    field = Exact(gaussian=True)
    x = {X: field.array(points)}
    found = {name: evaluate(formula, x, field.convert) for name, formula in path.items()}
    return {k: field.public_array(np.broadcast_to(v, len(points))) for k, v in found.items()}


def on_circle(radius: Fraction, angles: Iterable[Fraction], digits: int) -> np.ndarray:
    """The points radius × exp(2πi angle) as Gaussian rationals, which are good to these digits."""
    context, scale = Mpmath(digits + 10).context, 2 ** math.ceil(digits * math.log2(10))
    turned = (context.expjpi(context.mpf(2 * a.numerator) / a.denominator) * scale for a in angles)
    whole = (int(context.nint(z.real)) + sp.I * int(context.nint(z.imag)) for z in turned)
    return np.array([sp.expand(z * sp.Rational(radius) / scale) for z in whole])


def nearest_root(functions: Iterable[sp.Expr]) -> float:
    """The least |x| other than zero at which one of the functions vanishes or has a pole. One that
    holds ε counts by its leading term in that."""
    nearest = math.inf
    for part in {p for f in set(functions) if f.has(X) for p in sp.fraction(sp.cancel(f))}:
        leading = sp.Poly(part, _EPS).terms()[-1][1]
        polynomial = sp.Poly(leading, X, domain=sp.QQ_I).terms_gcd()[1]
        if polynomial.degree() > 0:
            coefficients = polynomial.sqf_part().all_coeffs()[::-1]
            ratios = [complex(c / coefficients[0]) for c in coefficients]
            nearest = min(nearest, 1 / np.abs(np.roots(ratios)).max())  # those are the roots' 1/x
    return nearest


def divisors_and_bases(
    numerator: Polynomial, path: Path, products: Mapping[sp.Expr, sp.Expr]
) -> Iterator[sp.Expr]:
    """The functions of x at whose zeros and poles a numerator is singular.

    products: those of the external momenta, as functions of x.
    """

    @cache
    def value(number: int) -> sp.Expr:
        atom = numerator.atoms[number]
        return _meaning(atom, inner(atom), path, products)

    def inner(atom: Atom) -> sp.Expr:
        terms = getattr(atom, "terms", ())
        return sp.Add(*(sp.Rational(int(w.p), int(w.q)) * sp.Mul(*map(value, k)) for k, w in terms))

    for atom in numerator.atoms.values():
        if not isinstance(atom, Inverse | Power | Call) or not (argument := inner(atom)).has(X):
            continue
        function = getattr(atom, "function", None)
        argument = sp.factor(argument).as_independent(X, as_Add=False)[1]
        is_rational = not argument.atoms(sp.Function) and argument.free_symbols <= {X, _EPS}
        if function in ("Gamma", "Zeta") or not is_rational:
            raise InputError(_NOT_RATIONAL)
        yield 1 / sp.denom(argument) if function == "Exp" else argument


def _meaning(
    atom: Atom, inner: sp.Expr, path: Path, products: Mapping[sp.Expr, sp.Expr]
) -> sp.Expr:
    """An atom's value, as far as its singular points need it; `inner` is that of its terms."""
    match atom:
        case Name(name) | Preset(name) if name_meant(name, path) in path:
            return path[name_meant(name, path)]
        case Name(name):
            return _CONSTANTS.get(name_meant(name, path), sp.Symbol(name))
        case Pair((first, second)):
            return products.get(Dot.of(first.name, second.name), sp.Dummy())
        case Trace():
            return 4 - 2 * _EPS
        case Inverse():
            return 1 / inner
        case Sum() | Preset():
            return inner
    return sp.Function("irrational")(inner)
