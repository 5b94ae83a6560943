"""The reduction of a written numerator. Its scalar products cancel denominators at once, and only
what is left of it goes through kernels, each of the least rank."""

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from codegen.cache import digest
from codegen.tapes import series
from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.replay import Replay
from codegen.tapes.sum_rounding import with_moved_sums
from codegen.tapes.tape import INVERT, pruned
from symred.algebra.evaluate import evaluate
from symred.algebra.vectors import Dot, Vector, vector_product
from symred.base.errors import LimitError, PointError
from symred.base.integral import Integral
from symred.base.tapes import replay_of
from symred.derivation.formulas import formulas_of
from symred.kinematics.batch import Batch
from symred.kinematics.formulas import traced_values
from symred.kinematics.frames import Frame
from symred.plan.amplitude import pole_in
from symred.plan.spec import Powers, Spec, make_spec
from symred.reduction.expression import Expression
from symred.reduction.meaning import Loops, Meaning, combination, extent
from symred.reduction.programs import Reduction
from symred.running.engine import Run
from symred.running.precision import DOUBLES, Precision
from symred.topology.family import scalar_products
from symred.topology.model import Topology

MAX_POLE = 8
_WORTH_COMPILING = 2000  # numerators in one run of a kernel
_SUM_MOVES = 1.2, 2.5  # in units of 10^−digits; with less, a double could stay as it is


class _Group(NamedTuple):
    """The terms of a numerator that hold the same product of the family's members.

    members: their powers; or None for a number that enters no sum, but must be finite.
    kernel: the one that reduces what is left; or None if that is a single number.
    numerator: what is left, in that kernel's monomials.
    """

    members: Powers | None
    kernel: Spec | None
    numerator: list[Traced]


class Direct:
    """The reduction of a written numerator, as an `Amplitude`. It takes the expression's columns.

    frame: the topology to reduce in, and the expression's momenta as sums of its own.
    compiled: whether C may be used.
    has_pole: whether a pole in ε is taken out as `pole`. If it stays in the coefficients, they
        serve only at a value of ε.
    dimension: D = dimension − 2ε; other than 4 for series only.
    """

    def __init__(
        self,
        expression: Expression,
        frame: Frame,
        compiled: bool,
        has_pole: bool = True,
        dimension: int = 4,
    ) -> None:
        self.expression, self._frame = expression, frame
        self.topology, self.compiled = frame.topology, compiled
        self.dimension = dimension
        self.engine, self.among = cache(self._engine), cache(self._among)
        self.divisors = cache(self._divisors)
        self._recorder = recorder = Recorder()
        externals, masses = self.topology.external_momenta, self.topology.mass_symbols
        table, self._eps = recorder.inputs(4 * len(externals) + len(masses)), recorder.input()
        meaning = _InMembers(expression, recorder, frame, table, self._eps, dimension)
        parts = defaultdict[Powers, dict[Powers, Traced]](dict)
        for term, coefficient in meaning.terms(len(self.topology.family)).items():
            parts[term.members][term.exponents] = coefficient
        parts = parts or defaultdict(dict, {(0,) * len(self.topology.family): {}})
        self._groups = [self._group(members, terms) for members, terms in sorted(parts.items())]
        if frame.lacks_a_momentum:
            # A term may have vanished with that momentum, and taken along a divisor that is zero.
            self._groups += [_Group(None, None, [inverse]) for inverse in meaning.inverses]
        self._at = len(table)  # the position of ε among the inputs
        self._tape = recorder.tape(x for group in self._groups for x in group.numerator)
        inputs = [[value] for value in recorder.input_values]
        inputs[self._at] = [0, 1]
        self._powers = series.leading_powers(self._tape, inputs)
        count = sum(len(group.numerator) for group in self._groups if group.members is not None)
        self._own_pole = has_pole * -min(
            0, *(self._powers[node] for node in self._tape.outputs[:count])
        )
        self.kernel_pole = max(
            (pole_in(g.kernel, dimension) for g in self._groups if g.kernel), default=0
        )
        self.pole = self._own_pole + self.kernel_pole
        if self.pole > MAX_POLE:
            raise LimitError(
                f"the numerator's pole 1/ε^{self.pole} is past the limit of {MAX_POLE}"
            )

    @cached_property
    def name(self) -> str:
        return digest(repr((self.topology, self.integrals)))

    @cached_property
    def integrals(self) -> tuple[Integral, ...]:
        indices = {n for group in self._groups for n in self._indices(group)}
        zero = (0,) * (2 * self.topology.loops - 1)
        return tuple(Integral(n, zero, self.topology.identifier) for n in sorted(indices)[::-1])

    def _divisors(self, at_eps: bool) -> Replay | None:
        steps = self._tape.steps
        if not len(nodes := steps[steps[:, 0] == INVERT, 2]):
            return None
        tape, orders = replace(self._tape, outputs=nodes), [self._powers[k] for k in nodes]
        if at_eps:
            return replay_of(pruned(tape))
        recorder, inputs = self._series_inputs()
        found = series.expand(recorder, tape, self._powers, lambda _: inputs, orders)
        return replay_of(recorder.tape(terms[k] for terms, k in zip(found, orders, strict=True)))

    def _among(self, integrals: frozenset[Integral]) -> "Direct":
        """The same, with zero for each of the further `integrals`. Amplitudes that list the same
        ones share their records."""
        wider = copy.copy(self)
        vars(wider).pop("name", None)
        wider.integrals = tuple(sorted(integrals, key=lambda i: i.indices, reverse=True))
        wider.engine = cache(wider._engine)  # noqa: SLF001
        return wider

    def on(self, frame: Frame, compiled: bool) -> "Direct":
        return direct(self.expression, self._frame.then(frame), self.compiled, True, self.dimension)

    def in_dimension(self, dimension: int) -> "Direct":
        return (
            self
            if dimension == self.dimension
            else direct(self.expression, self._frame, self.compiled, True, dimension)
        )

    def _group(self, members: Powers, terms: Mapping[Powers, Traced]) -> _Group:
        zero = self._recorder.number(0)
        if not any(map(any, terms)):
            return _Group(members, None, [sum(terms.values(), zero)])
        ranks, qtilde = extent(terms, self.topology.loops)
        kernel = _spec(self.topology, tuple(ranks), tuple(qtilde))
        return _Group(
            members, kernel, [terms.get(tuple(r), zero) for r in kernel.exponents.tolist()]
        )

    def _indices(self, group: _Group) -> list[Powers]:
        """Those of the integrals that the group contributes to."""
        if group.members is None:
            return []
        kernel = group.kernel and _reduction(group.kernel, False)
        own = [i.indices for i in kernel.integrals] if kernel else [self.topology.powers]
        return list(map(tuple, np.subtract(own, group.members).tolist())) if own else []

    def _engine(self, eps_order: int | None = None) -> "_Engine":
        """Each kernel runs on rows: one for each of its groups and each power of ε in that."""
        if eps_order is None:
            recorder, factor = self._recorder, self._eps**self.pole
            entries = [{0: x * factor} for group in self._groups for x in group.numerator]
        else:
            recorder, entries = self._expanded(eps_order)
        rows, zero = defaultdict[Spec | None, list[tuple[_Group, int]]](list), recorder.number(0)
        outputs, remaining = defaultdict[Spec | None, list[Traced]](list), iter(entries)
        for group in self._groups:
            own = [next(remaining) for _ in group.numerator]
            for power in sorted({k for terms in own for k, x in terms.items() if x}) or [0]:
                rows[group.kernel].append((group, power))
                outputs[group.kernel] += (terms.get(power, zero) for terms in own)
        front = replay_of(recorder.tape(x for part in outputs.values() for x in part))
        counts = {kernel: len(part) for kernel, part in rows.items()}
        back = self._sums([row for part in rows.values() for row in part], 1 + (eps_order or 0))
        return _Engine(self, eps_order, front, counts, back)

    def _series_inputs(self) -> tuple[Recorder, list[list[Traced]]]:
        recorder, values = Recorder(), self._recorder.input_values
        inputs = [[recorder.input(x)] for k, x in enumerate(values) if k != self._at]
        inputs.insert(self._at, [recorder.number(0), recorder.number(1)])
        return recorder, inputs

    def _expanded(self, order: int) -> tuple[Recorder, list[dict[int, Traced]]]:
        recorder, inputs = self._series_inputs()
        orders = [order - self._own_pole] * len(self._tape.outputs)
        found = series.expand(recorder, self._tape, self._powers, lambda _: inputs, orders)
        return recorder, [{k + self._own_pole: x for k, x in terms.items()} for terms in found]

    def _sums(self, rows: Sequence[tuple[_Group, int]], orders: int) -> Replay:
        recorder = Recorder()
        sums = {(i.indices, k): recorder.number(0) for i in self.integrals for k in range(orders)}
        for group, power in rows:
            if group.members is None:
                recorder.input()
            first = power + self.kernel_pole * (group.kernel is None)
            for n in self._indices(group):
                for k, x in enumerate(recorder.inputs(orders if group.kernel else 1), first):
                    if k < orders:
                        sums[n, k] += x
        return replay_of(recorder.tape(sums.values()))


direct = lru_cache(maxsize=256)(Direct)
_reduction = lru_cache(maxsize=128)(Reduction)


@lru_cache(maxsize=128)
def _spec(topology: Topology, ranks: tuple[Powers, ...], qtilde: tuple[Powers, ...]) -> Spec:
    return make_spec(topology, list(ranks), "eliminate", list(qtilde), False)


class _InMembers(Meaning):
    """The meaning in which a loop momentum's D-dimensional products are sums of members."""

    def __init__(
        self,
        expression: Expression,
        recorder: Recorder,
        frame: Frame,
        table: Sequence[Traced],
        eps: Traced,
        dimension: int,
    ) -> None:
        self._frame, self._number, topology = frame, recorder.number, frame.topology
        externals, masses = topology.external_momenta, topology.mass_symbols
        self._kinematics = traced_values(table, externals, masses)
        momenta = {
            name: [
                sum((table[4 * externals.index(p) + k] * w for p, w in vector), recorder.number(0))
                for k in range(4)
            ]
            for name, vector in frame.momenta
        }
        symbols = {name: self._kinematics[sp.Symbol(name)] for name in masses}
        super().__init__(expression, recorder, momenta, symbols, eps, dimension)

    def in_members(self, product: Dot) -> Loops | None:
        topology = self._frame.topology
        vectors: dict[str, Vector] = {name: dict(vector) for name, vector in self._frame.momenta}
        vectors |= {loop: {loop: sp.S.One} for loop in topology.loop_momenta}
        if not vectors.keys() >= set(product.vectors):
            return None
        value = vector_product(*map(vectors.__getitem__, product.vectors))
        formulas = formulas_of(topology)
        if value.atoms(Dot) - set(scalar_products(topology.loop_momenta, topology.frame)):
            return None  # a momentum beyond the fourth
        value = sp.expand(formulas.in_family(value))
        rest = value.xreplace(dict.fromkeys(formulas.denominators, sp.S.Zero))
        parts = [(value.coeff(d), self.member(k)) for k, d in enumerate(formulas.denominators)]
        return combination([(1, {0: evaluate(rest, self._kinematics, self._number)}), *parts])


@dataclass(frozen=True, eq=False)
class _Engine:
    """A written numerator on a batch: the tape `front` gives the kernels' numerators, each kernel
    reduces its `rows` of them, and the tape `back` adds up the results by integral."""

    amplitude: Direct
    eps_order: int | None
    front: Replay
    rows: Mapping[Spec | None, int]
    back: Replay
    needs_invariants = divides = False

    @property
    def topology(self) -> Topology:
        return self.amplitude.topology

    @cached_property
    def dimensions(self) -> np.ndarray:
        lost = [sum(self.topology.powers) - sum(i.indices) for i in self.amplitude.integrals]
        return 2 * np.array(lost, dtype=int).repeat(1 + (self.eps_order or 0))

    @np.errstate(all="ignore")
    def run(self, batch: Batch, precision: Precision = DOUBLES, threads: int = 1) -> Run:
        compiled, count, parts = self.amplitude.compiled, len(batch), []
        try:
            rest, lost = self._numerators(batch, precision), np.zeros(count)
        except ZeroDivisionError:
            raise PointError("the numerator divides by zero", range(count)) from None
        is_finite = precision.is_finite(rest)
        for kernel, rows in self.rows.items():
            width = len(kernel.exponents) if kernel else 1
            part, rest = np.split(rest, [rows * width], axis=1)
            if kernel:
                words, many = part.shape[2:], count * rows >= _WORTH_COMPILING
                each = batch.with_numerator(None).select(np.arange(count).repeat(rows))
                each = each.with_numerator(part.reshape(count * rows, width, *words))
                engine = _reduction(kernel, compiled and many, self.amplitude.dimension).engine(
                    self.eps_order
                )
                run = engine.run(each, precision, threads)
                part = run.values.reshape(count, rows * run.values.shape[1], *words)
                lost = np.maximum(lost, run.lost[::rows])
            parts.append(part)
        values = precision.play(self.back, *parts, compiled=compiled)
        is_finite &= precision.is_finite(values)
        return Run(values, np.where(is_finite | np.isinf(lost), lost, np.nan))

    def _numerators(self, batch: Batch, precision: Precision) -> np.ndarray:
        """The outputs of `front`. In a probe, each of its sums moves by about a last place."""
        replay, groups = self.front, [batch.parameters(self.topology), batch.numerator]
        if batch.probe and (count := self._probed_front.tape.inputs - replay.tape.inputs):
            rng = np.random.default_rng(batch.probe)
            moves = rng.choice([-1, 1], count) * rng.uniform(*_SUM_MOVES, count)
            row = precision.array(moves[None] * 10.0**-precision.digits)
            replay, groups = self._probed_front, [*groups, row.repeat(len(batch), axis=0)]
        return precision.play(replay, *groups, compiled=self.amplitude.compiled)

    @cached_property
    def _probed_front(self) -> Replay:
        return replay_of(with_moved_sums(self.front.tape))
