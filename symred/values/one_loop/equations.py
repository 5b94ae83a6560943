"""The auxiliary mass flow at one loop, as arithmetic at one ε that can be recorded.

Add η to every squared mass. Let u_j be (−∂/∂η)^j of a sector's integral of 1/Π(−D), which is the
same integral in d − 2j dimensions. With N lines, and w the inverse of the bordered Cayley matrix,

    (w₀₀ − 2η) u_(j+1) = (3 − N − 2j − 2ε) u_j − Σ_a w₀ₐ u_(j+1)(without line a).

The flow starts from a series at η = ∞, takes Taylor steps, and ends on moments ∫ ηⁿ u_j dη from
zero. Those obey a recurrence that drops the powers η^(−ε) by itself, as dimensional regularisation
does. So no divergence needs a case of its own.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from codegen.tapes.recorder import Traced
from symred.kinematics.variables import Kinematics
from symred.masters.one_loop.rules import Indices, Rules

Values = Callable[..., Traced]


class Sector(NamedTuple):
    """`sources` hold the sum over a: for each term a lower sector, and a weight."""

    lines: int
    corner: Traced
    sources: tuple[tuple[int, Traced], ...]
    scale: Fraction  # of a tadpole: the weight of q²


class Equations:
    """The distinct sectors that some masters need, lowest first. `place` finds each master.

    A state holds u₀ / (Γ(ε − 1) η₀^(−ε)) for each sector, where η₀ is the start. Here d = 4 − 2ε,
    so in other dimensions this ε is not small.
    """

    def __init__(
        self, kinematics: Kinematics, point: Sequence[Traced], masters: Sequence[Indices]
    ) -> None:
        self._rules, self._eps = Rules(kinematics, point), point[-1]
        self._zero, self.cayley = self._eps * 0, self._rules.cayley
        self.sectors: list[Sector] = []
        self._known: dict[object, int] = {}
        self.place = cache(self._add)
        for n in masters:
            self.place(n)

    def _add(self, n: Indices) -> int:
        lines = tuple(a for a, index in enumerate(n) if index)
        row = self.cayley.border_row(lines)
        lower = {((*n[:a], 0, *n[a + 1 :]), -1): row[a] for a in lines if row[a]}
        weights: dict[int, Traced] = {}
        for (m, k), weight in self._rules.in_regular_sectors(lower).items():
            if weight:
                # A sector whose null vector would shift the dimension has w₀ₐ = 0.
                assert k == -1
                weights[self.place(m)] = weight + weights.get(self.place(m), 0)
        sources = tuple((key, weights[key]) for key in sorted(weights) if weights[key])
        scale = self.cayley.border[lines[0]] if len(lines) == 1 else Fraction(1)
        key = (len(lines), row[None].value, tuple((i, w.value) for i, w in sources), scale)
        if key not in self._known:
            self._known[key] = len(self.sectors)
            self.sectors.append(Sector(len(lines), row[None], sources, scale))
        return self._known[key]

    def _source(self, i: int, values: Values, *index: int) -> Traced:
        return sum((w * values(k, *index) for k, w in self.sectors[i].sources), self._zero)

    def _factor(self, i: int, j: int | Traced) -> Traced:
        return 3 - self.sectors[i].lines - 2 * j - 2 * self._eps

    def start(self, eta: Traced, terms: int) -> list[Traced]:
        """The state at a large η. Only the tadpoles need a boundary value."""

        @cache
        def term(i: int, j: int, p: int) -> Traced:
            """That of u_j with the power η^(2 − p − ε)."""
            sector = self.sectors[i]
            if p < sector.lines + j:
                return self._zero
            if j:
                return term(i, j - 1, p - 1) * ((p - 3 + self._eps) / eta)
            if p == 1:
                return eta / sector.scale
            known = self._source(i, term, 1, p) + sector.corner * term(i, 1, p)
            return known / (2 * p - sector.lines - 1)

        # Order by order, so that the terms in use stay in the processor's cache.
        sums = [self._zero] * len(self.sectors)
        for n in range(terms + max((s.lines for s in self.sectors), default=0)):
            sums = [total + term(i, 0, n) for i, total in enumerate(sums)]
        return sums

    def step(
        self, state: Sequence[Traced], start: Traced, end: Traced, done: Traced, terms: int
    ) -> list[Traced]:
        """Some more terms of a Taylor step, where the state holds the one after those `done`.

        The result has their sums, and then the terms to go on from.
        """
        length = end - start
        inverses = [1 / (sector.corner - 2 * start) for sector in self.sectors]

        @cache
        def term(i: int, n: int) -> Traced:
            """lengthⁿ u_(done + n), with a factor that is the same for all i and n."""
            if not n:
                return state[i]
            total = term(i, n - 1) * (self._factor(i, done + (n - 1)) * (inverses[i] * length))
            for k, weight in self.sectors[i].sources:
                total -= term(k, n) * (weight * inverses[i])
            return total

        # Horner's rule brings the factorials to one denominator, so that no term needs a division.
        sums, denominator = [self._zero] * len(state), self._zero + 1
        for n in range(terms):
            sums = [term(i, n) - total * (done + n) for i, total in enumerate(sums)]
            denominator *= -(done + n) if n else 1
        further = (term(i, terms) / (denominator * -(done + terms)) for i in range(len(state)))
        return [*(total / denominator for total in sums), *further]

    def finish(self, state: Sequence[Traced], eta: Traced, terms: int) -> list[Traced]:
        """The state at η = 0, from that at a small η."""

        @cache
        def there(i: int, j: int) -> Traced:
            if not (corner := self.sectors[i].corner):
                return self._source(i, there, j + 1) / self._factor(i, j)
            if not j:
                return state[i] + eta * moment(i, 0)
            known = self._factor(i, j - 1) * there(i, j - 1) - self._source(i, there, j)
            return known / corner

        @cache
        def moment(i: int, n: int) -> Traced:
            """The mean of (η′/η)ⁿ u₁(η′) from zero to η."""
            corner, factor = self.sectors[i].corner, self._factor(i, 0)
            if not (corner or n):
                return (there(i, 0) - state[i]) / eta
            if not corner:
                known = self._source(i, moment, n - 1) - state[i] * (factor / n)
                return known / (eta * (2 + factor / n))
            if n >= terms:
                return self._zero
            known = state[i] * (factor / (n + 1)) - self._source(i, moment, n)
            return (known + moment(i, n + 1) * (eta * (2 + factor / (n + 1)))) / corner

        for n in reversed(range(terms)):  # in this order, nothing recurses deeply
            for i in range(len(state)):
                moment(i, n)
        return [there(i, 0) for i in range(len(state))]
