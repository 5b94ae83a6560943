"""A recorded reduction to masters: stored once, and expanded in ε where a series is wanted."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from codegen.tapes import series
from codegen.tapes.recorder import Recorder, Traced, residue
from codegen.tapes.replay import Replay
from codegen.tapes.tape import Arrays, Tape
from symred.base.cache import cache_key, cached_arrays
from symred.base.integral import Integral
from symred.base.tapes import replay_of
from symred.kinematics.locus import Locus


@dataclass(frozen=True, eq=False)
class Record:
    """A tape from the kinematics, ε and the integrals' coefficients to the masters' coefficients.

    `point` holds the kinematics and ε at which it was recorded. A series has no ε among its inputs.
    It takes each integral's Taylor coefficients through `depth`, and gives each master's `orders`.
    """

    tape: Tape
    point: tuple[int, ...]
    masters: tuple[Integral, ...]
    orders: tuple[int, ...] | None = None
    depth: int | None = None

    @cached_property
    def replay(self) -> Replay:
        return replay_of(self.tape)


class Source(Hashable, Protocol):
    """Where records come from."""

    @property
    def name(self) -> str:
        """Identifies the source in any process."""

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        """A record's kinematics, in the topology's products and symbols."""

    def build(self, locus: Locus, eps_order: int | None) -> Record:
        """The record at one ε. `eps_order` says how far it will be expanded, if at all."""


@lru_cache(maxsize=64)
def record_of(source: Source, locus: Locus, eps_order: int | None = None) -> Record:
    def build() -> Record:
        if locus.eps is not None:
            return _as_limit(record_of(source, replace(locus, eps=None)), locus.eps)
        record = source.build(locus, eps_order)
        return record if eps_order is None else _as_series(record, eps_order)

    return _stored(repr((source.name, locus, eps_order)), build)


def _stored(name: str, build: Callable[[], Record]) -> Record:
    def content() -> Arrays:
        record = build()
        labels: dict[str, ArrayLike] = {
            "point": np.array(record.point, dtype=np.uint64),
            "families": np.array([m.family for m in record.masters], dtype=str),
            "indices": np.array([" ".join(map(str, m.indices)) for m in record.masters], dtype=str),
            "evanescent": np.array([len(m.evanescent) for m in record.masters]),
        }
        if record.orders is not None:
            labels |= {"orders": record.orders, "depth": record.depth or 0}
        return record.tape.arrays() | labels

    file = cached_arrays(f"records/{cache_key(name)}.npz", content)
    labels = zip(*(file[k].tolist() for k in ("indices", "evanescent", "families")), strict=True)
    masters = tuple(Integral(tuple(map(int, n.split())), (0,) * k, f) for n, k, f in labels)
    orders = (tuple(file["orders"].tolist()), int(file["depth"])) if "orders" in file else ()
    return Record(Tape.from_arrays(file), tuple(file["point"].tolist()), masters, *orders)


def leading_powers(record: Record, eps: Fraction = Fraction(0)) -> list[int]:
    """The power that each node of a record at one ε starts with, as a series around `eps`."""
    kinematics = [[x] for x in record.point[:-1]]
    integrals = record.tape.inputs - len(record.point)
    return series.leading_powers(record.tape, [*kinematics, [residue(eps), 1], *[0] * integrals])


def _as_series(record: Record, order: int) -> Record:
    """The Laurent series through ε^order, from ε⁰ or from the deepest pole."""
    recorder, size, powers = Recorder(), len(record.point), leading_powers(record)
    kinematics = [[recorder.input(x)] for x in record.point[:-1]]
    zero, depth = recorder.number(0), 0

    def inputs(needed: list[int]) -> list[list[Traced]]:
        nonlocal depth
        depth = max([0, *needed[size:]])
        integrals = [recorder.inputs(depth + 1) for _ in needed[size:]]
        return [*kinematics, [zero, recorder.number(1)], *integrals]

    outputs = series.expand(recorder, record.tape, powers, inputs, [order] * len(record.masters))
    orders = tuple(range(min([0, order, *(k for terms in outputs for k in terms)]), order + 1))
    tape = recorder.tape(terms.get(k, zero) for terms in outputs for k in orders)
    return Record(tape, record.point, record.masters, orders, depth)


def _as_limit(record: Record, eps: Fraction) -> Record:
    """The limit at an ε where a pivot vanishes. It raises ZeroDivisionError for a true pole."""
    recorder, powers = Recorder(), leading_powers(record, eps)
    if any(powers[node] < 0 for node in record.tape.outputs):
        raise ZeroDivisionError("a coefficient has a pole")
    inputs = [[recorder.input(x)] for x in record.point]
    inputs[-1] = [recorder.number(eps), recorder.number(1)]
    inputs += [[x] for x in recorder.inputs(record.tape.inputs - len(inputs))]
    outputs = series.expand(
        recorder, record.tape, powers, lambda _: inputs, [0] * len(record.masters)
    )
    return replace(
        record, tape=recorder.tape(terms.get(0, recorder.number(0)) for terms in outputs)
    )
