"""Sort points by what vanishes at them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, lru_cache

import numpy as np

from codegen.tapes.recorder import divides_by_zero
from codegen.tapes.replay import Replay
from codegen.tapes.tape import Tape
from symred.algebra.evaluate import evaluate
from symred.base.arithmetic import Mpmath
from symred.base.echelon import Echelon
from symred.base.errors import PointError
from symred.base.numbers import ROUNDING, Number, exact_parts, simplest, to_doubles, uncertainty
from symred.base.tapes import play
from symred.kinematics.batch import Batch, Selection, concatenated
from symred.kinematics.formulas import functions, sized_functions
from symred.kinematics.frames import Frame
from symred.kinematics.locus import Gaussian, Locus, Sum, declared_relations, frozen, typical_point
from symred.kinematics.on_shell import put_on_shell
from symred.kinematics.pinch import opposed_lines, opposed_on_the_cut
from symred.kinematics.rounding import is_rounded
from symred.kinematics.variables import Kinematics, Linear, kinematics_of
from symred.topology.model import Topology

ZERO_WITHIN = 64  # roundings of its terms, for a sum to count as zero
_DIGITS = 130  # for input that is more precise than doubles
_SIMPLE = 10**10  # the most for numerator × denominator of a fraction that a double stands for


@dataclass(frozen=True, eq=False)
class Group:
    """Those points of a call that lie on one locus, with what is known about them.

    batch: their numbers.
    points: their indices in the call.
    variables: (points, variables) in doubles, in the order of `Kinematics.variables`.
    sizes: of the same shape, the sum of the moduli of each variable's terms.
    off_shell: whether the momenta miss the declared invariants by more than their rounding.
    frame: where the call's Gram determinant is zero, how its momenta are sums of the batch's.
    """

    topology: Topology
    locus: Locus
    batch: Batch
    points: np.ndarray
    variables: np.ndarray
    sizes: np.ndarray
    off_shell: bool = False
    frame: Frame | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def kinematics(self) -> Kinematics:
        return kinematics_of(self.topology)

    @cached_property
    def is_rounded(self) -> np.ndarray:
        """At each point, whether any number of the input is."""
        return is_rounded(self.batch)

    def select(self, chosen: Selection) -> "Group":
        """Some of the points, by their places in this group."""
        if len(points := self.points[chosen]) == len(self) and (points == self.points).all():
            return self
        variables, sizes = self.variables[chosen], self.sizes[chosen]
        batch = self.batch.select(chosen)
        return replace(self, batch=batch, points=points, variables=variables, sizes=sizes)

    def joined(self, others: Sequence["Group"]) -> "Group":
        """With the points of other groups of the call, which must lie on its locus too."""
        if not others:
            return self
        groups = [self, *others]
        arrays = zip(
            *((group.points, group.variables, group.sizes) for group in groups), strict=True
        )
        points, variables, sizes = map(np.concatenate, arrays)
        batch = concatenated([group.batch for group in groups])
        return replace(self, batch=batch, points=points, variables=variables, sizes=sizes)

    def narrowed(self, tapes: Iterable[Tape]) -> Locus | None:
        """For a lone point: a locus of its own, if one of the tapes, which start from the variables
        and were recorded for the whole locus, divides by an exact zero there."""
        if self.locus.ray or not (ray := sorter_of(self.kinematics).ray(self.batch, self.locus)):
            return None
        x = typical_point(self.kinematics, Locus(ray=ray))[:-1]
        return Locus(ray=ray) if any(divides_by_zero(tape, x) for tape in tapes) else None


class Sorter:
    """Finds the locus of each point of one family.

    It tests every relation that could change the masters. Each has the form

        sum of variables = (sum of masses)²,

    where either side may be empty. A relation holds if it does so within the input's rounding.
    """

    def __init__(self, kinematics: Kinematics) -> None:
        self.kinematics, self._declared = kinematics, declared_relations(kinematics)
        self._candidates = list(dict.fromkeys(self._relations()))
        self._weights = np.zeros((2, len(kinematics.variables), len(self._candidates)))
        for k, sides in enumerate(self._candidates):
            for table, side in zip(self._weights, sides, strict=True):
                table[[variable for variable, _ in side], k] = [w for _, w in side]
        self._sizes, self._has_roots = np.abs(self._weights), self._weights[1].any()
        self._locus, self.tests = cache(self._resolve), cache(self._test_tape)

    @cached_property
    def generic(self) -> Locus:
        """The locus of the declared invariants, which may themselves lie on a threshold."""
        return self.with_zero(())

    def with_zero(self, zero: Sequence[str]) -> Locus:
        """The same, where the symbols with these names are zero."""
        rng, products = np.random.default_rng(0), self.kinematics.topology.invariants.products
        formulas = [formula.xreplace(products) for formula in self.kinematics.formulas]
        symbols = sorted(set().union(*(f.free_symbols for f in formulas)), key=str)
        values = dict(zip(symbols, rng.uniform(1, 2, len(symbols)), strict=True))
        values |= {symbol: 0.0 for symbol in symbols if str(symbol) in zero}
        x = np.array([evaluate(formula, values) for formula in formulas], dtype=complex)
        return self.locus_at(x)

    def locus_at(self, x: np.ndarray) -> Locus:
        """That of one point's variables, in complex doubles."""
        return self._locus(self._holds(x, np.sqrt(x), np.abs(x), ROUNDING, slice(None)).tobytes())

    def sort(self, batch: Batch, compiled: bool) -> list[Group]:
        """The batch's points by locus. `compiled` says whether C may be used."""
        inputs = [batch.momenta, *batch.masses.values()]
        table, count = to_doubles(batch.kinematics()), len(self.kinematics.variables)
        tape = self.tests(tuple(sorted(batch.masses)))
        both = play(tape, table, np.abs(table), compiled=compiled)
        values, sizes = both[:, : both.shape[1] // 2], both[:, both.shape[1] // 2 :].real
        if not np.isfinite(both).all():
            batch.check_finite()
            bad = np.flatnonzero(~np.isfinite(both).all(axis=1)).tolist()
            raise PointError("a denominator in the masses is zero, or doubles overflow", bad)
        off = (np.abs(values[:, count:]) > ZERO_WITHIN * ROUNDING * sizes[:, count:]).any(axis=1)
        x, sizes = values[:, :count], sizes[:, :count]
        roots = np.sqrt(x.astype(complex) + 0) if self._has_roots else None
        holds = self._holds(x, roots, sizes, ROUNDING, slice(None))
        if (rounding := uncertainty(inputs)) < ROUNDING:
            self._confirm(batch, holds, sizes, rounding)
        whole = Group(self.kinematics.topology, Locus(), batch, np.arange(len(batch)), x, sizes)
        if len(batch) < 2:
            locus = self._locus(holds.tobytes()) if len(batch) else self.generic
            return [replace(whole, locus=locus, off_shell=bool(off.any()))]
        patterns = np.packbits(np.column_stack([off, holds]), axis=1)
        _, firsts, which = np.unique(
            patterns.view(f"V{patterns.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        keys = [(self._locus(holds[k].tobytes()), bool(off[k])) for k in firsts]
        parts = {key: whole.select(np.array([k == key for k in keys])[which]) for key in set(keys)}
        return [replace(parts[key], locus=key[0], off_shell=key[1]) for key in dict.fromkeys(keys)]

    def ray(self, batch: Batch, locus: Locus) -> tuple[Gaussian, ...] | None:
        """One point's variables over the largest, if these ratios are exact or simple."""
        rounding = uncertainty([batch.momenta, *batch.masses.values()])
        x, sizes = self.precise(batch, Mpmath(_DIGITS), locus)[0], self.sizes(batch)[0]
        unit = max(range(len(x)), key=lambda k: (abs(x[k]) > 1e-3 * sizes[k], abs(complex(x[k]))))
        if not x[unit]:
            return None
        spread = ZERO_WITHIN * max(rounding, 1e-120) / abs(complex(x[unit]))
        ratios = [
            simple_fraction(
                value / x[unit], spread * (size + abs(complex(value / x[unit])) * sizes[unit])
            )
            for value, size in zip(x, sizes, strict=True)
        ]
        return None if None in ratios else tuple(r for r in ratios if r is not None)

    def threshold_gaps(self, x: np.ndarray) -> np.ndarray:
        """From variables in doubles, each s − (m₁ ± m₂ ± …)² that a cut could make singular."""
        which = self._weights[0].any(axis=0) & self._weights[1].any(axis=0)
        channels, masses = self._weights[:, :, which]
        return np.asarray(x @ channels - (np.sqrt(x.astype(complex)) @ masses) ** 2)

    def sizes(self, batch: Batch) -> np.ndarray:
        """(points, variables): the sum of the moduli of each variable's terms."""
        table = to_doubles(batch.kinematics())
        both = play(self.tests(tuple(sorted(batch.masses))), table, np.abs(table))
        return np.asarray(both[:, both.shape[1] // 2 :][:, : len(self.kinematics.variables)].real)

    def _test_tape(self, symbols: tuple[str, ...]) -> Replay:
        """The variables and the declared invariants' residuals, and then the sizes of both."""
        topology = self.kinematics.topology
        constraints = (c for _, c in topology.invariants.given(symbols).constraints)
        formulas = (*self.kinematics.formulas, *constraints)
        return sized_functions(topology.external_momenta, symbols, formulas)

    def precise(self, batch: Batch, arithmetic: Mpmath, locus: Locus) -> np.ndarray:
        """The variables, once the points have been put on the locus."""
        topology, batch = self.kinematics.topology, batch.with_numerator(None).map(arithmetic.array)
        batch = put_on_shell(
            topology, batch, arithmetic, locus.constraints(self.kinematics.formulas)
        )
        names = (topology.external_momenta, tuple(sorted(batch.masses)))
        return play(
            functions(*names, self.kinematics.formulas), batch.kinematics(), arithmetic=arithmetic
        )

    def _holds(
        self,
        x: np.ndarray,
        roots: np.ndarray | None,
        sizes: np.ndarray,
        rounding: float,
        which: np.ndarray | slice,
    ) -> np.ndarray:
        """Whether these of the relations hold for the variables x, whose `roots` are given."""
        residual, scale = x @ self._weights[0][:, which], sizes @ self._sizes[0][:, which]
        if roots is not None:
            total = roots @ self._weights[1][:, which]
            residual = residual - total * total
            scale = scale + np.abs(total) * (np.sqrt(sizes) @ self._sizes[1][:, which])
        return np.asarray(np.abs(residual) <= ZERO_WITHIN * rounding * scale, dtype=bool)

    def _confirm(self, batch: Batch, holds: np.ndarray, sizes: np.ndarray, rounding: float) -> None:
        """Doubles have said which relations may hold; the input's own precision decides."""
        arithmetic, points = Mpmath(_DIGITS), np.flatnonzero(holds.any(axis=1))
        x = self.precise(batch.select(points), arithmetic, Locus())
        roots = np.frompyfunc(arithmetic.context.sqrt, 1, 1)(x)
        for k, point in enumerate(points):
            which = np.flatnonzero(holds[point])
            holds[point, which] = self._holds(
                x[k], roots[k], sizes[point], max(rounding, 1e-120), which
            )

    def _relations(self) -> Iterator[tuple[Sum, Sum]]:
        """The relations to test, as their two sides. Those among the masses come first: they are
        the surest, since nothing cancels in them."""
        kinematics, declared = self.kinematics, Echelon(map(dict, self._declared))
        lines = [k for k, n in enumerate(kinematics.topology.powers) if n > 0]
        first: dict[Sum, int] = {}
        same = {
            k: first.setdefault(form, k)
            for k in lines
            if (form := frozen(declared.reduced({k: Fraction(1)})))
        }
        masses, one = sorted(first.values()), Fraction(1)
        linear: list[Linear] = [{k: one} for k in masses]
        linear += [
            {a: one, b: -w * one} for a, b in itertools.permutations(masses, 2) for w in (1, 4)
        ]
        opposed = opposed_lines(kinematics.generic) + opposed_on_the_cut(kinematics.generic)
        linear += [kinematics.linear(constant) for _, constant in opposed]

        channels: dict[Sum, set[tuple[int, ...]]] = {(): set(itertools.combinations(masses, 3))}
        for monomial, coefficient in kinematics.f.items():
            cut = [k for k, power in enumerate(monomial) if power]
            channel = frozen({k: -w for k, w in coefficient.items() if k >= kinematics.masses})
            if channel and set(cut) <= set(lines):
                massive = [same[k] for k in cut if k in same]
                subsets = (itertools.combinations(massive, size) for size in (1, 2, 3))
                channels.setdefault(channel, set()).update(*subsets)
        linear += [dict(channel) for channel in channels]
        linear += [{k: one} for k in range(kinematics.masses, len(kinematics.variables))]
        yield from ((frozen(row), ()) for row in linear if declared.reduced(row))
        for channel, cuts in channels.items():
            for cut_masses in sorted(cuts, key=lambda cut: (len(cut), cut)):
                for signs in itertools.product((1, -1), repeat=len(cut_masses) - 1):
                    total: Linear = {}
                    for k, sign in zip(cut_masses, (1, *signs), strict=True):
                        total[k] = total.get(k, Fraction(0)) + sign
                    if total := {k: weight for k, weight in total.items() if weight}:
                        yield channel, frozen(total)

    def _resolve(self, pattern: bytes) -> Locus:
        """The locus of the relations that hold."""
        system, count = Echelon(map(dict, self._declared)), self.kinematics.masses
        found = list(itertools.compress(self._candidates, pattern))

        def accept(row: Linear) -> None:
            # A leg can be massless and on a tiny mass's shell, within rounding; that mass stays.
            if max(row, default=0) < count or max(system.reduced(row), default=0) >= count:
                system.add(row)

        for channel, masses in found:
            if not masses:
                accept(dict(channel))
        for channel, masses in found:
            if masses and channel and len(roots := _free_roots(system, masses)) == 1:
                accept(dict(channel) | {k: -(w**2) for k, w in roots.items()})
            elif masses and not channel and len(roots := _free_roots(system, masses)) == 2:
                (a, first), (b, second) = roots.items()  # as for masses of 1, 2 and 3
                accept({a: first**2, b: -(second**2)})
        thresholds = []
        for channel, masses in found:
            roots, rest = _free_roots(system, masses), system.reduced(dict(channel))
            if (len(roots) == 3 and not channel) or (
                len(roots) > 1 and max(rest, default=0) >= count
            ):
                thresholds.append((frozen(rest), frozen(roots)))
        linear = (frozen(row | {k: Fraction(-1)}) for k, row in sorted(system.solved.items()))
        return Locus(tuple(linear), tuple(sorted(set(thresholds))))


def _free_roots(system: Echelon, masses: Sum) -> Linear:
    """A sum of masses in terms of free ones, or nothing if a ratio is not rational."""
    total: Linear = {}
    for k, weight in masses:
        square = system.reduced({k: Fraction(1)})
        for free, ratio in square.items():
            root = Fraction(math.isqrt(abs(ratio.numerator)), math.isqrt(ratio.denominator))
            if len(square) > 1 or root**2 != ratio:
                return {}
            total[free] = total.get(free, Fraction(0)) + weight * root
    return {k: weight for k, weight in total.items() if weight}


def simple_fraction(value: Number, tolerance: float) -> Gaussian | None:
    """The simplest fraction within the tolerance, unless a chance one would be as simple."""
    real, imaginary = (simplest(part, tolerance) for part in exact_parts(value))
    limit = _SIMPLE * max(1, ROUNDING * 1e3 / max(tolerance, 1e-300))
    is_simple = all(abs(x.numerator) * x.denominator < limit for x in (real, imaginary))
    return (real, imaginary) if is_simple else None


@lru_cache(maxsize=64)
def sorter_of(kinematics: Kinematics) -> Sorter:
    return Sorter(kinematics)
