"""Which sectors vanish, and which are the same integrals under other labels.

A sector is a set of lines, as the bits of an integer. Both questions are put to its Symanzik
polynomials at one point, so neither needs a graph or a shift of the momenta.
"""

from collections.abc import Iterator, Sequence
from functools import cache

from codegen.tapes.recorder import PRIME, residue
from symred.kinematics.variables import Kinematics
from symred.topology.symanzik import has_no_scale, quadratic_form, symanzik


def lines_of(sector: int) -> list[int]:
    return [k for k in range(sector.bit_length()) if sector >> k & 1]


def sector_of(indices: Sequence[int]) -> int:
    return sum(1 << k for k, n in enumerate(indices) if n > 0)


class Sectors:
    def __init__(self, kinematics: Kinematics, point: Sequence[int]) -> None:
        family = kinematics.generic
        u = {m: residue(c) for m, c in symanzik(family)[0].items()}
        f = {m: sum(residue(w) * point[k] for k, w in c.items()) for m, c in kinematics.f.items()}
        self._terms = [
            [(sector_of(m), m, c % PRIME) for m, c in part.items() if c % PRIME] for part in (u, f)
        ]
        self._cut = sum(1 << k for k in set(family.cuts))
        # A cut line, or one with the opposite sign and so the opposite i0, maps only to its like.
        self._kinds = [
            (k in family.cuts, bool(quadratic_form(family, member.expression).trace() < 0))
            for k, member in enumerate(family.family)
        ]
        self.is_zero, self.labellings = cache(self._is_zero), cache(self._labellings)

    def below(self, sector: int) -> Iterator[int]:
        """The sectors with one line less that do not vanish."""
        lower = (sector & ~(1 << k) for k in lines_of(sector))
        return (s for s in lower if not self.is_zero(s))

    def _within(self, sector: int) -> list[list[tuple[tuple[int, ...], int]]]:
        return [[(m, c) for lines, m, c in part if not lines & ~sector] for part in self._terms]

    def _is_zero(self, sector: int) -> bool:
        u, f = ([m for m, _ in part] for part in self._within(sector))
        return bool(self._cut & ~sector) or has_no_scale(u, f)

    def _labellings(self, sector: int) -> tuple[object, list[tuple[int, ...]]]:
        """A normal form of the polynomials, and each order of the lines that gives it.

        This is Pak's algorithm (arXiv:1111.0868): add the line that makes the terms largest.
        """
        terms = [(k, c, m) for k, part in enumerate(self._within(sector)) for m, c in part]
        lines, orders = lines_of(sector), [tuple[int, ...]()]

        def form(order: tuple[int, ...]) -> tuple[object, ...]:
            rows = sorted((k, c, *(m[line] for line in order)) for k, c, m in terms)
            return *(self._kinds[line] for line in order), *rows

        for _ in lines:
            longer = [(*order, line) for order in orders for line in lines if line not in order]
            forms = list(map(form, longer))
            best = max(forms)
            orders = [order for order, found in zip(longer, forms, strict=True) if found == best]
        return form(orders[0]), orders
