"""Whole amplitudes: sums of terms that bring their own denominators."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Unpack

from symred.algebra.foreign import Source, source_of
from symred.amplitudes.context import Context
from symred.amplitudes.display import described
from symred.amplitudes.families import Diagram, Place, crossed_family
from symred.amplitudes.reader import MAX_CHARACTERS, Label
from symred.base.errors import InputError, LimitError, located, unknown
from symred.base.files import read_text
from symred.base.memory import memory
from symred.base.numbers import Numbers
from symred.kinematics.batch import Masses, Named, by_name
from symred.masters.coefficients import MasterCoefficients
from symred.masters.results import check_eps, of_masters
from symred.reduction.expression import PRODUCTS
from symred.sums.mapped import AtPoints, Mapped
from symred.sums.sample import Sample
from symred.sums.total import integrate_sum
from symred.topology.kira_config import families_named_in
from symred.topology.model import Topology, check_momenta
from symred.topology.toml_file import parse_relations
from symred.values.estimate import DOUBLES_HOLD
from symred.values.request import IntegrateOptions, Request
from symred.values.series import Series, from_tables


def read_amplitude(
    text: str | os.PathLike[str],
    loop_momenta: Sequence[str],
    external_momenta: Sequence[str],
    products: Literal["4", "D"] | None = None,
    invariants: Mapping[str, str | int] | None = None,
    *,
    families: str | os.PathLike[str] | Iterable[Topology] = (),
    vectors: Sequence[str] = (),
    expressions: str | Sequence[str] | None = None,
) -> "Amplitude":
    """A sum of one- or two-loop terms with their denominators, sorted into families.

    >>> amplitude = read_amplitude("k.p / k^2 / ((k + p)^2 - m^2)", ["k"], ["p"], "D", {"p^2": "s"})

    text: in our, FORM's or FeynCalc's notation, or a `Path` to such text.
    loop_momenta, external_momenta: their names. The external ones must be independent.
    products: whether a product of two loop momenta in a numerator is "4"- or "D"-dimensional.
    invariants: the values of external scalar products, as in a topology's file.
    families: a Kira or Reduze folder, or topologies, whose names label integrals in the text.
    vectors: the names of further vectors. Those that stand in a scalar product are found without.
    expressions: which to add up, if FORM printed several: names, with * and ? as in a shell.
    """
    if isinstance(text, os.PathLike):
        with located(text):
            text = read_text(Path(text), MAX_CHARACTERS)
    elif isinstance(text, str) and _names_a_file(
        text, [*loop_momenta, *external_momenta, *vectors]
    ):
        raise InputError(f"{text} looks like the name of a file: give it as a pathlib.Path")
    lists = loop_momenta, external_momenta, vectors
    if not isinstance(text, str) or any(isinstance(names, str) for names in lists):
        raise InputError('give the amplitude as text, and momenta as lists such as ["k", "l"]')
    if len(text) > MAX_CHARACTERS:
        raise LimitError(f"the amplitude is longer than {MAX_CHARACTERS} characters")
    if products not in (None, *PRODUCTS):
        raise unknown("choice for products", products, PRODUCTS)
    loops, externals = tuple(loop_momenta), tuple(external_momenta)
    check_momenta(loops, externals)
    labelled = (
        families_named_in(text, Path(families))
        if isinstance(families, str | os.PathLike)
        else list(families)
    )
    for family in labelled:
        if (family.loop_momenta, family.external_momenta) != (loops, externals) or family.cuts:
            raise InputError(
                f"the family {family.name} has cuts, or other momenta than the amplitude"
            )
    relations = {
        k: x if isinstance(x, int) else str(x) for k, x in by_name(invariants, "invariants").items()
    }
    is_inherited = invariants is None and labelled
    declared = (
        labelled[0].invariants if is_inherited else parse_relations(relations, loops, externals)
    )
    context = Context(loops, externals, declared, {family.name: family for family in labelled})
    with located("amplitude"):
        source = source_of(text, [expressions] if isinstance(expressions, str) else expressions)
    return Amplitude(Mapped(source, context, products, vectors))


def _names_a_file(text: str, vectors: Sequence[str]) -> bool:
    """As an amplitude, such a word would be a scaleless term, and vanish."""
    word = re.fullmatch(r"[\w/~.-]*?(?:\.([A-Za-z]\w*))?", text) if len(text) < 1000 else None
    return bool(word and (word[1] not in (None, *vectors) or os.path.isfile(text)))


class Amplitude:
    """What `symred.read_amplitude` gives. Printing it shows which terms went to which family."""

    def __init__(self, mapped: Mapped, label: Label | None = None) -> None:
        self._mapped, self._label = mapped, label

    def __reduce__(self) -> tuple[object, ...]:
        mapped = self._mapped
        return _unpickled, (
            mapped.source,
            mapped.context,
            mapped.products,
            mapped.read.vectors,
            self._label,
        )

    @property
    def families(self) -> tuple[Topology, ...]:
        """The topologies that the terms were shifted onto, with each line's highest power. One
        stands for all its crossings."""
        return tuple(dict.fromkeys(place.family for place in self._places().values() if place))

    @property
    def terms(self) -> dict[Label, "Amplitude"]:
        """The amplitudes that this one is the sum of: FORM's expressions by name; or, numbered from
        0, the entries of a list, or else the groups of terms that have the same propagators."""
        labels = [*self._mapped.read.sums, *(diagram.label for diagram in self._mapped.diagrams)]
        chosen = (k for k in labels if k != "" and self._label in (None, k))
        return {label: Amplitude(self._mapped, label) for label in chosen}

    def integrate(
        self,
        momenta: Numbers | Named,
        masses: Masses = None,
        eps_order: int = 0,
        *,
        digits: int | None = None,
        vectors: Named | None = None,
        constants: Named | None = None,
        **options: Unpack[IntegrateOptions],
    ) -> Series:
        """The sum as a Laurent series. Its digits are those of the sum, however much terms cancel.

        momenta, masses, eps_order, digits, vectors, constants, options: as for `symred.integrate`.
        """
        request, loops = Request.of(eps_order, digits, options), len(self._mapped.context.loops)
        if request.table or request.values is not None or request.write_values:
            raise InputError("table, values and write_values need a topology of your own")
        whole = self._at(momenta, masses, vectors, constants, request.aim(loops) <= DOUBLES_HOLD)
        tables = integrate_sum(replace(whole, dimension=request.dimension), loops, request)
        return from_tables(*tables, request.eps_order, whole.sample.shape, loops)

    def masters(
        self,
        momenta: Numbers | Named,
        masses: Masses = None,
        eps_order: int | None = None,
        *,
        eps: Numbers = None,
        digits: int | None = None,
        vectors: Named | None = None,
        constants: Named | None = None,
    ) -> dict[Topology, MasterCoefficients]:
        """The coefficients of the masters of each family and crossing. The amplitude is their sum,
        each times the integral of its topology with the master's indices as powers.

        eps_order, eps, digits: as for `Kernel.masters`; by default a series through ε⁰.
        momenta, masses, vectors, constants: as for `integrate`.
        """
        eps_order = 0 if eps is None and eps_order is None else eps_order
        check_eps("eliminate", eps, eps_order)
        whole = self._at(momenta, masses, vectors, constants, (digits or 0) <= DOUBLES_HOLD)
        return {
            crossed_family(part.family, part.crossing): of_masters(
                amplitude,
                replace(batch, shape=whole.sample.shape),
                eps_order=eps_order,
                digits=digits,
            )
            for part, amplitude, batch, _ in whole.prepared(bool(whole.can_cross().all()), eps)
        }

    def __repr__(self) -> str:
        return described(self._places(), self._mapped.context)

    def _places(self) -> dict[Diagram, Place | None]:
        places, diagrams = self._mapped.places(True), self._mapped.diagrams
        return {d: places.get(d) for d in diagrams if self._label in (None, d.label)}

    def _at(
        self,
        momenta: Numbers | Named,
        masses: Masses,
        vectors: Named | None,
        constants: Named | None,
        may_round: bool,
    ) -> AtPoints:
        mapped = self._mapped
        sample = Sample.of(len(mapped.context.externals), momenta, masses, vectors, constants)
        if further := sample.vectors.keys() - set(mapped.read.vectors):
            self._mapped = mapped.with_vectors(frozenset(further))
        return AtPoints(self._mapped, self._label, sample, may_round)


def outline_of(amplitude: Amplitude) -> Topology:
    """All members of its families side by side. That is no family, but has the names that a point
    must give values for."""
    context = amplitude._mapped.context  # noqa: SLF001
    members = tuple(member for family in amplitude.families for member in family.family)
    return Topology("amplitude", context.loops, context.externals, members, context.invariants)


def _unpickled(
    source: Source,
    context: Context,
    products: Literal["4", "D"] | None,
    vectors: tuple[str, ...],
    label: Label | None,
) -> Amplitude:
    """A worker gets the amplitude with every chunk of points, but reads it once."""
    key = "amplitude", source, repr(context), products, vectors
    mapped = memory.recall(key, lambda: Mapped(source, context, products, vectors), Mapped.size)
    return Amplitude(mapped, label)
