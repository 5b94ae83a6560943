"""A one-loop kernel's tensor as a recipe for the `stages`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.tape import Tape
from symred.algebra.vectors import Dot
from symred.base.errors import LimitError
from symred.kinematics.locus import Locus
from symred.kinematics.taped import count_parameters, snap_tape, tests_tape, values_of
from symred.kinematics.variables import Kinematics, kinematics_of
from symred.masters.one_loop.cayley import Cayley
from symred.masters.one_loop.rules import Indices
from symred.plan.spec import Spec
from symred.topology.family import FRAME
from symred.values.one_loop.components import Components
from symred.values.one_loop.stages import Shifted

MAX_STATES = 100_000

Row = tuple[Indices, Indices]
"""A tensor's component: the indices of the family, and a row of `Spec.exponents`."""


@lru_cache(maxsize=64)
def size_of(spec: Spec) -> int:
    """About how many terms the recursion of the `Components` meets at most."""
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

    rows: if given, these take the place of the kernel's own, and may have fewer lines.
    """

    spec: Spec
    is_summed: bool
    rows: tuple[Row, ...] = ()

    @property
    def kinematics(self) -> Kinematics:
        return kinematics_of(self.spec.topology)

    @property
    def inputs(self) -> tuple[int, int]:
        return count_parameters(self.spec.topology), len(self.spec.exponents) * self.is_summed

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        return (0,) if self.is_summed else (0,) * len(self.rows) or self.spec.degrees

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
        self,
        parameters: Sequence[Traced],
        weights: Sequence[Traced],
        eps: Traced,
        cayley: Cayley,
        scalar: Shifted,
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
        tensor = Components(np.array(offsets), cayley, scalar).value
        components, own = [], ((topology.powers, row) for row in self.spec.exponents.tolist())
        for indices, (*powers, squares) in self.rows or own:
            sign = (-1) ** (sum(indices) % 2)
            # What the powers of q̃² bring.
            beyond_four = math.prod((eps - j for j in range(squares)), start=zero + sign)
            components.append(tensor(tuple(powers), indices, squares) * beyond_four)
        return (
            [sum(map(Traced.__mul__, weights, components), zero)] if self.is_summed else components
        )
