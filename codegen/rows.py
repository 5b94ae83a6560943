"""Row operations on one polynomial: which coefficient is added to which.

A monomial is one integer, with a field of bits for each variable's exponent, so that a product of
monomials is a sum of integers.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from codegen.program import Step

BITS = 7
FIELD = (1 << BITS) - 1

Image = Sequence[tuple[int | None, int]]
"""Terms as (coefficient, monomial). A coefficient is a scalar's position, or None for one."""


def exponent(monomial: int, variable: int) -> int:
    """The power in `monomial` of `variable`, itself given as a monomial."""
    return (monomial // variable) & FIELD


class Rows:
    """A polynomial that keeps each coefficient in a row, and the steps taken on it so far."""

    def __init__(self, monomials: Iterable[int], one: int) -> None:
        self.row_of = {monomial: row for row, monomial in enumerate(monomials)}
        self.count = len(self.row_of)
        self.steps: list[Step] = []
        self._one = one

    def shear(self, variable: int, coefficient: int, term: int, note: str) -> None:
        """variable → variable + coefficient * term, as a Taylor shift in place."""
        by_power = defaultdict(list)
        for monomial in self.row_of:
            by_power[exponent(monomial, variable)].append(monomial)
        top = max(by_power, default=0)
        for lowest in range(top, 0, -1):
            fresh, present = [], []
            for power in range(lowest, top + 1):
                for monomial in by_power[power]:
                    image = monomial - variable + term
                    if image in self.row_of:
                        present.append((self.row_of[image], self.row_of[monomial]))
                    else:
                        fresh.append((image, self.row_of[monomial]))
            self._emit(coefficient, [(self._new_row(m), row) for m, row in fresh], False, note)
            self._emit(coefficient, present, True, note)
            for image, _ in fresh:
                by_power[exponent(image, variable)].append(image)

    def replace(self, rule: Callable[[int], Image | None], note: str) -> None:
        """Replace each monomial by its image under `rule`; one whose image is None stays."""
        images = {m: image for m in self.row_of if (image := rule(m)) is not None}
        old_rows = {monomial: self.row_of.pop(monomial) for monomial in images}
        # Steps run by phase: assignments, then sums, in rounds that keep their targets distinct.
        pairs: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
        rounds: dict[tuple[int, int], int] = defaultdict(int)
        for monomial, image in images.items():
            source = old_rows[monomial]
            for factor, term in image:
                coefficient = self._one if factor is None else factor
                if term in self.row_of:
                    rounds[term, coefficient] += 1
                    phase = rounds[term, coefficient]
                    pairs[phase, coefficient].append((self.row_of[term], source))
                elif len(image) > 1:
                    pairs[0, coefficient].append((self._new_row(term), source))
                else:
                    self.row_of[term] = source
                    if factor is not None:
                        pairs[0, coefficient].append((source, source))
        for phase, coefficient in sorted(pairs):
            self._emit(coefficient, pairs[phase, coefficient], phase > 0, note)

    def _new_row(self, monomial: int) -> int:
        self.row_of[monomial] = self.count
        self.count += 1
        return self.count - 1

    def _emit(
        self, coefficient: int, pairs: list[tuple[int, int]], accumulate: bool, note: str
    ) -> None:
        if pairs:
            targets, sources = zip(*pairs, strict=True)
            self.steps.append(Step(coefficient, targets, sources, accumulate, note))
