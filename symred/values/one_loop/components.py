"""A one-loop tensor's components from scalar integrals in more dimensions.

Let the members be D_a = c_a q² + 2 h_a·q + …, and ⟨N⟩(n, k) the J(n, k) of `masters.one_loop.rules`
with a numerator N. Along the momenta of the lines, q is a sum of denominators. Across them, it
shifts the dimension:

    ⟨q^μ N⟩(n, k) = −v^μ ⟨N⟩(n, k) − Σ_a v_a^μ ⟨N⟩(n − e_a, k) − ½ g⊥^μν ⟨∂_ν N⟩(n, k + 1).

Here v_a = Σ_b w_ab h_b, with the inverse w of the bordered Cayley matrix; v is that of the border;
and g⊥ = g − 2 Σ_a h_a v_a. Five lines leave no g⊥, and six no v. So each line beyond the fourth
takes a rank off the boxes, whose Gram determinants cost the digits (as in arXiv:0907.2115).

Without an inverse, there is Davydychev's formula (Phys. Lett. B 263 (1991) 107):

    ⟨q^μ N⟩(n, k) = −Σ_a n_a h_a^μ ⟨N⟩(n + e_a, k + 1) − ½ g^μν ⟨∂_ν N⟩(n, k + 1).

It always holds, but near a zero Gram determinant its terms lose up to twice as many digits.
"""

import itertools
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from codegen.tapes.recorder import Traced
from symred.algebra.evaluate import METRIC
from symred.masters.ibp.members import Indices, shifted
from symred.masters.one_loop.cayley import Cayley, Lines
from symred.topology.family import FRAME
from symred.values.one_loop.stages import Shifted


class _Split(NamedTuple):
    """The vectors v_a by line, where None is the border; and g⊥."""

    along: dict[int | None, np.ndarray]
    across: np.ndarray


class Components:
    """offsets: the h_a, (members, 4). Their products must be those in `cayley`."""

    def __init__(self, offsets: np.ndarray, cayley: Cayley, scalar: Shifted) -> None:
        self._offsets, self._cayley, self._scalar = offsets, cayley, scalar
        self._zero = offsets[0, 0] * 0
        self.value, self._split = cache(self._value), cache(self._split_for)

    def _value(self, powers: Indices, n: Indices, k: int) -> Traced:
        """⟨N⟩(n, k) for the monomial with these powers of q⁰ to q³."""
        if (mu := next((mu for mu in range(4) if powers[mu]), None)) is None:
            return self._scalar(n, k)
        rest, lines = shifted(powers, mu, -1), tuple(a for a, index in enumerate(n) if index)
        if lines and min(n) >= 0 and (split := self._split(lines)):
            terms = [(v[mu], rest, shifted(n, a, -1), k) for a, v in split.along.items()]
            metric = split.across[mu]
        else:
            terms = [(self._offsets[a, mu] * n[a], rest, shifted(n, a, 1), k + 1) for a in lines]
            metric = np.diag(METRIC)[mu].tolist()
        terms += [
            (g * Fraction(rest[nu], 2), shifted(rest, nu, -1), n, k + 1)
            for nu, g in enumerate(metric)
        ]
        return -sum((self.value(*term) * weight for weight, *term in terms if weight), self._zero)

    def _split_for(self, lines: Lines) -> _Split | None:
        """None if these lines have a zero Gram determinant, and no five of them span spacetime."""
        subsets = itertools.combinations(lines, min(len(lines), FRAME + 1))
        if not (
            inverse := next(filter(None, (self._cayley.solve(s).inverse for s in subsets)), None)
        ):
            return None
        frame = [a for a in inverse if a is not None]
        along = {
            a: np.array([row[b] for b in frame]) @ self._offsets[frame]
            for a, row in inverse.items()
        }
        if len(frame) <= FRAME:
            inside = self._offsets[frame].T @ np.array([along[a] for a in frame])
            return _Split(along, np.diag(METRIC).astype(object) - 2 * inside)
        null = self._cayley.solve(lines).null
        if null and null[None]:  # partial fractions
            share = along[None] / null[None]
            along = {a: along.get(a, 0) - share * null.get(a, 0) for a in lines}
        return _Split(along, np.full((4, 4), self._zero))
