"""The terms of an amplitude that are a coefficient times a Passarino-Veltman function.

A coefficient is a numerator like any other, with vectors, roots and poles in ε. So it is expanded
as one: over a vacuum integral whose value is known, and is divided out again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.amplitudes.context import Context
from symred.amplitudes.crossings import Crossing
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.parts import Part, as_numerator
from symred.amplitudes.reader import Read
from symred.base import laurent
from symred.base.arithmetic import Arithmetic, Mpmath
from symred.base.numbers import to_doubles
from symred.kinematics.points import Points
from symred.reduction.programs import Amplitude
from symred.sums.arguments import Arguments
from symred.topology.family import square_member
from symred.topology.model import make_topology
from symred.values.estimate import Estimate, Goal, gathered, through
from symred.values.one_loop.covariant import Functions
from symred.values.one_loop.named import named_functions
from symred.values.request import Request
from symred.values.total import estimated

FUNCTION_POLES = 2  # the deepest of a one-loop function
_SPARE_DIGITS = 20  # in the products of series


def coefficient_of(diagram: Diagram, read: Read, context: Context) -> Part:
    """Its coefficient times −2/(k² − 1)³, whose integral is Γ(1 + ε)."""
    loops, externals = context.loops, context.externals
    line = square_member({loops[0]: sp.S.One}, sp.S.One, 3, loops)
    vacuum = make_topology("coefficient", loops, externals, [line], context.invariants)
    terms = {key: -2 * weight for key, weight in diagram.numerator.items()}
    return Part(vacuum, Crossing.identity(len(externals)), as_numerator(terms, read.atoms, read))


class FunctionTerm(NamedTuple):
    """A `Term` of a sum, at all its points.

    amplitude, points: what `coefficient_of` gave, prepared for these.
    function: with its arguments; None for a coefficient that stands alone.
    """

    amplitude: Amplitude
    points: Points
    function: tuple[Functions, Arguments] | None

    @property
    def places(self) -> np.ndarray:
        return np.arange(len(self.points))

    def estimate(self, request: Request, left_out: np.ndarray) -> Estimate:
        """Each factor is taken as far in ε as the other's poles need."""
        assert request.digits
        arithmetic = Mpmath(request.digits + _SPARE_DIGITS)
        order = max(request.eps_order, 0)
        further = replace(request, eps_order=order + FUNCTION_POLES * bool(self.function))
        total = estimated(self.amplitude, self.points, further, left_out).found
        total = _product(total, _inverse_gamma(total, arithmetic), arithmetic)
        if self.function:
            goal = Goal(order + self.amplitude.pole, request.digits)
            function = _function(*self.function, goal)
            # The coefficient's two deepest orders are those of a loop's own poles, and so vanish.
            total = _product(total.cut(np.s_[FUNCTION_POLES:]), function, arithmetic)
        return through(total, order, request.eps_order, request.digits)


def _function(functions: Functions, arguments: Arguments, goal: Goal) -> Estimate:
    """From ε^−2 through the goal's order."""
    goal = replace(goal, degrees=functions.degrees, is_tensor=True)
    table, factor = arguments.table, arguments.factor[:, None, None]

    def at(parameters: np.ndarray) -> Estimate:
        return gathered(
            list(named_functions(functions, parameters, goal)), len(table), goal, FUNCTION_POLES
        )

    found = at(table)
    if table.dtype != object:
        return found._replace(rounding=found.rounding * factor)
    if not factor.any():
        return found
    # Exact arguments hide the rounding that they were made from. The nearest doubles show it, also
    # where it decides whether the point is on a threshold.
    near = at(to_doubles(table))
    gap = np.abs(to_doubles(near.values - found.values))
    return found._replace(rounding=near.rounding * factor + gap * factor.clip(max=1))


def inverse_gamma_terms(count: int, arithmetic: Mpmath) -> np.ndarray:
    """The first Taylor coefficients of 1/Γ(1 + ε)."""
    context = arithmetic.context
    slopes = [context.euler, *(-((-1) ** k) * context.zeta(k) for k in range(2, count))]
    return np.array(laurent.exponential(slopes, count, context.one), dtype=object)


def _inverse_gamma(like: Estimate, arithmetic: Mpmath) -> Estimate:
    """1/Γ(1 + ε) from ε⁰ on, with as many orders and points."""
    points, _, count = like.values.shape
    terms = inverse_gamma_terms(count, arithmetic)
    zeros = np.zeros(like.values.shape)
    values = arithmetic.public_array(terms) if like.values.dtype == object else terms.astype(float)
    return Estimate(
        like.points, np.broadcast_to(values, zeros.shape), zeros, zeros, np.zeros((points, 1), bool)
    )


@np.errstate(all="ignore")
def _product(first: Estimate, second: Estimate, arithmetic: Arithmetic) -> Estimate:
    """That of two series with equally many orders. Their first powers add up."""
    a, b = (np.abs(to_doubles(factor.values)) for factor in (first, second))
    assert a.shape == b.shape
    last = a.shape[2] - 1

    def product(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return _as_table(laurent.product(_by_order(x), _by_order(y), last))

    def errors(of_a: np.ndarray, of_b: np.ndarray) -> np.ndarray:
        factors = (_by_order(a), _by_order(of_a)), (_by_order(b), _by_order(of_b))
        return _as_table(laurent.product_errors(*factors, last))

    if is_precise := first.values.dtype == object:
        x, y = (np.where(np.isfinite(s), f.values, 0) for s, f in ((a, first), (b, second)))
        values = arithmetic.public_array(product(arithmetic.array(x), arithmetic.array(y)))
        values[~np.isfinite(product(a, b))] = np.nan
    else:
        values = product(first.values, second.values)
    last_place = 10.0 ** (_SPARE_DIGITS - 3 - arithmetic.digits) if is_precise else 1e-15
    noise = errors(first.noise + last_place * a, second.noise)
    rounding = errors(first.rounding, second.rounding)
    return Estimate(first.points, values, noise, rounding, first.is_zero | second.is_zero)


def _by_order(table: np.ndarray) -> laurent.Laurent:
    return dict(enumerate(np.moveaxis(table, 2, 0)))


def _as_table(series: laurent.Laurent) -> np.ndarray:
    return np.stack(list(series.values()), axis=2)
