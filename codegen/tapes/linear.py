"""A tape that is linear in its last inputs, split into its coefficients and the sums that use them.

The coefficients are computed once, and the sums then take any number of right-hand sides side by
side. Every step of those is alike, so C needs no branch to tell them apart (linear.h).
"""

from fractions import Fraction
from functools import cached_property

import numpy as np

from codegen.cache import Cache
from codegen.tapes.replay import Replay
from codegen.tapes.tables import Tables
from codegen.tapes.tape import INVERT, WATCHED, ZERO, Tape, pruned

IS_FINISHED = WATCHED  # a flag on a sum to which the next steps do more than add


class Linear:
    """A tape whose outputs are linear in all inputs but the first `scalars`.

    coefficients: from those first inputs to all that multiplies one of the others.
    """

    def __init__(self, tape: Tape, scalars: int, store: Cache) -> None:
        self.inputs, self.outputs = tape.inputs - scalars, len(tape.outputs)
        fixed = len(tape.constants) + scalars
        is_linear = [False] * fixed + [True] * self.inputs
        for _, c, a, b in tape.steps.tolist():
            is_linear.append(is_linear[c] or is_linear[a] or is_linear[b])
        flags = np.array(is_linear)
        # Each node's number among those of its own kind. The sums begin with their own zero.
        number = np.where(flags, np.cumsum(flags), np.cumsum(~flags) - 1).astype(np.int32)
        steps, is_sum = tape.steps.copy(), flags[tape.first_step :]
        swapped = flags[steps[:, 2]]  # so that a product's linear factor comes last
        steps[swapped, 2:] = steps[swapped, :1:-1]
        terms = np.concatenate([steps[is_sum, 1], steps[is_sum, 3], tape.outputs])
        divides = (steps[is_sum, 0] == INVERT).any()
        if divides or flags[steps[:, 2]].any() or (terms[~flags[terms]] != ZERO).any():
            raise ValueError("the tape is not linear")
        steps[:, 1:] = number[steps[:, 1:]]
        factors, self._factor_of_step = np.unique(steps[is_sum, 2], return_inverse=True)
        self.coefficients = Replay(
            pruned(Tape(tape.constants, scalars, steps[~is_sum], factors)), store
        )
        steps[:, 2] = ZERO
        sums = Tape((Fraction(0),), self.inputs, steps[is_sum], number[tape.outputs])
        self._sums = Replay(sums, store)

    @property
    def slots(self) -> int:
        """Those that the sums need for each right-hand side."""
        return self._sums.code.slots

    def described(self, tables: Tables) -> object:
        """Its address among these tables, as a `linear_t`."""
        return tables.structure(
            "linear",
            len(self._rows),
            self.inputs,
            self.outputs,
            tables.code(self.coefficients),
            tables.array(self._rows),
            tables.array(self._sums.code.outputs),
        )

    @cached_property
    def _rows(self) -> np.ndarray:
        """The sums as rows of a `Code`, whose third column is a slot of the coefficients."""
        tape, rows = self._sums.tape, self._sums.code.rows.copy()
        nodes = tape.first_step + len(rows)
        is_finished = np.bincount(tape.steps[:, 1], minlength=nodes) != 1
        is_finished[tape.steps[:, 3]] = is_finished[tape.outputs] = True
        rows[:, 0] += IS_FINISHED * is_finished[tape.first_step :]
        rows[:, 2] = self.coefficients.code.outputs[self._factor_of_step]
        return rows
