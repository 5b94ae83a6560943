"""Any one-loop scalar integral in terms of those with indices 0 and 1.

Let J(n, k) be the integral of 1/Π(−D_a)^n_a in d = 4 + 2k − 2ε dimensions, with U = c·x,
F = xSx/2 and ν = Σn. Integration by parts in the Schwinger parameters gives one linear system:

    ( 0  c ) ( (d + 1 − ν) J(n, k + 1) )   ( J(n, k)       )
    ( c  S ) ( n_b J(n + e_b, k + 1)   ) = ( J(n − e_a, k) )

Read downwards, it removes numerators. Solved, it removes raised powers and shifts the dimension.
Where the matrix is singular, a null vector gives partial fractions: dependent propagators,
light-like legs and equal masses need no cases of their own.
"""

import graphlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache

from codegen.tapes.recorder import Traced
from symred.kinematics.variables import Kinematics
from symred.masters.ibp.members import shifted
from symred.masters.one_loop.cayley import Cayley

Indices = tuple[int, ...]
State = tuple[Indices, int]
Rule = list[tuple[State, Traced]]


class Rules:
    """The rules at a point that is being recorded: its variables, and then ε."""

    def __init__(self, kinematics: Kinematics, point: Sequence[Traced]) -> None:
        self.cayley, self._eps = Cayley(kinematics, point[:-1]), point[-1]

    def reduce(self, coefficients: Mapping[Indices, Traced]) -> dict[Indices, Traced]:
        """The coefficients of the masters."""
        sums = _swept({(n, 0): _signed(n, c) for n, c in coefficients.items()}, self._rule)
        return {n: _signed(n, value) for (n, _), value in sums.items()}

    def from_masters(
        self, master: Callable[[Indices], Traced], with_pentagons: bool
    ) -> Callable[[Indices, int], Traced]:
        """J(n, k) for any n and k, by the same rules read upwards. `master` gives each I(n) once.

        with_pentagons: otherwise a pentagon is its boxes. That leaves out a finite integral in six
            dimensions, which enters the four-dimensional components of any tensor times ε.
        """

        @cache
        def value(n: Indices, k: int) -> Traced:
            rule = self._rule(n, k)
            if (
                not with_pentagons
                and k in (0, 1)
                and self._without_shift(n, k) is None
                and self.as_boxes(n)
            ):
                rule = [] if k else self._raise_dimension(n, 0)[1:]
            if rule is None:
                return _signed(n, master(n))
            return sum((weight * value(*state) for state, weight in rule if weight), self._eps * 0)

        return value

    def in_regular_sectors(self, coefficients: Mapping[State, Traced]) -> dict[State, Traced]:
        """A sum of J(n, k), in terms of those with indices 0 and 1 and a Gram determinant.

        These rules also hold when the same η is added to every squared mass.
        """
        return _swept(coefficients, self._without_shift)

    def as_boxes(self, n: Indices) -> dict[Indices, Traced] | None:
        """A pentagon up to O(ε); None unless it is one that is finite in six dimensions."""
        if sum(n) != 5 or not all(self.cayley.border[a] for a in _lines(n)):
            return None
        if not self.cayley.border_row(_lines(n))[None]:
            return None
        return {m: -weight for (m, _), weight in self._raise_dimension(n, 0)[1:]}

    def _rule(self, n: Indices, k: int) -> Rule | None:
        """The terms that J(n, k) equals, or None for a master."""
        if (rule := self._without_shift(n, k)) is not None:
            return rule
        row = self.cayley.border_row(_lines(n))
        if k > 0 or not row[None]:
            scale = 1 / (3 + 2 * k - sum(n) - 2 * self._eps)
            return [((shifted(n, a, -1), k - 1), w * scale) for a, w in row.items()]
        return self._raise_dimension(n, k) if k < 0 else None

    def _without_shift(self, n: Indices, k: int) -> Rule | None:
        """The rules that leave no more to do than to change the dimension."""
        if not _lines(n):
            return []
        if min(n) < 0:
            return self._remove_numerator(n, k)
        inverse, null = self.cayley.solve(_lines(n))
        if null is not None:
            first, *others = [a for a in (None, *_lines(n)) if null.get(a)]
            start = shifted(n, first, 1)
            return [((shifted(start, a, -1), k), -null[a] / null[first]) for a in others]
        if inverse and max(n) > 1:
            b = n.index(max(n))
            m = shifted(n, b, -1)
            return [((shifted(m, a, -1), k - 1), w / m[b]) for a, w in inverse[b].items()]
        return None

    def _remove_numerator(self, n: Indices, k: int) -> Rule:
        a = n.index(min(n))
        m = shifted(n, a, 1)
        terms = [((shifted(m, b, 1), k + 1), self.cayley.entry(a, b) * i) for b, i in enumerate(m)]
        return [*terms, ((m, k + 1), (5 + 2 * k - sum(m) - 2 * self._eps) * self.cayley.border[a])]

    def _raise_dimension(self, n: Indices, k: int) -> Rule:
        row = self.cayley.border_row(_lines(n))
        lower = [((shifted(n, a, -1), k), -row[a] / row[None]) for a in _lines(n)]
        return [((n, k + 1), (5 + 2 * k - sum(n) - 2 * self._eps) / row[None]), *lower]


def _swept(
    start: Mapping[State, Traced], rule_for: Callable[..., Rule | None]
) -> dict[State, Traced]:
    """Apply the rules to a sum until none applies, each once."""
    rules: dict[State, Rule | None] = {}
    waiting, sums = list(start), dict(start)
    while waiting:
        if (state := waiting.pop()) not in rules:
            rule = rule_for(*state)
            rules[state] = rule and [term for term in rule if term[1]]
            waiting += [term for term, _ in rules[state] or ()]
    graph = {state: [term for term, _ in rule or ()] for state, rule in rules.items()}
    for state in reversed(list(graphlib.TopologicalSorter(graph).static_order())):
        if (rule := rules[state]) is not None:
            value = sums.pop(state)
            for term, weight in rule:
                sums[term] = value * weight + sums.get(term, 0)
    return sums


def _lines(n: Indices) -> tuple[int, ...]:
    return tuple(a for a, index in enumerate(n) if index > 0)


def _signed(n: Indices, value: Traced) -> Traced:
    """Between I(n), with 1/D, and J(n), with 1/(−D)."""
    return -value if sum(n) % 2 else value
