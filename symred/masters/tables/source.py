"""The record of an IBP table's rules."""

import os
import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from codegen.tapes.recorder import PRIME, Recorder, Traced, residue
from symred.algebra.evaluate import evaluate
from symred.algebra.vectors import plain_symbols
from symred.base.errors import InputError, PointError
from symred.base.integral import Integral
from symred.base.numbers import to_doubles
from symred.base.progress import progress
from symred.base.tapes import play
from symred.kinematics.batch import Batch
from symred.kinematics.formulas import functions
from symred.kinematics.locus import Locus
from symred.kinematics.on_shell import TOLERANCE
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.members import Indices
from symred.masters.ibp.recording import record_reduction
from symred.masters.ibp.sectors import sector_of
from symred.masters.ibp.solver import shape_of
from symred.masters.records import Record, record_of
from symred.masters.tables import verify
from symred.masters.tables.files import Table, load_table
from symred.masters.tables.lookup import Lookup
from symred.masters.tables.rules import (
    STATE_FIXED,
    Reader,
    check_covered,
    family_in,
    simplest_first,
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
        topology, recorder = self._topology, Recorder()
        point = self._inputs(recorder)
        lookup = Lookup(self._reader, [point[-1], *point[:-1]], self._sign)
        targets = [Integral(i.indices, (), self.family) for i in self.reduction.integrals]
        weights = {target: recorder.input() for target in targets}
        lacking = {t.indices: weights.pop(t) for t in targets if self._has_no_file(t)}
        check_covered(self.table, list(weights))
        for target in progress(weights, "IBP table"):
            lookup.reduced(target)
        self._verify(self._own_rules(lookup, weights), point)
        for n, weight in self._by_identities(lacking, point).items():
            master = Integral(n, (), self.family)
            weights[master] = weight + weights.get(master, 0)
        outputs = lookup.combined(weights)
        found, zero = simplest_first(outputs), (0,) * (2 * topology.loops - 1)
        masters = tuple(
            Integral(m.indices, zero, topology.identifier if m.family == self.family else m.family)
            for m in found
        )
        tape = recorder.tape(outputs[m] for m in found)
        return Record(tape, tuple(x.value for x in point), masters)

    def _inputs(self, recorder: Recorder) -> list[Traced]:
        """The table's symbols and then ε, at the point of `_residues`."""
        powers = (symbol.as_base_exp() for symbol in self._symbols)
        point = [pow(self._residues[base.name], int(k), PRIME) for base, k in powers]
        return [recorder.input(x) for x in (*point, random.Random("eps").randrange(PRIME))]

    @cached_property
    def _residues(self) -> dict[str, int]:
        """A value modulo the prime for each name: random, unless the table assumes one."""
        rng, names = random.Random("table"), (s.as_base_exp()[0].name for s in self._symbols)
        assumed = {name: residue(value) for name, value in self._reader.assumed.items()}
        return {name: rng.randrange(PRIME) for name in names} | assumed

    @cached_property
    def _sign(self) -> int:
        """In Reduze's own files the terms sum to zero; −1 if the identities show that the first
        equals the sum of the others instead."""
        own = (
            target
            for target, rule in self.table.rules.items()
            if rule and all(i.family == self.family for i in (target, *dict(rule)))
        )
        simplest = (
            sorted(own, key=lambda t: sum(map(abs, t.indices)))[:3] if self.table.is_native else []
        )
        point = self._inputs(Recorder())
        lookup = Lookup(self._reader, [point[-1], *point[:-1]], -1)
        verdicts = self._verdicts(self._own_rules(lookup, simplest), point)
        return -1 if verdicts and all(verdicts.values()) else 1

    def _has_no_file(self, integral: Integral) -> bool:
        """Reduze writes none for a sector that vanishes, or that a shift maps to another."""
        sectors = self.table.sectors
        return sectors is not None and (self.family, sector_of(integral.indices)) not in sectors

    def _by_identities(
        self, terms: Mapping[Indices, Traced], point: Sequence[Traced]
    ) -> dict[Indices, Traced]:
        """A sum of integrals that the table lacks, reduced by ourselves."""
        if not terms:
            return {}
        values = dict(zip(self._symbols, point, strict=False))
        number, kinematics = point[0].recorder.number, kinematics_of(self._topology)
        x = [evaluate(formula, values, number) for formula in self._variables]
        solver = verify.solved(kinematics, [*x, point[-1]], list(terms))
        (row,) = record_reduction(solver, [terms], solver.masters)
        return {n: weight for n, weight in zip(solver.masters, row, strict=True) if weight}

    def _own_rules(self, lookup: Lookup, targets: Iterable[Integral]) -> verify.Rules:
        """The rules for those of the targets whose masters are all in our family, as residues."""
        rules = {t: lookup.reduced(t) for t in targets if t in self.table.rules}
        return {
            target.indices: {m.indices: c.value for m, c in terms.items() if c}
            for target, terms in rules.items()
            if all(m.family == self.family for m in terms)
        }

    @cached_property
    def _variables(self) -> list[sp.Expr]:
        """Those of the family's kinematics, in the symbols of a table."""
        topology = self._topology
        names = {product: sp.Symbol(name) for name, product in open_products(topology).items()}
        formulas = kinematics_of(topology).formulas
        return [f.xreplace(topology.invariants.products).xreplace(names) for f in formulas]

    def _verdicts(self, rules: verify.Rules, point: Sequence[Traced]) -> dict[Indices, bool]:
        """Whether each rule agrees with the family's identities, where that can be told."""
        topology, recorder = self._topology, Recorder()
        if not rules or "d" in self._reader.assumed or len(topology.external_momenta) > FRAME:
            return {}
        symbols = sorted(set().union(*(f.free_symbols for f in self._variables)), key=str)
        values = {s: recorder.input(self._residues.get(s.name)) for s in symbols}
        x = [evaluate(formula, values, recorder.number) for formula in self._variables]
        masters = sorted(m.indices for m in self.table.masters if m.family == self.family)
        masters = [n for n in masters if len(n) == len(topology.family)]
        if self.table.is_native:  # its leftovers can have many dots and numerators
            masters = [n for n in masters if sum(shape_of(n)[1:]) <= 2]
        eps = recorder.input(point[-1].value)
        return verify.verdicts(kinematics_of(topology), [*x, eps], rules, masters)

    def _verify(self, rules: verify.Rules, point: Sequence[Traced]) -> None:
        """A symbol that a table lacks may have been a number, so then every rule is tested."""
        reader = self._reader
        found = self._verdicts(rules if reader.absent else verify.a_few(rules), point)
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
