"""A one-loop tensor's components from scalar integrals in more dimensions (Davydychev, Phys. Lett.
B 263 (1991) 107). With members D_a = c_a q² + 2 h_a·q + …, and ⟨N⟩(n, k) for J(n, k) with a
numerator N,

    ⟨q^μ N⟩(n, k) = −Σ_a n_a h_a^μ ⟨N⟩(n + e_a, k + 1) − ½ ⟨∂N/∂q_μ⟩(n, k + 1).

This needs no frame, and divides by nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache

import numpy as np

from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.tape import Tape
from symred.algebra.evaluate import METRIC
from symred.algebra.vectors import Dot
from symred.base.errors import LimitError
from symred.kinematics.locus import Locus
from symred.kinematics.taped import count_parameters, snap_tape, tests_tape, values_of
from symred.kinematics.variables import Kinematics, kinematics_of
from symred.masters.ibp.members import Indices, shifted
from symred.plan.spec import Spec
from symred.topology.family import FRAME
from symred.values.one_loop.stages import Shifted

MAX_STATES = 100_000


@lru_cache(maxsize=64)
def size_of(spec: Spec) -> int:
    """About how many ⟨N⟩(n, k) the recursion meets."""
    rank = int(spec.exponents[:, :4].sum(axis=1).max())
    lines = np.count_nonzero(spec.topology.powers)
    return math.comb(rank + 3 + lines, rank) * len(spec.qtilde)


def check_size(spec: Spec) -> None:
    if size_of(spec) > MAX_STATES:
        raise LimitError(
            f"this rank needs {size_of(spec)} terms in C, and the limit is {MAX_STATES}"
        )


@dataclass(frozen=True)
class Tensors:
    """A kernel's monomials as a `Recipe`: each its own result, or summed with a numerator's
    weights.

    The parameters are the momenta's components, and then the topology's mass symbols.
    """

    spec: Spec
    is_summed: bool

    @property
    def kinematics(self) -> Kinematics:
        return kinematics_of(self.spec.topology)

    @property
    def inputs(self) -> tuple[int, int]:
        return count_parameters(self.spec.topology), len(self.spec.exponents) * self.is_summed

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        return (0,) if self.is_summed else self.spec.degrees

    @property
    def needs_pentagons(self) -> bool:
        return not set(self.spec.topology.powers) <= {0, 1}

    def variables(self, recorder: Recorder, parameters: Sequence[Traced]) -> list[Traced]:
        return values_of(self.spec.topology, self.kinematics.formulas, recorder, parameters)

    def tests(self, locus: Locus) -> Tape:
        return tests_tape(self.spec.topology, locus)

    def snap(self, locus: Locus) -> Tape:
        """Pentagons cancel only if the momenta and their products agree to all digits."""
        has_pentagons = len(self.spec.topology.external_momenta) >= FRAME
        return snap_tape(self.spec.topology, locus if has_pentagons else Locus())

    def results(
        self, parameters: Sequence[Traced], weights: Sequence[Traced], eps: Traced, scalar: Shifted
    ) -> list[Traced]:
        topology, zero = self.spec.topology, eps * 0
        (loop,) = topology.loop_momenta
        momenta = np.reshape(np.array(parameters[: 4 * len(topology.external_momenta)]), (-1, 4))
        halves = [
            [m.expression.coeff(Dot.of(loop, p)) / 2 for p in topology.external_momenta]
            for m in topology.family
        ]
        offsets = [
            [sum((p[mu] * w for p, w in zip(momenta, row, strict=True)), zero) for mu in range(4)]
            for row in halves
        ]

        @cache
        def tensor(powers: Indices, n: Indices, k: int) -> Traced:
            if (mu := next((mu for mu in range(4) if powers[mu]), None)) is None:
                return scalar(n, k)
            rest, total = shifted(powers, mu, -1), zero
            for a, index in enumerate(n):
                if weight := offsets[a][mu] * index:
                    total -= weight * tensor(rest, shifted(n, a, 1), k + 1)
            if rest[mu]:
                total -= tensor(shifted(rest, mu, -1), n, k + 1) * Fraction(
                    rest[mu] * METRIC[mu], 2
                )
            return total

        sign, components = (-1) ** (sum(topology.powers) % 2), []
        for *powers, squares in self.spec.exponents.tolist():
            beyond_four = math.prod((eps - j for j in range(squares)), start=zero + sign)  # from q̃²
            components.append(tensor(tuple(powers), topology.powers, squares) * beyond_four)
        return (
            [sum(map(Traced.__mul__, weights, components), zero)] if self.is_summed else components
        )
