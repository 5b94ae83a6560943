"""The exact point that stands for a given one: the simplest fractions within its rounding."""

import itertools
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot
from symred.base.arithmetic import Arithmetic, Exact, Mpmath
from symred.base.echelon import Echelon
from symred.base.errors import PointError
from symred.base.numbers import ROUNDING, Number, exact_parts, simplest, to_doubles, uncertainty
from symred.base.tapes import play
from symred.kinematics.batch import Batch
from symred.kinematics.formulas import functions
from symred.kinematics.locus import Gaussian, Locus, complete, frozen
from symred.kinematics.on_shell import put_on_shell
from symred.kinematics.rounding import rounding_of
from symred.kinematics.sorting import ZERO_WITHIN, Group, simple_fraction, sorter_of
from symred.topology.family import FRAME

_DIGITS = 300
_SHORT, _NEAR = 10**12, 10**4  # numerator × denominator, and the ratio of two sizes
_SLACK = 4  # roundings of its terms, by which a variable may move


class ExactPoint(NamedTuple):
    """The variables are scale × ratios, so that points of one shape share their flow."""

    scale: Fraction
    ratios: tuple[Gaussian, ...]


def exact_point(point: Group) -> ExactPoint:
    """The simplest variables within a lone point's rounding that lie exactly on its locus."""
    kinematics, locus, batch = point.kinematics, point.locus, point.batch
    arithmetic, field = Mpmath(_DIGITS), Exact(True)
    x, sizes = sorter_of(kinematics).precise(batch, arithmetic, locus)[0], point.sizes[0]
    rounding = max(float(rounding_of(batch.kinematics()).max(initial=0)), 10.0 ** (20 - _DIGITS))

    def fraction(value: Number, size: float) -> Number:
        parts = (simplest(part, _SLACK * rounding * size) for part in exact_parts(value))
        return sp.QQ_I(*(sp.QQ(part.numerator, part.denominator) for part in parts))

    # A number in the topology cannot move, so the scale is one of those if there is any.
    declared = kinematics.topology.invariants.products
    numbers = [v for f in kinematics.formulas if (v := f.xreplace(declared)).is_Rational and v]
    free = locus.equations(field.convert, lambda _: field.convert(1)).solved
    largest = np.argmax([abs(complex(v)) * (1 + 1e9 * (k not in free)) for k, v in enumerate(x)])
    size = max(abs(x[largest].real), abs(x[largest].imag)) or 1
    scale = abs(Fraction(str(numbers[0]))) if numbers else _parts(fraction(size, sizes[largest]))[0]
    x, sizes = x / arithmetic.convert(scale), sizes / float(scale)

    def root(k: int) -> Number:
        return fraction(arithmetic.context.sqrt(x[k]), sizes[k] ** 0.5)

    def on_locus(values: list[Number]) -> bool:
        symbols = dict(zip(kinematics.variables, map(field.public, values), strict=True))
        constraints = locus.constraints(kinematics.variables)
        return all(sp.expand(c.xreplace(symbols)) == 0 for c in constraints)

    for choice in (replace(locus, thresholds=()), locus):  # a threshold may need the masses' roots
        system = choice.equations(field.convert, root)
        ratios = complete(system, len(x), field.convert(1), lambda k: fraction(x[k], sizes[k]))
        if on_locus(ratios):
            break
    if len(kinematics.topology.external_momenta) > FRAME and rounding > 1e-100:
        raise PointError(
            "with more than four momenta, the flow needs them exact: give fractions or text", [0]
        )
    return ExactPoint(scale, tuple(map(_parts, ratios)))


def is_simple(point: tuple[Gaussian, ...]) -> bool:
    """Whether the fractions are short, and of sizes near each other."""
    sizes = [abs(complex(*x)) for x in point if any(x)] or [1]
    is_short = all(abs(p.numerator) * p.denominator < _SHORT for x in point for p in x)
    return is_short and max(sizes) < _NEAR * min(sizes)


def straightened(group: Group) -> list[Group]:
    """Points on a threshold, which is curved, by flat parts of it: those on which the masses have
    fixed and simple ratios. Points that lie on none keep their locus."""
    if not group.locus.thresholds:
        return [group]
    if len(group) == 1 and uncertainty([group.batch.kinematics()]) < ROUNDING:
        return [group]  # it is so precise that doubles cannot tell
    involved = sorted({k for _, masses in group.locus.thresholds for k, _ in masses})
    return _by_ratios(group, involved)


def by_mass_ratios(group: Group) -> list[Group]:
    """Points by the narrower loci on which all masses have fixed and simple ratios. Points that lie
    on none keep their locus."""
    massive = np.flatnonzero(group.variables[0, : group.kinematics.masses]).tolist()
    return _by_ratios(group, massive) if massive else [group]


def by_equal_invariants(group: Group) -> list[Group]:
    """Points by the narrower loci on which their equal squared momenta stay equal. Points without
    such a pair keep their locus, and so do those on a threshold."""
    if group.locus.thresholds:
        return [group]
    masses, (table, tolerance) = group.kinematics.masses, _variables(group)
    squares = {
        frozen({k: weight for k, weight in form.items() if k >= masses})
        for form in group.kinematics.f.values()
    }
    differences = [
        {k: dict(a).get(k, 0) - dict(b).get(k, 0) for k, _ in a + b}
        for a, b in itertools.combinations(sorted(squares - {()}), 2)
    ]
    parts = defaultdict(list)
    for point, (x, sizes) in enumerate(zip(table, group.sizes, strict=True)):
        system, locus = Echelon(map(dict, group.locus.linear)), group.locus
        for row in differences:
            value = sum(x[k] * w.numerator / w.denominator for k, w in row.items())
            size = sum(sizes[k] * abs(w) for k, w in row.items())
            if abs(value) <= tolerance * size and system.reduced(row):
                system.add(row)
                locus = flat_locus(system)
        parts[locus].append(point)
    return [replace(group.select(points), locus=locus) for locus, points in parts.items()]


def _variables(group: Group) -> tuple[np.ndarray, float]:
    """(points, variables), as precise as the input; and the share of a sum's terms below which it
    counts as zero."""
    if (rounding := uncertainty([group.batch.kinematics()])) >= ROUNDING:
        return group.variables, ZERO_WITHIN * ROUNDING
    table = sorter_of(group.kinematics).precise(group.batch, Mpmath(_DIGITS), group.locus)
    return table, ZERO_WITHIN * max(rounding, 1e-120)


def flat_locus(system: Echelon) -> Locus:
    """That of linear equations among the variables."""
    rows = sorted(system.solved.items())
    return Locus(tuple(frozen(row | {k: Fraction(-1)}) for k, row in rows))


def _by_ratios(group: Group, involved: list[int]) -> list[Group]:
    sums = [((k, Fraction(1)),) for k in involved[1:]] + [c for c, _ in group.locus.thresholds if c]
    parts, unit = defaultdict(list), involved[0]
    table, tolerance = _variables(group)
    for point, (x, sizes) in enumerate(zip(table, group.sizes, strict=True)):
        system, locus = Echelon(map(dict, group.locus.linear)), group.locus
        for terms in sums:
            value = sum(x[k] * w.numerator / w.denominator for k, w in terms) / x[unit]
            size = sum(sizes[k] * abs(w) for k, w in terms) / abs(complex(x[unit]))
            ratio = simple_fraction(value, tolerance * size)
            if not ratio or ratio[1] or not is_simple((ratio,)):
                break
            system.add(dict(terms) | {unit: dict(terms).get(unit, 0) - ratio[0]})
        else:
            locus = flat_locus(system)
        parts[locus].append(point)
    return [replace(group.select(points), locus=locus) for locus, points in parts.items()]


def moved_to(point: ExactPoint, given: Group, arithmetic: Arithmetic) -> Batch:
    """The given point in the active arithmetic, with the least change that makes it exact."""
    kinematics, batch, constraints = given.kinematics, given.batch, []
    wanted = [[sp.Rational(part * point.scale) for part in ratio] for ratio in point.ratios]
    pairs = list(zip(kinematics.formulas, wanted, strict=True))
    products = {f: real for f, (real, imaginary) in pairs if isinstance(f, Dot) and not imaginary}
    for formula, (real, imaginary) in pairs:
        # A linear line's constant may hold products too. Without them, it is left to the masses.
        formula = formula if isinstance(formula, Dot) else formula.xreplace(products)
        if not formula.is_number:
            constraints.append(
                (formula - real) ** 2 + imaginary**2 if imaginary else formula - real
            )
    batch = put_on_shell(kinematics.topology, batch.map(arithmetic.array), arithmetic, constraints)
    tape = functions(
        kinematics.topology.external_momenta, tuple(sorted(batch.masses)), kinematics.formulas
    )
    found = play(tape, batch.kinematics(), arithmetic=arithmetic)[0]
    gaps = to_doubles(found - arithmetic.array(np.array([a + sp.I * b for a, b in wanted])))
    if not np.abs(gaps).max() <= 10.0 ** (10 - arithmetic.digits) * given.sizes.max():
        raise PointError(
            "found no momenta for the exact invariants nearby; give the point as fractions or text",
            [0],
        )
    return batch


def _parts(value: Number) -> Gaussian:
    real, imaginary = (Fraction(int(p.numerator), int(p.denominator)) for p in (value.x, value.y))
    return real, imaginary
