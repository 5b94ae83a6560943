"""Sparse linear equations over any field."""

from collections.abc import Iterable, Mapping

from symred.base.numbers import Number

CONSTANT = -1


class Echelon:
    """Linear equations, solved one by one for their last variable. Key −1 holds a constant."""

    def __init__(self, rows: Iterable[Mapping[int, Number]] = ()) -> None:
        self.solved: dict[int, dict[int, Number]] = {}
        for row in rows:
            self.add(row)

    def reduced(self, row: Mapping[int, Number]) -> dict[int, Number]:
        """The sum in terms of the variables that are still free."""
        total: dict[int, Number] = {}
        for variable, weight in row.items():
            for free, factor in self.solved.get(variable, {variable: 1}).items():
                total[free] = total[free] + weight * factor if free in total else weight * factor
        return {variable: weight for variable, weight in total.items() if weight}

    def add(self, row: Mapping[int, Number]) -> bool:
        """Whether the equation was new. One that contradicts the others is left out."""
        row = self.reduced(row)
        if (last := max(row, default=CONSTANT)) == CONSTANT:
            return False
        pivot = row.pop(last)
        self.solved[last] = {variable: -weight / pivot for variable, weight in row.items()}
        self.solved = {variable: self.reduced(value) for variable, value in self.solved.items()}
        return True
