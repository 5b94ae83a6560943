"""Between momenta and the values of a topology's invariants, in both directions.

Invariants fix the Gram matrix G_ij = p_i·p_j. Written as a sum of squares,

    G = Σ_μ c_μ c_μᵀ / w_μ,    c_μ = G′ v_μ,    w_μ = v_μᵀ G′ v_μ,

where G′ is what the earlier squares have left, it gives the components p_i^μ = c_μi / √(±w_μ).
"""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.evaluate import METRIC, evaluate, to_double
from symred.algebra.short_text import parse_scalar
from symred.algebra.vectors import Dot
from symred.base.arithmetic import Exact, Mpmath
from symred.base.errors import InputError, PointError, located, unknown
from symred.base.numbers import ROUNDING, Number, Numbers, exact_parts, simplest, to_doubles
from symred.kinematics.batch import Batch, Named, as_numbers, by_name
from symred.kinematics.on_shell import fixed_symbols
from symred.kinematics.rounding import rounding_of
from symred.kinematics.sorting import ZERO_WITHIN, simple_fraction
from symred.topology.dimensions import open_products
from symred.topology.family import FRAME
from symred.topology.invariants import Invariants, check_relation
from symred.topology.model import Topology

_DIGITS = 300  # of the momenta for exact invariants
_AS_GOOD_AS_EXACT = (
    1e-20  # a number that is rounded less is taken for the simplest fraction near it
)


class Grid(NamedTuple):
    """Invariants, masses and constants, broadcast against each other.

    shape: that of the points, as the user's arrays have it.
    named: the mappings. Each value is a number, or has one entry for each point.
    """

    shape: tuple[int, ...]
    named: list[dict[str, Numbers]]


def on_one_grid(**mappings: Named | None) -> Grid:
    """Broadcast the values of the mappings by numpy's rules, and flatten them."""
    named = [by_name(mapping, argument) for argument, mapping in mappings.items()]
    arrays = [{k: as_numbers(value, k) for k, value in mapping.items()} for mapping in named]
    shapes = {k: array.shape for mapping in arrays for k, array in mapping.items() if array.ndim}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"the shapes do not broadcast: {found}") from None
    flat: list[dict[str, Numbers]] = [
        {k: np.broadcast_to(a, shape).ravel() if a.ndim else a for k, a in mapping.items()}
        for mapping in arrays
    ]
    return Grid(shape, flat)


def momenta_for(
    topology: Topology,
    invariants: Mapping[str, Numbers],
    masses: Mapping[str, Numbers],
    *,
    in_doubles: bool = False,
) -> tuple[np.ndarray, dict[str, Numbers]]:
    """Momenta that have the invariants, complex if need be; and the masses to go with them.

    invariants: symbols of the topology, and sums of scalar products where it leaves some open.
    masses: further symbols. The values of both are numbers, or arrays with one entry a point.
    in_doubles: whether exact invariants too get momenta in doubles.

    Momenta in doubles cannot hold the invariants to their last digit. So the masses then include
    the invariants' symbols, and each higher precision moves the momenta onto those.
    """
    if twice := invariants.keys() & masses.keys():
        raise InputError(f"{min(twice)}: give it once")
    given = {name: as_numbers(value, name) for name, value in {**invariants, **masses}.items()}
    for name, array in given.items():
        with located(name):
            if not (finite := np.isfinite(to_doubles(array))).all():
                raise PointError(f"{name} is not finite", np.flatnonzero(~finite).tolist())
    is_rounded = in_doubles or any(
        (rounding_of(a) > _AS_GOOD_AS_EXACT).any() for a in given.values()
    )
    gram, sizes = _gram_matrices(topology, given, is_rounded)
    momenta = _realised(gram, ZERO_WITHIN * ROUNDING * sizes * is_rounded)
    kept = topology.mass_symbols + topology.invariants.symbols * is_rounded
    is_single = not any(array.ndim for array in given.values())
    return momenta[0] if is_single else momenta, {k: v for k, v in given.items() if k in kept}


def products_at(topology: Topology, values: Mapping[str, sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """The external momenta's products, from formulas for the names that `momenta_for` takes."""
    pairs = itertools.product(topology.external_momenta, repeat=2)
    symbols = {_symbol(topology, name): value for name, value in values.items()}
    entries = (entry.xreplace(symbols) for entry in _formulas(topology, tuple(values))[0])
    return {Dot.of(*pair): entry for pair, entry in zip(pairs, entries, strict=True)}


def _gram_matrices(
    topology: Topology, given: Mapping[str, np.ndarray], in_doubles: bool
) -> tuple[np.ndarray, np.ndarray]:
    """(points, E, E), in doubles or exact; and the sizes of each entry's terms."""
    formulas, surplus = _formulas(topology, tuple(given))
    count = math.prod(np.broadcast_shapes(*(array.shape for array in given.values())))
    doubles = {_symbol(topology, k): to_doubles(np.atleast_1d(a)) for k, a in given.items()}
    moduli = {symbol: np.abs(array) for symbol, array in doubles.items()}

    def size(formula: sp.Expr) -> np.ndarray:
        terms = (np.abs(evaluate(term, moduli)) for term in sp.Add.make_args(formula))
        return np.broadcast_to(sum(terms), count)

    with np.errstate(all="ignore"):
        sizes = np.array([size(formula) for formula in formulas], dtype=float).reshape(-1, count)
        if len(bad := np.flatnonzero(~np.isfinite(sizes).all(axis=0))):
            raise PointError("an invariant divides by zero, or doubles overflow", bad.tolist())
        for name, gap in surplus:
            if np.any(np.abs(evaluate(gap, doubles)) > ZERO_WITHIN * ROUNDING * size(gap)):
                raise InputError(f"the invariant {name} contradicts the others")
        if in_doubles:
            entries = [evaluate(formula, doubles) for formula in formulas]
        else:
            field = Exact(any(map(np.iscomplexobj, doubles.values())))
            exact = {_symbol(topology, k): field.array(_simplest(a)) for k, a in given.items()}
            entries = [evaluate(formula, exact, field.convert) for formula in formulas]
    table = np.array([np.broadcast_to(entry, count) for entry in entries])
    legs = len(topology.external_momenta)
    return table.T.reshape(count, legs, legs), sizes.T.reshape(count, legs, legs)


def _simplest(array: np.ndarray) -> np.ndarray:
    def fraction(value: Number, slack: float) -> sp.Expr:
        real, imaginary = (simplest(x, slack * abs(x)) for x in exact_parts(value))
        return sp.Rational(real) + sp.I * sp.Rational(imaginary) if imaginary else real

    array = np.atleast_1d(array)
    return np.asarray(np.frompyfunc(fraction, 2, 1)(array, rounding_of(array)))


def _symbol(topology: Topology, name: str) -> sp.Symbol:
    is_known = name in topology.mass_symbols + topology.invariants.symbols
    return sp.Symbol(name if is_known else f"the value of {name}")


@lru_cache(maxsize=64)
def _formulas(
    topology: Topology, names: tuple[str, ...]
) -> tuple[list[sp.Expr], list[tuple[str, sp.Expr]]]:
    """The Gram matrix's entries in the named values; and what must vanish for a surplus name."""
    known = dict.fromkeys(topology.mass_symbols + topology.invariants.symbols)
    momenta, fixed, surplus = topology.external_momenta, topology.invariants, []
    for name in (name for name in names if name not in known):
        with located(name):
            if not (left := parse_scalar(name, momenta)).has(Dot):
                raise unknown("invariant", name, known)
            relation = check_relation(left, _symbol(topology, name))
        if (gap := sp.expand((left - relation[1]).xreplace(fixed.products))).has(Dot):
            fixed = Invariants((*fixed.relations, relation))
        else:
            surplus.append((name, gap))
    entries = [Dot.of(a, b).xreplace(fixed.products) for a in momenta for b in momenta]
    needed = set().union(*(f.free_symbols for f in (*entries, *(gap for _, gap in surplus))))
    if missing := sorted(map(str, needed - {_symbol(topology, name) for name in names})):
        raise InputError(f"the invariants have no value for {', '.join(missing)}")
    return entries, surplus


def _realised(gram: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Vectors (points, E, 4) with these Gram matrices, whose entries are zero within `noise`."""
    count, legs, _ = gram.shape
    is_exact, every, units = gram.dtype == object, np.arange(count), np.eye(legs, dtype=int)
    trials = np.array([*units, *(a + b for k, a in enumerate(units) for b in units[:k])])
    columns = np.zeros((count, FRAME, legs), gram.dtype)
    weights = np.ones((count, FRAME), gram.dtype)
    for axis in range(min(legs, FRAME + 1)):
        is_noise = ~(np.abs(_rough(gram)) > noise)
        gram = np.where(is_noise, gram * 0, gram)
        if not len(left := every[~is_noise.all(axis=(1, 2))]):
            break
        if axis == FRAME:
            raise PointError("no momenta in four dimensions have these invariants", left.tolist())
        # The largest weight keeps rounding small; a lone momentum keeps small entries apart.
        sizes = np.abs(np.einsum("ti,pij,tj->pt", trials, _rough(gram[left]), trials))
        direction = trials[(sizes / trials.sum(axis=1) ** 3).argmax(axis=1)].astype(gram.dtype)
        column = (gram[left] * direction[:, None]).sum(axis=2)
        weight = (column * direction).sum(axis=1)
        square = column[:, :, None] * column[:, None] / weight[:, None, None]
        columns[left, axis], weights[left, axis], gram[left] = column, weight, gram[left] - square
        noise[left] += 0 if is_exact else ZERO_WITHIN * ROUNDING * np.abs(square)

    # A time-like square, or else an unused one, takes the time axis, so that physical invariants
    # get real momenta.
    is_used = np.asarray(_rough(columns).any(axis=2))
    time = (2 * is_used * (_rough(weights).real > 0) + ~is_used).argmax(axis=1)
    order = np.argsort(np.arange(FRAME) != time[:, None], axis=1, kind="stable")
    columns, weights = columns[every[:, None], order], weights[every[:, None], order]
    weights = np.where(is_used[every[:, None], order], weights * np.array(METRIC), 1)
    if not is_exact:
        return np.asarray((columns / np.emath.sqrt(weights)[..., None]).swapaxes(1, 2))
    precise = _precise()
    columns, weights = (precise.array(_as_public(array)) for array in (columns, weights))
    roots = np.frompyfunc(precise.context.sqrt, 1, 1)(weights)
    return precise.public_array((columns / roots[..., None]).swapaxes(1, 2))


@lru_cache(maxsize=1)
def _precise() -> Mpmath:
    return Mpmath(_DIGITS)


def _as_public(array: np.ndarray) -> np.ndarray:
    def public(value: Number) -> Number:
        return Exact(hasattr(value, "y")).public(value)

    return np.asarray(np.frompyfunc(public, 1, 1)(array))


def _rough(array: np.ndarray) -> np.ndarray:
    """Doubles, also for sympy's Gaussian rationals."""
    if array.dtype != object:
        return array
    values = [complex(z.x, z.y) if hasattr(z, "y") else complex(z) for z in array.flat]
    return np.array(values).reshape(array.shape)


def invariants_at(topology: Topology, batch: Batch) -> dict[str, np.ndarray]:
    """The symbols and open products at each point. Precise ones are fractions if they can be."""
    table, (products, formulas) = batch.kinematics(), _shown(topology, tuple(batch.masses))
    if table.dtype.kind in "fc":
        return _named_values(batch.with_kinematics(table), products, formulas, to_double)
    arithmetic = Mpmath(60)
    precise = batch.with_kinematics(arithmetic.array(table))
    values = _named_values(precise, products, formulas, arithmetic.convert)
    noise = 1e-50 * float(max([1, *(np.abs(v).max() for v in values.values() if np.size(v))]))

    def tidy(value: Number) -> Number:
        if not (parts := simple_fraction(value, noise)):
            return arithmetic.public(value)
        return sp.Rational(parts[0]) + sp.I * sp.Rational(parts[1]) if parts[1] else parts[0]

    return {name: np.frompyfunc(tidy, 1, 1)(array) for name, array in values.items()}


def _named_values(
    batch: Batch,
    products: Mapping[sp.Expr, tuple[int, int]],
    formulas: Mapping[str, sp.Expr],
    number: Callable[[sp.Expr], Number],
) -> dict[str, np.ndarray]:
    gram = (batch.momenta * METRIC) @ batch.momenta.swapaxes(1, 2)
    values = {product: gram[:, a, b] for product, (a, b) in products.items()}
    values |= {sp.Symbol(name): array for name, array in batch.masses.items()}
    found = {name: evaluate(formula, values, number) for name, formula in formulas.items()}
    return {k: x if np.ndim(x) else np.full(len(batch), x) for k, x in found.items()}


@lru_cache(maxsize=64)
def _shown(
    topology: Topology, given: tuple[str, ...]
) -> tuple[dict[sp.Expr, tuple[int, int]], dict[str, sp.Expr]]:
    """Each scalar product's place in the Gram matrix; and by name, the formulas of the open ones,
    of the given symbols, and of those (or their squares) that the invariants then fix."""
    pairs = itertools.combinations_with_replacement(enumerate(topology.external_momenta), 2)
    products = {Dot.of(p, q): (a, b) for (a, p), (b, q) in pairs}
    formulas = {x: x for x in (*open_products(topology).values(), *map(sp.Symbol, given))}
    formulas |= fixed_symbols(topology, given)
    return products, {str(x).replace("**", "^"): f for x, f in formulas.items()}
