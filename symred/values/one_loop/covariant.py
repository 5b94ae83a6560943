"""The Passarino-Veltman functions. For N lines (q + k_a)² − m_a², a coefficient with p pairs of
zeros and r other indices, of which c_a are a, is a scalar integral with dots in more dimensions:

    T = (−1)^(N + r + p) 2^(−p) Π c_a! J(1 + c, p + r).

So it needs no momenta. A derivative of a bubble's J by p² is n₀ n₁ J(n + e₀ + e₁, k + 1).
"""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.tape import Tape
from symred.base.counts import check_count
from symred.base.errors import InputError, LimitError
from symred.kinematics.locus import Locus
from symred.kinematics.variables import Kinematics, kinematics_of
from symred.masters.one_loop.cayley import Cayley
from symred.topology.toml_file import parse_topology
from symred.values.one_loop.stages import Shifted

LINES = {"A": 1, "B": 2, "DB": 2, "C": 3, "D": 4, "E": 5}
MAX_RANK = {1: 16, 2: 16, 3: 16, 4: 10, 5: 7}  # by the number of lines


@dataclass(frozen=True)
class Functions:
    """Some of one letter, as a `Recipe`. The parameters are the invariants, and then the masses
    squared.

    indices: each function's, as sorted digits; the scalar one has none.
    """

    letter: str
    indices: tuple[str, ...]
    needs_pentagons = True

    @property
    def lines(self) -> int:
        return LINES[self.letter]

    @property
    def names(self) -> list[str]:
        return [self.letter + (digits or "0") for digits in self.indices]

    @property
    def has_no_zeros(self) -> bool:
        """Whether any of the functions is without a g^μν."""
        return any("0" not in digits for digits in self.indices)

    @property
    def kinematics(self) -> Kinematics:
        return _kinematics(self.lines)

    @property
    def inputs(self) -> tuple[int, int]:
        return math.comb(self.lines + 1, 2), 0

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        """The mass dimension that each has beyond the scalar integral's."""
        return tuple(digits.count("0") - 2 * (self.letter == "DB") for digits in self.indices)

    @cached_property
    def to_variables(self) -> np.ndarray:
        """(variables, parameters), in halves: k_a·k_b = (k_a² + k_b² − (k_a − k_b)²)/2."""
        count, units = self.lines, np.eye(self.inputs[0], dtype=int)
        pairs = [{a, (a + gap) % count} for gap in (1, 2) for a in range(count)][
            : len(units) - count
        ]

        def square(a: int, b: int) -> np.ndarray:
            return np.asarray(0 * units[0] if a == b else units[pairs.index({a, b})])

        products = [
            square(0, a) + square(0, b) - square(a, b)
            for b in range(1, count)
            for a in range(1, b + 1)
        ]
        return np.array([*(2 * units[-count:]), *products])

    def variables(self, recorder: Recorder, parameters: Sequence[Traced]) -> list[Traced]:
        return [
            sum(map(Traced.__mul__, parameters, row), recorder.number(0)) / 2
            for row in self.to_variables.tolist()
        ]

    def tests(self, locus: Locus) -> Tape:
        """None: the caller has sorted the points."""
        recorder = Recorder()
        recorder.inputs(2 * self.inputs[0])
        return recorder.tape([])

    def snap(self, locus: Locus) -> Tape:
        recorder = Recorder()
        return recorder.tape(recorder.inputs(self.inputs[0]))

    def results(
        self,
        parameters: Sequence[Traced],
        weights: Sequence[Traced],
        eps: Traced,
        cayley: Cayley,
        scalar: Shifted,
    ) -> list[Traced]:
        return [scalar(powers, shifts) * weight for weight, powers, shifts in self.as_scalars]

    @cached_property
    def as_scalars(self) -> list[tuple[Fraction, tuple[int, ...], int]]:
        """Each function as weight × J(powers, shifts), where D = 4 + 2 shifts − 2ε."""
        found, is_derivative = [], self.letter == "DB"
        for digits in self.indices:
            pairs = digits.count("0") // 2
            counts = [0, *(digits.count(str(a)) for a in range(1, self.lines))]
            k, n = pairs + sum(counts) + is_derivative, tuple(1 + c + is_derivative for c in counts)
            weight = Fraction(math.prod(math.factorial(i - 1) for i in n), 2**pairs)
            found.append((weight * (-1) ** (self.lines + pairs + sum(counts)), n, k))
        return found


def functions_named(name: str, rank: int | None) -> Functions:
    """The one with a name such as C001; or, with a rank, all those of a letter up to that."""
    if not isinstance(name, str) or not (match := re.fullmatch("(DB|[A-E])([0-9]*)", name)):
        raise InputError(
            f"{name!r} is no function's name: write one such as A0, B1, DB0, C001, D0 or E12"
        )
    letter, digits = match[1], "" if match[2] == "0" else "".join(sorted(match[2]))
    if bool(match[2]) == (rank is not None):
        raise InputError(f"give either a function, such as {letter}0, or a letter and a rank")
    if rank is not None:
        check_count("rank", rank, 0, 10**6)
    lines = LINES[letter]
    if (len(digits) if rank is None else rank) > MAX_RANK[lines]:
        raise LimitError(f"the rank is past the limit of {MAX_RANK[lines]} for {letter}")
    if digits.count("0") % 2 or int(max(digits, default=0)) >= lines:
        raise InputError(
            f"{name} does not exist: {letter} takes pairs of zeros, and indices below {lines}"
        )
    if rank is None:
        return Functions(letter, (digits,))
    choices = (itertools.combinations_with_replacement("01234"[:lines], r) for r in range(rank + 1))
    return Functions(
        letter, tuple("".join(c) for c in itertools.chain(*choices) if not c.count("0") % 2)
    )


@cache
def _kinematics(lines: int) -> Kinematics:
    offsets = [f"k{a}" for a in range(1, lines)]
    sums = ["q", *(f"q + {k}" for k in offsets)]
    members = ", ".join(f'{{momentum = "{p}", mass_squared = "m{a}"}}' for a, p in enumerate(sums))
    header = f'name = "pave"\nloop_momenta = ["q"]\nexternal_momenta = {offsets}\n'
    return kinematics_of(parse_topology(f"{header}propagators = [{members}]"))
