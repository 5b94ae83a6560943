"""Paths from momenta and vectors that are given by their components.

Sines and roots reach us as rounded doubles, and the form of an expansion is sensitive to that: a
photon with p² = 1e-17 has other logarithms, and one with e·p = 1e-17 gives powers that gauge
invariance forbids. So the momenta are first moved onto the relations that they meet within their
rounding. What is left of it shows in *probes*: paths whose rounded components are shaken.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.evaluate import METRIC
from symred.algebra.vectors import Dot
from symred.base.arithmetic import Mpmath
from symred.base.errors import InputError
from symred.base.numbers import ROUNDING, Number, Numbers, exact_parts, simplest, to_doubles
from symred.expansions.path import MOMENTA_DIGITS, Path, X, products_by_name, read_function
from symred.kinematics.batch import Batch, Named, as_numbers, by_name
from symred.kinematics.on_shell import ROUNDED_INPUT, put_on_shell
from symred.kinematics.rounding import PROBES, rounding_of
from symred.kinematics.sorting import ZERO_WITHIN
from symred.topology.family import FRAME, square_member
from symred.topology.invariants import Invariants
from symred.topology.model import Topology

_SHAKE = 256  # roundings; so many that no probe moves a result less than the true rounding did
_SHORT = 10**10  # the most for numerator × denominator of a fraction that a double means exactly
_FREE_PRODUCTS = 1e-30  # the share by which a product that no relation fixes may be shortened


class _Components(NamedTuple):
    """Four-vectors (…, 4) as formulas; and each component's absolute rounding, zero if exact."""

    formulas: np.ndarray
    rounding: np.ndarray

    def shaken(self, rng: np.random.Generator, unit: sp.Expr = sp.S.Zero) -> np.ndarray:
        """The formulas of a probe. With i as the `unit`, the moves are complex."""
        shape = (2, *self.rounding.shape)
        moves = _SHAKE * self.rounding * rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape)
        real, imaginary = np.frompyfunc(sp.Rational, 1, 1)(moves)
        return np.asarray(self.formulas + real + imaginary * unit)


def paths_with_components(
    values: dict[str, sp.Expr],
    momenta: Numbers,
    vectors: Named | None,
    names: Sequence[str],
    invariants: Invariants,
) -> list[Path]:
    """The path, and then its probes if any component is rounded.

    values: as in `Path`. The symbols that the momenta fix are added to them.
    momenta, vectors: as the user gave them, or None.
    names, invariants: those of the external momenta, and what is declared about them.
    """
    further = {k: _read(w, f"vector {k}", (4,)) for k, w in by_name(vectors, "vectors").items()}
    if momenta is None and not further:
        return [Path(values)]
    if momenta is None and names:
        raise InputError(f"invariants fix no frame, so give momenta= for the vector {min(further)}")
    if product := next((name for name in values if not name.isidentifier()), None):
        raise InputError(f"{product}: the momenta give this product already")
    legs = _read(np.zeros((0, 4)) if momenta is None else momenta, "momenta", (len(names), 4))
    solution, symbols = invariants.given(values), Path(values).symbols
    declared = [(text, zero.xreplace(symbols)) for text, zero in solution.constraints]

    def path(momenta: np.ndarray, vectors: dict[str, np.ndarray]) -> Path:
        if legs.rounding.any():
            _check_declared(declared, names, momenta, ROUNDED_INPUT)
            relations = [*(zero for _, zero in declared), *_relations(legs, names, values)]
            momenta, gram = _moved_onto(relations, names, momenta)
        else:
            _check_declared(declared, names, momenta, 0)
            gram = _gram(momenta)
        known = symbols | products_by_name(names, gram)
        fixed = {str(s): f.xreplace(known) for s, f in solution.values.items() if s.is_Symbol}
        fixed = {name: sp.cancel(f) for name, f in fixed.items() if f.free_symbols <= {X}}
        return Path(values | fixed, momenta, gram, vectors)

    if legs.rounding.any() and _depends_on_x(legs.formulas):
        raise InputError("momenta that depend on x must be exact: give fractions or text")
    paths = [path(legs.formulas, {name: vector.formulas for name, vector in further.items()})]
    if any(each.rounding.any() for each in (legs, *further.values())):
        for rng in map(np.random.default_rng, range(PROBES)):
            shaken = {name: vector.shaken(rng, sp.I) for name, vector in further.items()}
            paths.append(path(legs.shaken(rng), shaken))
    return paths


def _read(given: Numbers, role: str, shape: tuple[int, ...]) -> _Components:
    """A double is exact if it is a short fraction, within the rounding of its vector's largest."""
    array = as_numbers(given, role)
    if array.shape not in (shape, (1, *shape)) and (array.size or shape[0]):
        raise InputError(
            f"{role}: the shape is {array.shape}, but must be {shape}: an expansion takes one "
            "point and one set of vectors"
        )
    array = array.reshape(shape)
    formulas, rounding = np.empty(shape, dtype=object), np.zeros(shape)
    for place, value in np.ndenumerate(array):
        formulas[place] = read_function(value, role)
    for place, value in np.ndenumerate(array):
        if formulas.item(place).has(X) or not (share := rounding_of(np.array([value]))[0]):
            continue
        slack = share * max(abs(complex(f)) for f in formulas[place[:-1]] if f.is_number)
        real, imaginary = parts = [simplest(part, slack) for part in exact_parts(value)]
        if all(abs(part.numerator) * part.denominator < _SHORT for part in parts):
            formulas[place] = sp.Rational(real) + sp.I * sp.Rational(imaginary)
        else:
            rounding[place] = slack
    return _Components(formulas, rounding)


def _depends_on_x(formulas: np.ndarray) -> bool:
    return any(formula.has(X) for formula in formulas.flat)


def _gram(momenta: np.ndarray) -> np.ndarray:
    products = (momenta * np.array(METRIC, dtype=object)) @ momenta.T
    return np.asarray(np.frompyfunc(sp.cancel, 1, 1)(products))


def _check_declared(
    declared: Sequence[tuple[str, sp.Expr]],
    names: Sequence[str],
    momenta: np.ndarray,
    tolerance: float,
) -> None:
    """Each relation's formula must vanish for all x, to this share of the momenta's squares."""
    products = products_by_name(names, _gram(momenta))
    allowed = tolerance and tolerance * np.abs(to_doubles(momenta)).max() ** 2
    for text, zero in declared:
        gap = sp.cancel(zero.xreplace(products))
        if gap != 0 and not (gap.is_number and abs(complex(gap)) <= allowed):
            raise InputError(
                f"the momenta contradict the declared invariant {text}. It must hold for all x, "
                "and exactly unless the momenta are doubles"
            )


def _relations(
    legs: _Components, names: Sequence[str], values: dict[str, sp.Expr]
) -> Iterator[sp.Expr]:
    """Sums of products that are to stay zero. The square of a sum of momenta keeps its value if it
    has no rounding, or is within that of zero, a mass shell or a threshold at x = 0."""
    limits = (sp.cancel(formula).subs(X, 0) for formula in values.values())
    masses = {sp.S.Zero, *(m for m in limits if m.is_Rational)}
    special = sorted(masses | {(a + s * b) ** 2 for a in masses for b in masses for s in (1, -1)})
    dots, gram = np.array([[Dot.of(p, q) for q in names] for p in names]), _gram(legs.formulas)
    sizes = np.abs(to_doubles(legs.formulas))
    for signs in itertools.product((0, 1, -1), repeat=len(names)):
        if next(filter(None, signs), 0) != 1:
            continue
        weights, used = np.array(signs, dtype=object), np.abs(signs)
        square, value = sp.expand(weights @ dots @ weights), weights @ gram @ weights
        slack = ZERO_WITHIN * (used @ sizes) @ (used @ legs.rounding)
        near = (target for target in special if abs(complex(value - target)) <= slack)
        if (target := next(near, None) if slack else value) is not None:
            yield square - target


def _moved_onto(
    relations: Sequence[sp.Expr], names: Sequence[str], momenta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Real momenta close by that meet the relations, and their exact Gram matrix."""
    start, arithmetic = to_doubles(momenta), Mpmath(MOMENTA_DIGITS)
    if np.iscomplexobj(start) or len(names) > FRAME:
        raise InputError("complex momenta, and more than four, must be exact: give fractions")
    dots = np.array([[Dot.of(p, q) for q in names] for p in names])
    line = square_member({"loop": sp.S.One}, sp.S.One, 1, ("loop",))
    bare = Topology("momenta", ("loop",), tuple(names), (line,), Invariants())

    def moved(table: np.ndarray, zeros: Sequence[sp.Expr]) -> np.ndarray:
        batch = Batch(arithmetic.array(table)[None], {}, np.zeros((1, 0)), None, None)
        found = put_on_shell(bare, batch, arithmetic, zeros).momenta[0]
        return np.asarray(np.frompyfunc(_exactly, 1, 1)(arithmetic.public_array(found)))

    # The relations come first, so that no product is moved by more than they demand.
    fixed = Invariants(tuple(_sides(zero) for zero in relations)).products
    momenta = moved(momenta, [dot - value for dot, value in fixed.items()])
    scale = np.abs(start).max() ** 2
    free = {
        dot: sp.Rational(simplest(exact_parts(value)[0], _FREE_PRODUCTS * scale))
        for dot, value in products_by_name(names, _gram(momenta)).items()
    }
    gram = np.frompyfunc(lambda dot: dot.xreplace(fixed).xreplace(free), 1, 1)(dots)
    momenta = moved(momenta, list((dots - gram)[np.triu_indices(len(names))]))
    is_met = np.abs(to_doubles(_gram(momenta) - gram)).max() <= scale * 10.0 ** (
        20 - MOMENTA_DIGITS
    )
    if not is_met or np.abs(to_doubles(momenta) - start).max() ** 2 > ROUNDING * scale:
        raise InputError("these momenta are too degenerate for doubles: give fractions or text")
    return momenta, np.asarray(gram)


def _sides(zero: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A relation as a sum of products, and its value."""
    constant, products = sp.expand(zero).as_independent(Dot, as_Add=True)
    return products, -constant


def _exactly(value: Number) -> sp.Expr:
    return sp.Rational(exact_parts(value)[0])
