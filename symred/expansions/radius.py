"""An expansion's radius of convergence: the least |x| > 0 at which anything may be singular.

The turns reach other sheets than the physical one. So a pole counts even if it cancels there, as
that of (ln a − ln b)/(a − b) does.
"""

import math
import random
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np
import sympy as sp

from codegen.tapes.denominators import Polynomial as Factor
from codegen.tapes.recorder import Recorder, Traced
from symred.algebra.atoms import (
    Atom,
    Call,
    Inverse,
    LeviCivita,
    Name,
    Pair,
    Power,
    Preset,
    Sum,
    Trace,
)
from symred.algebra.evaluate import minkowski
from symred.algebra.polynomial import Polynomial
from symred.algebra.vectors import Dot
from symred.base.errors import InputError
from symred.expansions.path import Path, X
from symred.kinematics.cut import cut_of
from symred.masters.records import Record
from symred.ode.surfaces import Surfaces
from symred.reduction.direct import Direct
from symred.reduction.names import DIMENSIONS, EPSILONS, EULER_GAMMAS, PIS, UNITS, name_meant
from symred.topology.model import Topology
from symred.values.two_loop.family import Family
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.task import Task
from symred.values.two_loop.transport import walker_for

_EPS = sp.Dummy("eps")
_ANY_EPS = Fraction(37, 101)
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


def radius_of(task: Task, layout: Layout, topology: Topology, path: Path) -> float:
    """That of a task's integral, whose masters have this layout.

    topology: the one that the path belongs to. The task may have another frame.
    """
    assert isinstance(task.amplitude, Direct)
    products = path.products(topology)
    functions = [sp.denom(sp.cancel(formula)) for formula in path.formulas if formula.has(X)]
    functions += _Numerator(task.amplitude.expression.polynomial, path, topology).critical()
    if layout.size:
        functions += _critical_in_integral(task, layout, products | path.symbols)
    return _nearest_root(functions)


def _critical_in_integral(
    task: Task, layout: Layout, known: Mapping[sp.Expr, sp.Expr]
) -> Iterator[sp.Expr]:
    """The functions of x that the masters' equations, the reduction to masters, and that of tensors
    divide by. A cut adds its squared masses and energy, whose signs say whether it has support.

    known: the external momenta's products, and the symbols.
    """
    family = task.family
    assert family
    formulas, names = family.kinematics.formulas, task.top.external_momenta
    # A frame may have vectors of its own. Nothing depends on them, so any products will do.
    own = sorted({f for f in formulas if isinstance(f, Dot)} - known.keys(), key=str)
    known = {**known, **{dot: sp.Rational(1009 + 97 * k, 883) for k, dot in enumerate(own)}}
    coordinates = [formulas[k].xreplace(known) for k in family.free]
    equations = walker_for(family, layout).surfaces.factors
    for factor in (*equations, *_divisors_of_reduction(family, task.terms().record)):
        terms = (sp.Rational(c) * math.prod(map(pow, coordinates, n)) for n, c in factor.items())
        yield sp.Add(*terms)
    for form in cut_of(task.top).forms if task.top.cuts else ():
        yield sp.Add(
            *(sp.Rational(w) * f.xreplace(known) for w, f in zip(form, formulas, strict=True))
        )
    has_momenta = any(
        k >= family.kinematics.masses for f in family.kinematics.f.values() for k in f
    )
    if has_momenta and not own:
        yield sp.Matrix([[known[Dot.of(p, q)] for q in names] for p in names]).det("berkowitz")


@lru_cache(maxsize=64)
def _divisors_of_reduction(family: Family, record: Record) -> list[Factor]:
    """The irreducible factors below the masters' coefficients, in the family's coordinates. The
    equations lack those of a sector without masters."""
    recorder, rng = Recorder(), random.Random("weights")
    u = recorder.inputs(len(family.free))
    recorder.inputs(len(u))  # `Surfaces` expects a direction too
    variables = [sum(map(Traced.__mul__, u, row), recorder.number(0)) for row in family.embedding]
    weights = (rng.randrange(2**40) for _ in range(record.tape.inputs - len(record.point)))
    inputs = [*variables, recorder.number(_ANY_EPS), *map(recorder.number, weights)]
    outputs = [x for x in recorder.replay(record.tape, inputs) if not x.is_constant]
    return Surfaces(recorder.tape(outputs)).factors if outputs else []


def _nearest_root(functions: Iterable[sp.Expr]) -> float:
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


class _Numerator:
    """A numerator's atoms as functions of x, as far as its singular points need them."""

    def __init__(self, polynomial: Polynomial, path: Path, topology: Topology) -> None:
        self._atoms, self._values = polynomial.atoms, path.values
        self._products, self._components = path.products(topology), dict(path.vectors)
        if path.momenta is not None:
            self._components |= zip(topology.external_momenta, path.momenta, strict=True)
        self._value = cache(lambda number: self._meaning(self._atoms[number]))

    def critical(self) -> Iterator[sp.Expr]:
        """The functions at whose zeros and poles it is singular: its divisors, and the arguments
        of its roots and logarithms."""
        for atom in self._atoms.values():
            if not isinstance(atom, Inverse | Power | Call) or not self._inner(atom).has(X):
                continue
            function = getattr(atom, "function", None)
            argument = sp.factor(self._inner(atom)).as_independent(X, as_Add=False)[1]
            is_rational = not argument.atoms(sp.Function) and argument.free_symbols <= {X, _EPS}
            if function in ("Gamma", "Zeta") or not is_rational:
                raise InputError(_NOT_RATIONAL)
            yield 1 / sp.denom(argument) if function == "Exp" else argument

    def _inner(self, atom: Atom) -> sp.Expr:
        """The polynomial that an atom is a function of."""
        terms = getattr(atom, "terms", ())
        products = (
            sp.Rational(int(w.p), int(w.q)) * sp.Mul(*map(self._value, k)) for k, w in terms
        )
        return sp.Add(*products)

    def _meaning(self, atom: Atom) -> sp.Expr:
        match atom:
            case Name(name) | Preset(name) if name_meant(name, self._values) in self._values:
                return self._values[name_meant(name, self._values)]
            case Name(name):
                return _CONSTANTS.get(name_meant(name, self._values), sp.Symbol(name))
            case Pair((first, second)) if Dot.of(first.name, second.name) in self._products:
                return self._products[Dot.of(first.name, second.name)]
            case Pair(slots) | LeviCivita(slots):
                if not all(slot.name in self._components for slot in slots):
                    return sp.Function("unknown")(X)
                rows = [list(self._components[slot.name]) for slot in slots]
                # Three of the four indices that are lowered change the tensor's sign.
                return minkowski(*rows) if len(rows) == 2 else -sp.Matrix(rows).det("berkowitz")
            case Trace():
                return 4 - 2 * _EPS
            case Inverse():
                return 1 / self._inner(atom)
            case Sum() | Preset():
                return self._inner(atom)
        return sp.Function("irrational")(self._inner(atom))
