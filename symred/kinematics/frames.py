"""Other external momenta for the same lines, where the Gram determinant of the given ones is zero.

The integral exists at such a point; only the frame fails. Dependent momenta are written in terms of
the others, and a light-like direction gets a further vector that is not orthogonal to it.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.evaluate import METRIC
from symred.algebra.vectors import Dot, Vector, as_momentum, as_vector, vector_product
from symred.base.arithmetic import floating
from symred.base.numbers import exact_parts, simplest, to_doubles, uncertainty
from symred.kinematics.batch import Batch
from symred.topology.family import FRAME, complete
from symred.topology.invariants import Invariants
from symred.topology.model import Topology

# The axes, and for the rare point where they all fail, two directions that are special nowhere.
_CANDIDATES = np.vstack([np.eye(4), np.array([[3, 11, -5, 2], [-2, 4, 9, 7]]) / 16])
_ZERO_WITHIN = 64  # roundings
_NEARLY_NULL = 1e-4

Sums = tuple[tuple[Fraction, ...] | None, ...]
"""For each momentum, its weights on the independent ones before it; or None if it is one."""


class Frame(NamedTuple):
    """A topology, and the momenta of an earlier one as sums of its own, with their weights."""

    topology: Topology
    momenta: tuple[tuple[str, tuple[tuple[str, sp.Expr], ...]], ...]

    @classmethod
    def of(cls, topology: Topology) -> "Frame":
        return cls(topology, tuple((p, ((p, sp.S.One),)) for p in topology.external_momenta))

    @property
    def lacks_a_momentum(self) -> bool:
        """Whether one of the earlier momenta is zero, or a sum of the others."""
        return any(name not in self.topology.external_momenta for name, _ in self.momenta)

    def then(self, later: "Frame") -> "Frame":
        sums = {name: as_momentum(dict(vector)) for name, vector in later.momenta}
        momenta = ((name, sp.Add(*(w * sums[p] for p, w in v))) for name, v in self.momenta)
        return Frame(later.topology, tuple((p, tuple(as_vector(v).items())) for p, v in momenta))


def reference_vectors(momenta: np.ndarray, count: int) -> np.ndarray:
    """At each point, the candidates with the largest Gram determinant, scaled to the momenta."""
    if not count:
        return np.zeros((len(momenta), 0, 4))
    choices = np.array(list(itertools.combinations(_CANDIDATES, count)))
    sizes = []
    for choice in choices:
        frame = np.concatenate([momenta, np.broadcast_to(choice, (len(momenta), count, 4))], axis=1)
        with np.errstate(all="ignore"):
            sizes.append(np.abs(np.linalg.det(frame * METRIC @ frame.swapaxes(1, 2))))
    exponents = np.frexp(np.abs(momenta).max(axis=(1, 2), initial=0))[1]
    return np.asarray(np.ldexp(choices[np.argmax(sizes, axis=0)], exponents[:, None, None]))


def is_nearly_singular(batch: Batch) -> np.ndarray:
    frame = to_doubles(batch.momenta[:, :FRAME])
    lengths = np.abs(frame).max(axis=2, keepdims=True, initial=0)
    frame = frame / np.where(lengths > 0, lengths, 1)
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(np.linalg.det(frame * METRIC @ frame.swapaxes(1, 2))) < 1e-12)


def regular_frames(
    topology: Topology, batch: Batch
) -> Iterator[tuple[Frame | None, np.ndarray, Batch]]:
    """The points by the frame that serves them, with their batch in it. The frame is None
    where a Gram determinant is merely small, so that more digits are the remedy."""
    groups = defaultdict(list)
    for point, momenta in enumerate(batch.momenta):
        sums = _dependences(momenta)
        kept = to_doubles(momenta[[weights is None for weights in sums]])
        groups[sums, _null_directions(kept)].append(point)
    for (sums, added), members in groups.items():
        points, part = np.array(members), batch.select(members)
        if not added and not any(weights is not None for weights in sums[:FRAME]):
            yield None, points, part
            continue
        momenta = part.momenta[:, [weights is None for weights in sums]]
        vectors = reference_vectors(to_doubles(momenta), added)
        if momenta.dtype.kind not in "fc":  # exact input stays exact
            vectors, momenta = np.frompyfunc(Fraction, 1, 1)(vectors), momenta.astype(object)
        other = _rewritten(topology, sums, added)
        masses = {name: part.masses[name] for name in other.topology.mass_symbols}
        yield (
            other,
            points,
            replace(part, momenta=np.concatenate([momenta, vectors], axis=1), masses=masses),
        )


def _dependences(momenta: np.ndarray) -> Sums:
    """Gaussian elimination, where what is within the input's rounding counts as zero."""
    tolerance, arithmetic = _ZERO_WITHIN * max(uncertainty([momenta]), 1e-120), floating(130)
    rows: list[tuple[int, np.ndarray, np.ndarray]] = []
    sums: list[tuple[Fraction, ...] | None] = []
    with arithmetic.active():
        vectors = arithmetic.array(momenta)
        for k, vector in enumerate(vectors):
            kept = [j for j, weights in enumerate(sums) if weights is None]
            rest, weights = vector, arithmetic.array(np.zeros(FRAME + 1))
            for pivot, row, made_of in rows:
                factor = rest[pivot] / row[pivot]
                rest, weights = rest - row * factor, weights + made_of * factor
            lengths = np.abs(to_doubles(vectors[[*kept, k]])).max(axis=1)
            size = lengths[-1] + np.abs(to_doubles(weights[: len(kept)])) @ lengths[:-1]
            residual = np.abs(to_doubles(rest))
            if residual.max() > tolerance * size and len(rows) < FRAME:
                rows.append(
                    (
                        int(residual.argmax()),
                        rest,
                        arithmetic.array(np.eye(FRAME + 1)[len(rows)]) - weights,
                    )
                )
                sums.append(None)
                continue
            parts = [
                exact_parts(weight) for weight in arithmetic.public_array(weights[: len(kept)])
            ]
            slack = tolerance * size / lengths[:-1] / 8
            if len(rows) == FRAME or any(
                abs(im) > s for (_, im), s in zip(parts, slack, strict=True)
            ):
                return *sums, *[None] * (len(vectors) - k)  # a kernel takes any beyond the fourth
            sums.append(tuple(simplest(re, s) for (re, _), s in zip(parts, slack, strict=True)))
    return tuple(sums)


def _null_directions(momenta: np.ndarray) -> int:
    if not 0 < len(momenta) < FRAME:
        return 0
    basis = np.linalg.qr((momenta / np.abs(momenta).max(axis=1, keepdims=True)).T)[0]
    values = np.linalg.svd(basis.T * METRIC @ basis, compute_uv=False)
    return min(int((values < _NEARLY_NULL).sum()), FRAME - len(momenta))


@lru_cache(maxsize=64)
def _rewritten(topology: Topology, sums: Sums, added: int) -> Frame:
    """It declares no invariants: the point is on them already, and they may now be degenerate."""
    pairs = list(zip(topology.external_momenta, sums, strict=True))
    kept = [name for name, weights in pairs if weights is None]
    vectors: dict[str, Vector] = {
        name: {name: sp.S.One} for name in (*topology.loop_momenta, *kept)
    }
    for name, weights in pairs:
        if weights is not None:
            vectors[name] = {p: sp.Rational(w) for p, w in zip(kept, weights, strict=False)}
    products = {
        Dot.of(a, b): vector_product(vectors[a], vectors[b]) for a in vectors for b in vectors
    }
    momenta = {sp.Symbol(name): as_momentum(vector) for name, vector in vectors.items()}
    # A cut member stays even at the power 0, where it makes the integral vanish.
    used = [k for k, power in enumerate(topology.powers) if power or k in topology.cuts]
    members = [
        replace(
            member,
            momentum=None
            if member.momentum is None
            else sp.expand(member.momentum.xreplace(momenta)),
            expression=sp.expand(member.expression.xreplace(products)),
        )
        for member in map(topology.family.__getitem__, used)
    ]
    externals = (*kept, *unused_names(topology)[:added])
    family = complete(members, topology.loop_momenta, externals)
    cuts = tuple(map(used.index, topology.cuts))
    return Frame(
        replace(
            topology, external_momenta=externals, family=family, invariants=Invariants(), cuts=cuts
        ),
        tuple((name, tuple(vectors[name].items())) for name in topology.external_momenta),
    )


def unused_names(topology: Topology) -> list[str]:
    """Names for further momenta."""
    taken = {*topology.loop_momenta, *topology.external_momenta, *topology.mass_symbols}
    return [name for k in range(1, len(taken) + 4) if (name := f"n{k}") not in taken]
