"""The record of an IBP table's rules."""

import math
import os
import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.tapes.recorder import PRIME, Recorder, Traced, residue
from symred.algebra.evaluate import evaluate
from symred.algebra.vectors import plain_symbols
from symred.base.errors import InputError, PointError, located
from symred.base.integral import Integral
from symred.base.numbers import to_doubles
from symred.base.progress import progress
from symred.base.tapes import play
from symred.kinematics.batch import Batch
from symred.kinematics.formulas import functions
from symred.kinematics.locus import Locus
from symred.kinematics.on_shell import TOLERANCE
from symred.kinematics.variables import kinematics_of
from symred.masters.records import Record, record_of
from symred.masters.tables import verify
from symred.masters.tables.files import Table, load_table
from symred.masters.tables.rules import (
    STATE_FIXED,
    Reader,
    family_in,
    masters_in,
    rules_for,
    unit_of,
)
from symred.reduction.programs import Amplitude
from symred.topology.dimensions import open_products
from symred.topology.family import FRAME
from symred.topology.model import Topology

TableSource = Table | str | os.PathLike[str] | None


def as_table(table: TableSource) -> Table | None:
    return table if table is None or isinstance(table, Table) else load_table(table)


@dataclass(frozen=True)
class TableRules:
    """A table's rules for a reduction's integrals, at points that give the symbols `given`."""

    table: Table
    reduction: Amplitude
    given: tuple[str, ...]

    @cached_property
    def family(self) -> str:
        return family_in(self.table, self._topology)

    @property
    def name(self) -> str:
        unit = unit_of(self.table, self._topology, self.family)
        return repr(
            (
                self.table.fingerprint,
                self.reduction.name,
                self._topology.invariants,
                self._topology.cuts,
                self.given,
                unit,
            )
        )

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        return tuple(self._symbols.values())

    def check_assumed(self, batch: Batch) -> None:
        """Refuse a point with other values than those that the table has in place of symbols."""
        if not self._reader.assumed:
            return
        tape = functions(self._topology.external_momenta, self.given, self.formulas)
        columns = dict(
            zip(self._symbols, play(tape, to_doubles(batch.kinematics())).T, strict=True)
        )
        eps = np.full(len(batch), np.nan) if batch.eps is None else to_doubles(batch.eps)
        for symbol, actual in (columns | {sp.Symbol("d"): 4 - 2 * eps}).items():
            base, power = symbol.as_base_exp()
            if (value := self._reader.assumed.get(base.name)) is not None:
                wanted = float(value) ** int(power)
                if len(
                    off := np.flatnonzero(~(abs(actual - wanted) <= TOLERANCE * (abs(wanted) or 1)))
                ):
                    raise PointError(f"the table holds only for {base} = {value}", off.tolist())

    def build(self, locus: Locus, eps_order: int | None) -> Record:
        if eps_order is not None:
            return record_of(self, locus)
        topology, reader, recorder = self._topology, self._reader, Recorder()
        rules = rules_for(self.table, self.family, self.reduction.integrals)
        rng = random.Random("table")
        bases = {
            name: rng.randrange(PRIME) for name in (s.as_base_exp()[0].name for s in self._symbols)
        }
        bases |= {name: residue(value) for name, value in reader.assumed.items()}
        point = [
            recorder.input(pow(bases[b.name], int(k), PRIME))
            for b, k in (s.as_base_exp() for s in self._symbols)
        ]
        point.append(recorder.input(rng.randrange(PRIME)))
        value = _quotient_values([point[-1], *point[:-1]])
        outputs = dict.fromkeys(masters_in(rules), recorder.number(0))
        own: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
        for integral, rule in progress(
            list(zip(self.reduction.integrals, rules, strict=True)), "IBP table"
        ):
            target, weight, terms = (
                Integral(integral.indices, (), self.family),
                recorder.input(),
                dict[Integral, Traced](),
            )
            for master, text in rule:
                with located(f"{self.table.path}: the rule for {target}"):
                    terms[master] = value(*reader.coefficient(text, target, master)) + terms.get(
                        master, 0
                    )
            for master, coefficient in terms.items():
                outputs[master] += weight * coefficient
            if target in self.table.rules and all(m.family == self.family for m in terms):
                own[target.indices] = {m.indices: c.value for m, c in terms.items() if c}
        self._verify(own, bases, point[-1].value)
        zero = (0,) * (2 * topology.loops - 1)
        masters = tuple(
            Integral(m.indices, zero, topology.identifier if m.family == self.family else m.family)
            for m in outputs
        )
        return Record(recorder.tape(outputs.values()), tuple(x.value for x in point), masters)

    def _verify(self, rules: verify.Rules, bases: dict[str, int], eps: int) -> None:
        """A symbol that a table lacks may have been a number, so then every rule is tested."""
        topology, reader, found = self._topology, self._reader, {}
        if rules and "d" not in reader.assumed and len(topology.external_momenta) <= FRAME:
            recorder, kinematics = Recorder(), kinematics_of(topology)
            names = {product: sp.Symbol(name) for name, product in open_products(topology).items()}
            formulas = [
                f.xreplace(topology.invariants.products).xreplace(names)
                for f in kinematics.formulas
            ]
            symbols = sorted(set().union(*(f.free_symbols for f in formulas)), key=str)
            values = {s: recorder.input(bases.get(s.name)) for s in symbols}
            point = [*(evaluate(f, values, recorder.number) for f in formulas), recorder.input(eps)]
            masters = sorted(m.indices for m in self.table.masters if m.family == self.family)
            masters = [n for n in masters if len(n) == len(topology.family)]
            found = verify.verdicts(
                kinematics, point, rules if reader.absent else verify.a_few(rules), masters
            )
        if wrong := [Integral(n, (), self.family) for n, holds in found.items() if not holds]:
            lacks = f" It lacks {', '.join(reader.absent)}. {STATE_FIXED}" if reader.absent else ""
            raise InputError(
                f"{self.table.path}: the rule for {wrong[0]} contradicts the topology's own "
                f"identities, so the table is for other propagators, cuts or invariants.{lacks}"
            )
        if (
            reader.guessed
            and reader.restored
            and not {i.indices for i in reader.restored} & set(found)
        ):
            raise InputError(f"{self.table.path}: the table lacks {reader.guessed}. {STATE_FIXED}")

    @property
    def _topology(self) -> Topology:
        return self.reduction.topology

    @cached_property
    def _symbols(self) -> dict[sp.Expr, sp.Expr]:
        """Each symbol that a point fixes, or its square, with its formula."""
        known = {sp.Symbol(name): sp.Symbol(name) for name in self.given}
        solved = self._topology.invariants.given(self.given).values
        symbols = known | {
            s: f for s, f in solved.items() if set(plain_symbols(f)) <= set(self.given)
        }
        symbols |= {sp.Symbol(name): d for name, d in open_products(self._topology).items()}
        return {s: symbols[s] for s in sorted(symbols, key=sp.default_sort_key)}

    @cached_property
    def _reader(self) -> Reader:
        return Reader(self.table, self._topology, self.family, list(self._symbols))


table_rules = lru_cache(maxsize=16)(TableRules)


def _quotient_values(variables: Sequence[Traced]) -> Any:
    """Denominators are factored, so that each factor is computed and watched once."""
    number = variables[0].recorder.number

    @cache
    def monomial(powers: tuple[int, ...]) -> Traced:
        return math.prod((x**k for x, k in zip(variables, powers, strict=True)), start=number(1))

    @cache
    def polynomial(terms: Any) -> Traced:
        return sum((monomial(m) * number(c) for m, c in terms.items()), number(0))

    @cache
    def reciprocal(terms: Any) -> Traced:
        content, factors = terms.factor_list()
        try:
            return math.prod((polynomial(f) ** -k for f, k in factors), start=1 / number(content))
        except ZeroDivisionError:
            raise InputError("division by zero") from None

    return lambda top, bottom: polynomial(top) * reciprocal(bottom)
