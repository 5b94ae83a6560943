"""Low-rank reductions in symbols, for reading and for computer algebra."""

from collections.abc import Sequence

import sympy as sp

from codegen.polynomial import expand_in
from symred.algebra.cancel import cancelled
from symred.algebra.printing import Combination
from symred.algebra.short_text import parse_scalar
from symred.algebra.symbols import T, component, g, inverse_gram, v
from symred.algebra.vectors import Dot
from symred.base.errors import InputError, LimitError, unknown
from symred.derivation.formulas import TREATMENTS, Formulas, formulas_of
from symred.derivation.plain import reduce_plainly
from symred.topology.model import Topology

MAX_RANK = 6


class Derivation(Formulas):
    """A topology's formulas, and reductions in symbols. Get one from `symred.derive`."""

    def reduce(
        self, numerator: sp.Expr | str, vectors: Sequence[str] = (), evanescent: str = "eliminate"
    ) -> Combination:
        """The reduction of a numerator in symbols, on the declared invariants. It suits low ranks.

        numerator: text such as "(q.w)^2", or sympy with `symred.dot`.
        vectors: the names of the vectors that occur only in the numerator.
        evanescent: "keep", "drop" or "eliminate" the q̃² terms.
        """
        return _reduce(self, numerator, vectors, evanescent)


def derive(topology: Topology) -> Derivation:
    """The formulas that a topology's kernels compute, in sympy.

    topology: one from `load_topology`.
    """
    if not isinstance(topology, Topology):
        raise InputError("derive takes a topology: get one from load_topology")
    formulas = formulas_of(topology)
    return Derivation(topology, formulas.exchanges, formulas.transverse)


def _reduce(
    derivation: Formulas, numerator: sp.Expr | str, vectors: Sequence[str], evanescent: str
) -> Combination:
    topology, loops = derivation.topology, derivation.topology.loop_momenta
    if evanescent not in TREATMENTS:
        raise unknown("treatment of q̃²", evanescent, TREATMENTS)
    if isinstance(numerator, str):
        numerator = parse_scalar(
            numerator, [*loops, *topology.external_momenta, *map(str, vectors)]
        )
    products = sorted((d for d in numerator.atoms(Dot) if set(d.vectors) & set(loops)), key=str)
    if products and not numerator.is_polynomial(*products):
        raise InputError("the numerator is not a polynomial in the loop momenta")
    if products and sp.Poly(numerator, *products).total_degree() > MAX_RANK:
        raise LimitError(f"a symbolic reduction takes at most {MAX_RANK} scalar products a term")

    terms = []
    for coefficient, powers in expand_in(numerator, products):
        factors, rest = [], sp.S.One
        for product, power in powers.items():
            first, second = sorted(product.vectors, key=lambda name: name not in loops)
            if second in loops:  # four-dimensional, as in every numerator
                mu = derivation.evanescent_product(loops.index(first), loops.index(second))
                rest *= (product - mu) ** power
            else:
                factors += [(loops.index(first), sp.Symbol(second))] * power
        terms.append((coefficient, tuple(sorted(factors, key=lambda f: f[0])), rest))

    inverse = _inverse_gram(derivation)

    def explicit(formula: sp.Expr) -> sp.Expr:
        """With a vector in place of each Lorentz index."""
        for kind in (T, v):
            formula = formula.xreplace({s: derivation.definition(s) for s in formula.atoms(kind)})
        pairs = {s: Dot.of(*(a.name for a in s.args)) for s in formula.atoms(g, component)}
        return formula.xreplace(pairs).xreplace(topology.invariants.products).xreplace(inverse)

    result = reduce_plainly(derivation, evanescent, terms, sp.polys.domains.EXRAW, lambda c: c)
    values = {integral: cancelled(explicit(c)) for integral, c in result.items()}
    return Combination({i: _tidy(a) / _tidy(b) for i, (a, b) in values.items() if a != 0})


def _tidy(polynomial: sp.Expr) -> sp.Expr:
    """Factored if it is short: sympy can take hours over a long one in many variables."""
    is_short = len(sp.Add.make_args(polynomial)) <= 12
    return sp.factor(polynomial) if is_short else sp.factor_terms(polynomial)


def _inverse_gram(derivation: Formulas) -> dict[sp.Expr, sp.Expr]:
    frame, size = derivation.topology.frame, len(derivation.topology.frame)
    gram = sp.Matrix(size, size, lambda i, j: Dot.of(frame[i], frame[j]))
    gram = gram.xreplace(derivation.topology.invariants.products)
    if (determinant := sp.factor(gram.det(method="laplace"))) == 0:
        raise InputError("the Gram determinant is zero on the declared invariants")
    adjugate = gram.adjugate("laplace") if size > 1 else sp.ones(size)
    return {
        inverse_gram(i, j): adjugate[i, j] / determinant for i in range(size) for j in range(size)
    }
