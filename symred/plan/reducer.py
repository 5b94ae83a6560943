"""The stages of a reduction, each applying formulas of the derivation to a numerator."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from codegen.polynomial import Polynomial, Powers
from symred.algebra.symbols import EPS, Variable, evanescent_squares
from symred.derivation import averages
from symred.derivation.averages import MU_PRODUCTS, PAIRS, T_PRODUCTS, triple
from symred.derivation.formulas import Formulas
from symred.plan.frame import Frame
from symred.topology.family import scalar_products

Terms = Iterator[tuple[sp.Expr, Powers]]

_CORRELATIONS = [Variable(f"tau{a + 1}{b + 1}") for a, b in PAIRS]


class Reducer:
    """A numerator in the components of `loops`, and then the q̃², on its way to the family."""

    def __init__(
        self,
        derivation: Formulas,
        evanescent: str,
        exponents: np.ndarray,
        loops: Sequence[int],
        frame: Frame,
        permuted: bool = True,
        extra: Sequence[sp.Expr] = (),
    ) -> None:
        topology = derivation.topology
        self.derivation, self.evanescent, self.frame = derivation, evanescent, frame
        self._loops = range(topology.loops)
        variables = [
            *(q for loop in loops for q in frame.components(loop)),
            *evanescent_squares(2),
            *(x for loop in self._loops for x in frame.coordinates(loop) + frame.transverse(loop)),
            *scalar_products(topology.loop_momenta, topology.frame),
            *derivation.denominators,
            *T_PRODUCTS,
            *_CORRELATIONS,
            MU_PRODUCTS[2],
            *extra,
        ]
        self.polynomial = Polynomial(frame.scalars, variables, exponents, permuted * len(loops))

    def to_frame(self, loop: int) -> None:
        title = f"Loop {loop + 1}: from components to the frame."
        self.polynomial.substitute(title, self.frame.from_components(loop))

    def average(self) -> None:
        """Average over rotations of the four-dimensional transverse space."""
        dimension = self.derivation.transverse_dimension
        z = [z for loop in self._loops for z in self.frame.transverse(loop)]
        if dimension == 1:
            title = "Rank-2 identity, and Passarino-Veltman step."
            self.polynomial.replace(title, z + T_PRODUCTS, self._pair_up)
        elif dimension > 1:
            self.polynomial.recurse("Wick contractions.", z + _CORRELATIONS, self._contract, z)
            title = "Average over the transverse directions."
            self.polynomial.replace(title, _CORRELATIONS + T_PRODUCTS, self._match_moments)

    def reduce_to_rank_one(self, loop: int) -> None:
        """The rank-2 identity on one chain, with one transverse direction or none."""
        variables = [*self.frame.transverse(loop), T_PRODUCTS[loop]]
        self.polynomial.replace("Rank-2 identity.", variables, lambda p: [self._square(p, loop)])

    def eliminate(self, eps_order: int | None, dimension: int = 4, pole: int = 0) -> None:
        """Average over all D − E transverse directions. With an order, ε becomes a variable,
        and the other arguments are those of `averages.taylor`."""
        if len(self._loops) == 2:
            third = self.derivation.third_square(MU_PRODUCTS[2])
            self.polynomial.substitute("Expand the third evanescent square.", [third])

        def rule(powers: Powers) -> Terms:
            t, mu = (triple(powers, variables) for variables in (T_PRODUCTS, MU_PRODUCTS))
            for c, image in averages.in_d_dimensions(t, mu, self.derivation.transverse_dimension):
                term = dict(zip(T_PRODUCTS, image, strict=True))
                if eps_order is None:
                    yield c, term
                else:
                    series = enumerate(averages.taylor(c, eps_order, dimension, pole))
                    yield from ((part, term | {EPS: k}) for k, part in series)

        variables = T_PRODUCTS + MU_PRODUCTS + [EPS] * (eps_order is not None)
        self.polynomial.replace("Average in D dimensions.", variables, rule)

    def transverse_product(self, pair: tuple[int, int]) -> tuple[sp.Expr, sp.Expr]:
        value = self.derivation.transverse_product(*pair, self.evanescent)
        return T_PRODUCTS[PAIRS.index(pair)], self.frame.in_echelon_basis(value)

    def to_chain(self, loop: int) -> None:
        substitutions = [self.transverse_product((loop, loop)), *self.frame.to_chain(loop)]
        self.polynomial.substitute(f"Loop {loop + 1}: to its denominators.", substitutions)

    def to_family(self) -> None:
        if len(self._loops) == 2:
            title = "Expand the mixed transverse product."
            self.polynomial.substitute(title, [self.transverse_product((0, 1))])
        for loop in self._loops:
            self.to_chain(loop)
        for product, value, position, chain in self.derivation.exchanges:
            if chain is None:
                self.polynomial.substitute(f"Both loops: to D{position}.", [(product, value)])

    @property
    def projector(self) -> sp.Expr:
        """With one transverse direction, q_l⊥ q_m⊥ = projector × t_lm for the kept component."""
        return self.derivation.projector(3, 3)

    def _square(self, powers: Powers, loop: int) -> tuple[sp.Expr, dict[sp.Expr, int]]:
        if not (transverse := self.frame.transverse(loop)):
            return sp.S.One, {}
        pairs, odd = divmod(powers[transverse[0]], 2)
        return self.projector**pairs, {T_PRODUCTS[loop]: pairs, transverse[0]: odd}

    def _pair_up(self, powers: Powers) -> Terms:
        factor, term, odd = sp.S.One, dict[sp.Expr, int](), 0
        for loop in self._loops:
            part, image = self._square(powers, loop)
            odd += image.pop(self.frame.transverse(loop)[0])
            factor, term = factor * part, term | image
        if odd != 1:
            yield factor * self.projector ** (odd // 2), term | {T_PRODUCTS[2]: odd // 2}

    def _contract(self, powers: Powers) -> Terms:
        """Contract the first transverse component with each of the others."""
        present = [
            (loop, index, z)
            for loop in self._loops
            for index, z in enumerate(self.frame.transverse(loop), self.frame.size)
            if powers[z]
        ]
        for (k, a, first), (m, b, second) in itertools.product(present[:1], present):
            term = dict(powers)
            term[first] -= 1
            if ways := term[second]:
                term[second] -= 1
                term[_CORRELATIONS[PAIRS.index((k, m))]] += 1
                yield ways * self.derivation.projector(a, b), term

    def _match_moments(self, powers: Powers) -> Terms:
        tau, dimension = triple(powers, _CORRELATIONS), self.derivation.transverse_dimension
        for coefficient, image in averages.from_correlations(tau, dimension):
            yield coefficient, dict(zip(T_PRODUCTS, image, strict=True))
