"""The one-loop masters of a locus as series in ε, at any points and precision."""

import math
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from codegen.tapes.recorder import Recorder
from codegen.tapes.replay import Replay
from codegen.tapes.tape import ZERO, Tape
from symred.base import laurent
from symred.base.arithmetic import Mpmath
from symred.base.cache import cache_key, cached_arrays
from symred.base.errors import PointError
from symred.base.numbers import Number
from symred.base.tapes import replay_of, stored_tapes
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.variables import Kinematics
from symred.masters.ibp.members import in_dimension
from symred.masters.one_loop.rules import Indices
from symred.running.precision import DOUBLES, Precision
from symred.values.contour import BRANCH_CUT, ray_directions
from symred.values.one_loop.equations import Equations
from symred.values.one_loop.records import MAX_POLE, Records
from symred.values.one_loop.units import in_any_unit, stretches

REACH = 0.5  # the share of its radius of convergence at which a series is summed
END_TERMS = 24  # of the series at both ends in C, where further steps cost less than further terms


class ForC(NamedTuple):
    """A flow as one_loop.c takes it: the table of a `taylor.Recurrence`, and tapes for the start,
    for that table's weights and for the finish."""

    rows: np.ndarray
    lasting: int
    start: Replay
    step: Replay
    finish: Replay


class Flow:
    """The auxiliary mass flow of `equations`, recorded for one locus, and the paths that it takes.

    masters: their indices, each 0 or 1.
    last: for each, the highest power of ε that it is needed to.
    dimension: D = dimension − 2ε.

    `orders` are the powers of ε in a result. The tape `singular` gives the singular points in η and
    their reciprocals, the coefficients of F, and the equations' constants. It takes the variables
    and a stretch of their unit: see `units`.
    """

    def __init__(
        self,
        kinematics: Kinematics,
        locus: Locus,
        masters: tuple[Indices, ...],
        last: tuple[int, ...],
        dimension: int,
    ) -> None:
        self._dimension = dimension
        self._kinematics, self._masters, self._last = kinematics, masters, last
        self._point = tuple(typical_point(kinematics, locus))
        self._name = repr((kinematics.generic, self._point, masters, last, dimension))
        self.orders = range(-MAX_POLE, max(last, default=0) + 1)
        recorder, equations = self._traced()
        cayley, corners = equations.cayley, [s.corner for s in equations.sectors if s.corner]
        lines = sorted({a for n in masters for a, index in enumerate(n) if index})
        entries = [
            cayley.entry(a, b) / (cayley.border[a] * cayley.border[b])
            for a, b in ((a, b) for a in lines for b in lines if a <= b)
            if any(n[a] and n[b] for n in masters)
        ]
        weights = (w for sector in equations.sectors for _, w in sector.sources)
        known = list({c.value: c for c in (*corners, *weights) if not c.is_constant}.values())
        # The reciprocals are there to be watched: a corner that is a rounded zero is doubtful.
        outputs = [*(c / 2 for c in corners), *(1 / c for c in corners), *entries, *known]
        self.singular = replay_of(_from_variables(recorder.tape(outputs)))
        self._ends = np.cumsum([len(corners), len(corners), len(entries)])
        self.counts = len(corners), len(entries)
        # The stages take these as inputs, since in fewer words they could not work them out.
        self._point = (*self._point[:-1], *(c.value for c in known), self._point[-1])
        self.is_divergent = len(corners) < len(equations.sectors)
        self._tapes = cache(self._stored)

    def values(
        self, x: np.ndarray, precision: Precision, compiled: bool, turn: int = 0
    ) -> np.ndarray:
        """The masters' series, (points, masters × orders), in the precision.

        x: (points, variables), in the precision.
        turn: each starts the path elsewhere and works in another unit, so that its errors differ.
        """

        def column(*values: np.ndarray) -> np.ndarray:
            return precision.array(np.stack(values, axis=1))

        stretch = stretches(len(x), turn, precision)
        precise = precision.play(self.singular, x, stretch, compiled=compiled)
        known = np.concatenate([x, precise[:, self._ends[-1] :]], axis=1)
        found = precision.doubles(precise)
        singular, _, entries, _ = np.split(found, self._ends, axis=1)
        is_lost = ~np.isfinite(found).all(axis=1)
        singular = np.where(is_lost[:, None], 1, singular)
        direction = _direction(singular, np.where(is_lost[:, None], 0, entries))
        sizes = np.abs(singular)
        radius = 2 ** ((np.ceil(4 * np.log2(sizes.max(axis=1) / REACH)) + turn) / 4)
        goal = REACH * sizes.min(axis=1)
        factors = _factors(radius * direction, len(self.orders) + 2, precision, self._dimension)
        if self.is_divergent:
            singular = np.pad(singular, ((0, 0), (0, 1)))

        start, step, finish = self.tapes(precision)
        state = precision.play(start, known, column(radius * direction), compiled=compiled)
        while len(moving := np.flatnonzero(radius > goal)):
            before = radius[moving] * direction[moving]
            room = np.abs(singular[moving] - before[:, None]).min(axis=1)
            radius[moving] = np.maximum(radius[moving] - REACH * room, goal[moving])
            path = column(before, radius[moving] * direction[moving])
            state[moving] = _stepped(step, known[moving], path, state[moving], precision, compiled)
        end = column(radius * direction)
        values = precision.play(finish, known, end, factors, state, compiled=compiled)
        values[is_lost] = precision.array(np.array([np.nan]))[0]
        return values

    def tapes(self, precision: Precision) -> list[Replay]:
        """Those for the start, for a step and for the finish."""
        terms = terms_for(precision)
        if self._dimension > 6:  # the n-th term of the finish has a further factor n^(D/2 − 2)
            terms += math.ceil((self._dimension / 2 - 2) * math.log(terms, 1 / REACH))
        return self._tapes(terms)

    @cached_property
    def for_c(self) -> ForC:
        name, records = f"{self._name} recurrence", cache(lambda: self._records(END_TERMS))
        step = cache(lambda: records().recurrence())
        table = cached_arrays(
            f"records/{cache_key(name, 'rows')}.npz",
            lambda: {"rows": step()[0].rows, "lasting": step()[0].lasting},
        )
        tapes = stored_tapes(name, lambda: [records().start(), step()[1], records().finish()])
        return ForC(table["rows"].astype(np.int32), int(table["lasting"]), *tapes)

    def _traced(self) -> tuple[Recorder, Equations]:
        recorder = Recorder()
        point = [recorder.input(x) for x in self._point]
        return recorder, Equations(
            self._kinematics, in_dimension(point, self._dimension), self._masters
        )

    def _stored(self, terms: int) -> list[Replay]:
        return stored_tapes(f"{self._name} {terms}", lambda: self._record(terms))

    def _record(self, terms: int) -> list[Tape]:
        records = self._records(terms)
        return [records.start(), records.step(terms_for(DOUBLES)), records.finish()]

    def _records(self, terms: int) -> Records:
        return Records(self._traced, self._point[:-1], self._masters, self._last, terms)


flow_of = lru_cache(maxsize=64)(Flow)


def _from_variables(tape: Tape) -> Tape:
    """The tape with a stretch in place of its last input, ε, on which nothing in it depends."""
    count, eps = tape.inputs - 1, tape.first_step - 1
    # Without that input, the steps move up by one place.
    number = np.concatenate([np.arange(eps), [ZERO], eps + np.arange(len(tape.steps))])
    steps = np.column_stack([tape.steps[:, 0], number[tape.steps[:, 1:]]])
    return in_any_unit(Tape(tape.constants, count, steps, number[tape.outputs]), range(count))


def terms_for(precision: Precision) -> int:
    return math.ceil((precision.digits + 1) / -math.log10(REACH)) + 2


def _stepped(
    step: Replay,
    known: np.ndarray,
    path: np.ndarray,
    terms: np.ndarray,
    precision: Precision,
    compiled: bool,
) -> np.ndarray:
    """The state after a step. The tape sums as many terms as doubles need, so each further run of
    it gives numbers that are a word smaller, and needs one word fewer."""
    runs, working = [], precision
    for done in range(0, terms_for(precision), terms_for(DOUBLES)):
        if done:
            working, (known, path, terms) = working.coarser([known, path, terms])
        count = working.array(np.full((len(known), 1), float(done)))
        outputs = working.play(step, known, count, path, terms, compiled=compiled)
        sums, terms = np.split(outputs, 2, axis=1)
        runs.append(sums)
    return precision.total(runs)


def _direction(singular: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """Of the rays to η = 0 that give the physical sheet, one that keeps off the singular points."""
    choices = ray_directions(entries)
    if len(bad := np.flatnonzero(np.isnan(choices[:, 0]))):
        raise PointError(BRANCH_CUT, bad.tolist())
    if not np.iscomplexobj(singular):
        return choices[:, 0]
    angles = np.abs(np.angle(singular[:, None] / choices[..., None])).min(axis=2)
    return np.asarray(choices[np.arange(len(choices)), angles.round(1).clip(max=1).argmax(axis=1)])


def _factors(eta: np.ndarray, count: int, precision: Precision, dimension: int) -> np.ndarray:
    """The series of ε Γ(1 − D/2) η^(D/2 − 2) at each point. Few starts differ."""
    distinct, which = np.unique(eta, return_inverse=True)
    rows = [_factor(value, count, precision, dimension) for value in distinct.tolist()]
    return np.asarray(np.stack(rows)[which])


@lru_cache(maxsize=4096)
def _factor(eta: complex, count: int, precision: Precision, dimension: int) -> np.ndarray:
    context, (lead, slopes, order) = gamma_series(dimension, count, int(precision.digits) + 10)
    first = lead * context.power(context.mpc(eta), context.mpf(dimension - 4) / 2)
    terms = laurent.exponential([slopes[0] - context.log(eta), *slopes[1:]], count, first)
    return precision.array(np.array([0 * first] * order + terms[: count - order], dtype=object))


@lru_cache(maxsize=64)
def gamma_series(
    dimension: int, count: int, digits: int
) -> tuple[Any, tuple[Number, list[Number], int]]:
    """A context; and for ε Γ(1 − D/2) its first coefficient, the series of the rest's logarithmic
    derivative, and its first order. Γ(a) = Γ(b) / a (a + 1) … (b − 1), with b = 1 or 1/2."""
    context = Mpmath(digits).context
    a, b = 1 - context.mpf(dimension) / 2, 1 - context.mpf(dimension % 2) / 2
    divisors = [a + k for k in range(int(b - a)) if a + k]
    slopes = [context.psi(0, b), *((-1) ** k * context.zeta(k, b) for k in range(2, count))]
    slopes = [slope + sum((-x) ** -k for x in divisors) for k, slope in enumerate(slopes, 1)]
    return context, (context.gamma(b) / context.fprod(divisors), slopes, dimension % 2)
