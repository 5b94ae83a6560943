"""Match a table to a topology, and read the rules that a kernel needs."""

from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction

import numpy as np
import sympy as sp
from sympy.polys.rings import PolyElement

from symred.algebra.symbols import EPS, Variable
from symred.algebra.vectors import Dot
from symred.base.errors import InputError, unknown
from symred.base.integral import Integral
from symred.masters.tables.files import Table
from symred.masters.tables.rational import Quotient, parse_quotient
from symred.topology.dimensions import Dimensions, mass_dimensions, open_products
from symred.topology.kira_config import declared_dimension, read_kira_folder
from symred.topology.kira_names import kira_names
from symred.topology.model import Topology

STATE_FIXED = (
    "If symbols or d were replaced by numbers, state them: load_table(path, fixed={'m': 3}), "
    "or --table-fixed m=3"
)


def family_in(table: Table, topology: Topology) -> str:
    """The topology's name in the table, once the table is seen to be for it."""
    names = {integral.family for integral in table.rules or table.masters}
    name = table.family or next(
        (n for n in (topology.name, topology.identifier) if n in names), None
    )
    if name is None:
        raise InputError(
            f"{table.path}: the table is for {', '.join(sorted(names))}, not {topology.name}; "
            "if that is the same family, name it with load_table(path, family=…)"
        )
    theirs = read_kira_folder(table.config, name) if table.config else topology
    if _signature(theirs) != _signature(topology):
        raise InputError(
            f"{table.path}: the family in {table.config} has other propagators or invariants"
        )
    if set(theirs.cuts) != set(topology.cuts):
        raise InputError(
            f"{table.path}: the family in {table.config} has other cut_propagators than the "
            "topology, and cuts set whole sectors to zero"
        )
    return name


def _signature(topology: Topology) -> list[sp.Expr]:
    """The family and the invariants, whatever the momenta are called."""
    names = topology.loop_momenta + topology.external_momenta
    pairs = [(i, j) for i in range(len(names)) for j in range(i + 1)]
    neutral = {Dot.of(names[i], names[j]): Variable(f"{i}.{j}") for i, j in pairs}
    formulas = [member.expression for member in topology.family] + list(neutral)
    named = {product: sp.Symbol(name) for name, product in open_products(topology).items()}
    fixed = topology.invariants.products
    return [sp.expand(f.xreplace(fixed).xreplace(named).xreplace(neutral)) for f in formulas]


def unit_of(table: Table, topology: Topology, family: str) -> str | None:
    """The symbol that is declared to be one in the table."""
    source = read_kira_folder(table.config, family) if table.config else topology
    return source.invariants.unit or topology.invariants.unit


def check_covered(table: Table, targets: Sequence[Integral]) -> None:
    if missing := [t for t in targets if t not in table.rules and t not in table.masters]:
        listed = ", ".join(map(str, missing[:20])) + (", …" if len(missing) > 20 else "")
        raise InputError(
            f"{table.path}: {len(missing)} integrals have no rule and are not masters: {listed}. "
            "If they are masters, put Kira's file `masters` beside the table"
        )


def simplest_first(found: Iterable[Integral]) -> list[Integral]:
    return sorted(found, key=lambda m: (m.family, sum(n > 0 for n in m.indices), m.indices[::-1]))


def _dimension_name(table: Table, symbols: Collection[str]) -> str:
    """What the job calls it, or else the usual name that the table holds and the topology lacks."""
    declared = table.config and declared_dimension(table.config)
    usual = (name for name in ("d", "dim", "dimS") if name in table.symbols - set(symbols))
    if (name := declared if declared in table.symbols else next(usual, "d")) in symbols:
        raise InputError(f"{name} is the dimension in a table; rename the topology's symbol {name}")
    return str(name)


class Reader:
    """Coefficients as polynomials in ε and the parameters, with a scale that was a number restored.

    `assumed` holds the values that the coefficients are good for, by name. `guessed` names a scale
    that is restored though nothing says it was one: the identities must prove that.
    """

    def __init__(
        self, table: Table, topology: Topology, family: str, symbols: Sequence[sp.Expr]
    ) -> None:
        """Each of the `symbols` is a name or its square."""
        bases, self._powers = zip((EPS, 1), *(s.as_base_exp() for s in symbols), strict=True)
        self.table, self._names = table, [base.name for base in bases[1:]]
        if "d" in self._names:
            raise InputError("d is the dimension in a table; rename the topology's symbol d")
        parameters = [Variable(f"parameter{k}") for k in range(len(symbols))]
        self._ring = sp.polys.rings.PolyRing([EPS, *parameters], sp.QQ)
        values = dict(zip(self._names, self._ring.gens[1:], strict=True))
        values["d"] = 4 - 2 * self._ring.gens[0]
        spelt = kira_names(self._names) | {"d": _dimension_name(table, self._names)}
        self.assumed = dict(table.fixed)
        for name in self.assumed.keys() - values.keys():
            raise unknown("fixed symbol", name, values)
        if unit := unit_of(table, topology, family):
            self.assumed.setdefault(unit, Fraction(1))
        self.absent = [
            n for n in values if n not in self.assumed and not {n, spelt.get(n)} & table.symbols
        ]
        self._choose_scale(mass_dimensions(topology), unit)
        self._members = {family: self._dimensions.members} if self._dimensions else {}
        numbers = self.assumed | dict([self._scale] if self._scale else [])
        values |= {n: self._ring(sp.Rational(x)) for n, x in numbers.items() if n in values}
        self._values = {other: values[name] for name, other in spelt.items()} | values
        self.restored: set[Integral] = set()

    def _choose_scale(self, dimensions: Dimensions | None, unit: str | None) -> None:
        """Dimensions bring back one symbol that was a number, but no more than one."""
        self._dimensions, self.guessed = dimensions, None
        self._scale: tuple[str, Fraction] | None = None
        if not dimensions:
            if unit and unit not in dict(self.table.fixed):
                raise InputError(f"{unit} is set to one, but the family is not homogeneous")
            return
        scales = [n for n, x in self.assumed.items() if x and dimensions.symbols.get(n)]
        absent = [n for n in self.absent if dimensions.symbols.get(n)]
        if len(scales) > 1:
            self._dimensions = None
        elif scales:
            self._scale = scales[0], self.assumed.pop(scales[0])
        elif len(absent) == 1:
            self._scale, self.guessed = (absent[0], Fraction(1)), absent[0]

    def coefficient(self, text: str, target: Integral, master: Integral) -> Quotient:
        quotient = parse_quotient(text, self._ring, self._values)
        if quotient[0] and self._dimensions:
            whole = self._homogeneous(*quotient, self._dimension(target) - self._dimension(master))
            self.restored |= {target} if whole != quotient else set()
            quotient = whole
        return self._in_parameters(quotient[0]), self._in_parameters(quotient[1])

    def _dimension(self, integral: Integral) -> sp.Rational:
        if integral.family not in self._members:
            other = self.table.config and mass_dimensions(
                read_kira_folder(self.table.config, integral.family)
            )
            self._members[integral.family] = (
                other.members if other else (2,) * len(integral.indices)
            )
        members = self._members[integral.family]
        if len(members) != len(integral.indices):
            raise InputError(f"{integral} does not have the family's {len(members)} indices")
        return -sum(n * d for n, d in zip(integral.indices, members, strict=True))

    def _homogeneous(
        self, top: PolyElement, bottom: PolyElement, dimension: sp.Rational
    ) -> Quotient:
        assert self._dimensions
        weights = [0, *(float(self._dimensions.symbols[name]) for name in self._names)]
        degrees = [np.array(list(part)) @ weights for part in (top, bottom)]
        level = max(degrees[0].max() - float(dimension), degrees[1].max())
        gaps = [level + float(dimension) - degrees[0], level - degrees[1]]
        if not any(gap.any() for gap in gaps):
            return top, bottom
        name, value = self._scale or ("", Fraction(1))
        column = 1 + self._names.index(name) if name in self._names else 0
        if weights[column] <= 0 or any((gap / weights[column] % 1).any() for gap in gaps):
            raise InputError(f"a coefficient has the wrong mass dimension. {STATE_FIXED}")
        first, second = (
            self._ring(
                {
                    (*m[:column], k, *m[column + 1 :]): c / sp.QQ(*value.as_integer_ratio()) ** k
                    for (m, c), k in zip(
                        part.items(), (gap / weights[column]).astype(int).tolist(), strict=True
                    )
                }
            )
            for part, gap in zip((top, bottom), gaps, strict=True)
        )
        return first, second

    def _in_parameters(self, polynomial: PolyElement) -> PolyElement:
        if max(self._powers) == 1 or not polynomial:
            return polynomial
        exponents, rest = np.divmod(np.array(list(polynomial)), np.array(self._powers, dtype=int))
        if rest.any():
            name = self._names[np.flatnonzero(rest.any(axis=0))[0] - 1]
            raise InputError(f"the invariants fix only {name}^2; give {name} in masses")
        return self._ring(
            dict(zip(map(tuple, exponents.tolist()), polynomial.values(), strict=True))
        )
