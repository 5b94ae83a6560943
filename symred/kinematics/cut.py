"""A cut through two or three lines, and the points at which it has support.

Each cut line is a multiple of q² − m², and the q add up, with signs, to an external momentum P. The
energies flow in the one direction that can share out P. That needs P² > (Σ m)².
"""

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot, Vector, vector_product
from symred.base.echelon import Echelon
from symred.base.errors import InputError
from symred.kinematics.locus import declared_relations
from symred.kinematics.variables import Kinematics, kinematics_of
from symred.topology.model import Topology
from symred.topology.symanzik import quadratic_form

_NOISE = 1e-13  # relative, of a part that counts as zero


class Cut(NamedTuple):
    """Member lines[a] is weights[a] × (q_a² − m_a²).

    forms: (lines + 1, variables), each m_a² and then P², as fractions times the family's variables.
    jacobian: d(independent q_a) is this times d(loop momenta), in each direction.
    virtual: if a loop runs beside the cut, the weight of its momentum k in each loop momentum.
    gram: (vectors, vectors, variables), in doubles: the products of P and of all other external
        vectors that the lines hold.
    """

    lines: tuple[int, ...]
    weights: tuple[Fraction, ...]
    forms: np.ndarray
    jacobian: Fraction
    virtual: tuple[Fraction, ...] | None
    gram: np.ndarray

    def excess(self, x: np.ndarray) -> np.ndarray:
        """1 − (Σ m)²/P² at variables x (points, variables) in doubles; −1 unless P² is positive."""
        squares = (x @ self.forms.T.astype(float)).real
        threshold, s = np.sqrt(np.abs(squares[:, :-1])).sum(axis=1) ** 2, squares[:, -1]
        return np.where(s > 0, 1 - threshold / np.where(s > 0, s, 1), -1)

    def has_real_masses(self, x: np.ndarray) -> np.ndarray:
        """At each point, whether P² is real, and no m_a² is complex or negative."""
        squares = x @ self.forms.T.astype(float)
        noise = _NOISE * np.abs(x) @ np.abs(self.forms.T.astype(float))
        # Real invariants may come from complex momenta, and so have a rounded imaginary part.
        is_real = ~squares.imag[:, :-1].any(axis=1) & (np.abs(squares.imag) <= noise)[:, -1]
        return np.asarray(is_real & (squares.real >= -noise)[:, :-1].all(axis=1))

    def has_real_momenta(self, x: np.ndarray) -> np.ndarray:
        """At each point with P² > 0, whether real vectors have its products. Otherwise a line could
        vanish in the phase space whatever its i0 is."""
        gram = np.tensordot(x, self.gram, (1, 2))
        sizes = np.tensordot(np.abs(x), np.abs(self.gram), (1, 2)).max(axis=(1, 2)).clip(min=1e-300)
        is_real = np.abs(gram.imag).max(axis=(1, 2)) <= _NOISE * sizes
        gram = gram.real / sizes[:, None, None]
        # P² times the products of the parts that are normal to P, which must be space-like.
        across = gram * gram[:, :1, :1] - gram[:, :1] * gram[:, :, :1]
        return np.asarray(is_real & (np.linalg.eigvalsh(across).max(axis=1) <= _NOISE))


class _Square(NamedTuple):
    """weight × (loops · loop momenta + offset)²."""

    weight: sp.Rational
    loops: sp.Matrix
    offset: Vector

    def times(self, factor: sp.Rational) -> "_Square":
        """The same square, with its momentum scaled."""
        offset = {p: factor * w for p, w in self.offset.items()}
        return _Square(self.weight / factor**2, factor * self.loops, offset)


@lru_cache(maxsize=64)
def cut_of(topology: Topology) -> Cut:
    """That of a family with cut lines, or an InputError that says why it has no values."""
    kinematics, lines = kinematics_of(topology), tuple(sorted(set(topology.cuts)))
    squares = [_as_square(topology, k) for k in lines]
    # The sums of the cut momenta in which the loop momenta cancel.
    ways = sp.Matrix([square.loops for square in squares]).T.nullspace()
    if len(lines) not in (2, 3) or len(ways) != 1 or not all(ways[0]):
        raise InputError(
            f"the cut through {_names(topology)} does not share out an external momentum: it needs "
            "two or three lines whose momenta add up, with signs, to one"
        )
    squares = [square.times(w / ways[0][0]) for square, w in zip(squares, ways[0], strict=True)]
    total = {p: sum(each.offset[p] for each in squares) for p in topology.external_momenta}
    s = kinematics.linear(sp.expand(vector_product(total, total)))
    weights = tuple(_fraction(square.weight) for square in squares)
    rows = [*({k: 1 / w} for k, w in zip(lines, weights, strict=True)), s]
    count, first = len(kinematics.variables), squares[0].loops
    forms = np.array([[row.get(k, Fraction(0)) for k in range(count)] for row in rows])
    gram = _gram(kinematics, total)
    if (
        len(lines) == topology.loops
    ):  # one loop is left; its k keeps the cut momenta and the measure
        return Cut(
            lines, weights, forms, Fraction(1), tuple(map(_fraction, (first[1], -first[0]))), gram
        )
    jacobian = abs(_fraction(sp.Matrix([square.loops for square in squares[:-1]]).det()))
    return Cut(lines, weights, forms, jacobian, None, gram)


def check_some_support(topology: Topology) -> None:
    """Refuse a cut whose P² is zero at all points."""
    declared = Echelon(map(dict, declared_relations(kinematics_of(topology))))
    if not declared.reduced({k: w for k, w in enumerate(cut_of(topology).forms[-1]) if w}):
        raise InputError(
            f"the cut through {_names(topology)} has no support in any direction: the momentum "
            "through it is zero or light-like"
        )


def _names(topology: Topology) -> str:
    return ", ".join(f"D{k}" for k in sorted(set(topology.cuts)))


def _as_square(topology: Topology, position: int) -> _Square:
    expression, loops = topology.family[position].expression, topology.loop_momenta
    form = quadratic_form(topology, expression)
    if form.rank() == 1:
        row, (k,) = form.rref()[0][0, :], form.rref()[1]
        offset = {p: expression.coeff(Dot.of(loops[k], p)) / 2 / form[k, k] for p in topology.frame}
        offset |= dict.fromkeys(topology.external_momenta[len(offset) :], sp.S.Zero)
        momentum = dict(zip(loops, row, strict=True)) | offset
        rest = sp.expand(expression - form[k, k] * vector_product(momentum, momentum))
        if not any(set(product.vectors) & set(loops) for product in rest.atoms(Dot)):
            return _Square(form[k, k], row, offset)
    raise InputError(f"D{position} is cut, but it is not a square less a mass")


def spanning_vectors(topology: Topology) -> list[list[Fraction]]:
    """A basis of the external vectors that the lines hold, as weights on the external momenta."""
    rows = [
        [line.expression.coeff(Dot.of(q, p)) for p in topology.external_momenta]
        for line in topology.family
        for q in topology.loop_momenta
        if line.power > 0
    ]
    return [list(map(_fraction, row)) for row in sp.Matrix(rows).rref()[0].tolist() if any(row)]


def _gram(kinematics: Kinematics, total: Vector) -> np.ndarray:
    """See `Cut`."""
    names, span = kinematics.topology.external_momenta, spanning_vectors(kinematics.topology)
    vectors, legs = np.array([[total[p] for p in names], *span], float), range(len(names))
    places = np.array([kinematics.product(a, b) for a in legs for b in legs], dtype=int)
    products = np.eye(len(kinematics.variables))[places.reshape(len(legs), len(legs))]
    return np.asarray(np.einsum("ia,jb,abv->ijv", vectors, vectors, products))


def _fraction(number: sp.Rational) -> Fraction:
    return Fraction(int(number.p), int(number.q))
