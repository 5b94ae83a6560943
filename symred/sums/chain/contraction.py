"""For each transported block, the tape from its scalar integrals to the amplitude's structures.

It is linear in the integrals and holds no ε, so one tape serves every order.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from codegen.tapes.recorder import PRIME, Recorder, Traced
from codegen.tapes.replay import Replay
from codegen.tapes.tape import ZERO
from symred.base.tapes import replay_of
from symred.kinematics.taped import values_of
from symred.sums.chain.joint import Block, Joint
from symred.sums.chain.moments import Moments, Powers, Scalars
from symred.sums.chain.numerators import gram_matrix
from symred.sums.chain.structures import Leaf, Share, Structures, inverse_of
from symred.topology.model import Topology
from symred.topology.symanzik import is_scaleless


class Contraction(NamedTuple):
    """`replay` takes the point and then the `integrals`, by their indices. It gives what multiplies
    each of the `structures`, which are late monomials, packed as in `Leaf`."""

    replay: Replay
    integrals: list[Powers]
    structures: list[int]


def contraction_of(block: Block, joint: Joint, structures: Structures) -> Contraction:
    """Records that of one block."""
    recorder, integrals = Recorder(), list[Powers]()
    point = recorder.inputs(len(structures.point))
    gram = gram_matrix(joint, point, recorder)
    masses = values_of(
        joint.topology, [m.mass_squared for m in block.family.family], recorder, point
    )
    scalars = Scalars(gram, inverse_of(gram, recorder), [recorder.number(0) + x for x in masses])

    @cache
    def integral(indices: Powers) -> Traced:
        if _vanishes(block.family, tuple(n > 0 for n in indices)):
            return recorder.number(0)
        integrals.append(indices)
        return recorder.input()

    leaves = {diagram: structures.leaves(diagram) for diagram in block.places}
    coefficients = _at_the_point(itertools.chain(*leaves.values()), structures, point, recorder)
    sums = defaultdict[int, int](int)
    for diagram, place in block.places.items():
        tensors = _Tensors(Moments(diagram, place, scalars, integral), recorder)
        for leaf in leaves[diagram]:
            closed = {powers: coefficients[x.reference] for powers, x in leaf.closed.items()}
            tensors.add(leaf, closed, structures.shares(leaf.slots), sums)
    kept = {late: Traced(recorder, total) for late, total in sums.items() if total}
    return Contraction(replay_of(recorder.tape(kept.values())), integrals, list(kept))


@lru_cache(maxsize=4096)
def _vanishes(family: Topology, lines: tuple[bool, ...]) -> bool:
    return not all(lines[k] for k in family.cuts) or is_scaleless(family, lines)


def _at_the_point(
    leaves: Iterable[Leaf], structures: Structures, point: Sequence[Traced], recorder: Recorder
) -> dict[int, Traced]:
    """The leaves' coefficients on the block's recorder, by their references on the structures'."""
    values = {x.reference: x for leaf in leaves for x in leaf.closed.values()}
    tape = structures.recorder.tape(values.values())
    unused = [recorder.number(0)] * (tape.inputs - len(point))
    return dict(zip(values, recorder.replay(tape, [*point, *unused]), strict=True))


class _Tensors:
    """A diagram's integrals of a polynomial in the scalar products, times monomials in the x^a and
    the λ. Many leaves have the same polynomial but for a number, so each is done once."""

    def __init__(self, moments: Moments, recorder: Recorder) -> None:
        self._moments, self._recorder = moments, recorder
        self._closed, self._open = cache(moments.closed), cache(moments.open)
        # By shape: the first polynomial that had it, and its integrals by the powers of a `Share`.
        self._known: dict[object, tuple[list[tuple[int, Traced]], dict[Powers, int]]] = {}
        self._scaled = cache(lambda ratio, weight: (Traced(recorder, ratio) * weight).reference)

    def add(
        self,
        leaf: Leaf,
        closed: Mapping[Powers, Traced],
        shares: Sequence[Share],
        sums: dict[int, int],
    ) -> None:
        """Add a leaf to the `sums`, which are references by structure.

        closed: the leaf's own, on this recorder.
        """
        # Residues modulo the prime, divided by the first, identify a polynomial up to a factor.
        terms = sorted((self._closed(powers), x) for powers, x in closed.items())
        scale = pow(terms[0][1].value, -1, PRIME)
        shape = tuple((monomial, x.value * scale % PRIME) for monomial, x in terms)
        first, values = self._known.setdefault(shape, (terms, {}))
        ratio = terms[0][1] / first[0][1]
        if not ratio.is_constant:  # it could be infinite at some points
            first, values = self._known.setdefault((shape, scale), (terms, {}))
            ratio = self._recorder.number(1)
        multiply_add, moment = self._recorder.multiply_add, self._moments.of
        for weight, late, powers in shares:
            if (value := values.get(powers)) is None:
                value, rest = ZERO, self._open(powers)
                for monomial, x in first:
                    value = multiply_add(value, x.reference, moment(monomial + rest))
                values[powers] = value
            late += leaf.late
            sums[late] = multiply_add(sums[late], self._scaled(ratio.reference, weight), value)
