"""Whole amplitudes: sums of terms that bring their own denominators."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal, Unpack

import sympy as sp

from symred.algebra.polynomial import MAX_CHARACTERS
from symred.amplitudes.families import Diagram, Part, sorted_into_families
from symred.amplitudes.reader import Context, read
from symred.base.errors import InputError, located, unknown
from symred.base.files import read_text
from symred.base.numbers import Numbers
from symred.face.written import Written
from symred.kinematics.batch import Masses, Named, by_name
from symred.kinematics.points import Points
from symred.reduction.direct import Direct
from symred.reduction.expression import PRODUCTS
from symred.topology.invariants import Invariants
from symred.topology.kira_config import families_named_in
from symred.topology.model import Topology, check_momenta
from symred.topology.toml_file import parse_relations
from symred.values.request import IntegrateOptions, Request
from symred.values.series import Series
from symred.values.sums import integrate_sum

_SHOWN_DIAGRAMS = 12  # of each family


def read_amplitude(
    text: str | os.PathLike[str],
    loop_momenta: Sequence[str],
    external_momenta: Sequence[str],
    products: Literal["4", "D"] | None = None,
    invariants: Mapping[str, str | int] | None = None,
    *,
    families: str | os.PathLike[str] | Iterable[Topology] = (),
    vectors: Sequence[str] = (),
) -> "Amplitude":
    """A sum of one- or two-loop terms with their denominators, sorted into families.

    >>> amplitude = read_amplitude("k.p / k^2 / ((k + p)^2 - m^2)", ["k"], ["p"], "D", {"p^2": "s"})

    text: in our, FORM's or FeynCalc's notation, or a `Path` to such text.
    loop_momenta, external_momenta: their names. The external ones must be independent.
    products: whether a product of two loop momenta in a numerator is "4"- or "D"-dimensional.
    invariants: the values of external scalar products, as in a topology's file.
    families: a Kira or Reduze folder, or topologies, whose names label integrals in the text.
    vectors: the names of further vectors. Those that stand in a scalar product are found without.
    """
    if isinstance(text, os.PathLike):
        text = read_text(Path(text), MAX_CHARACTERS)
    lists = loop_momenta, external_momenta, vectors
    if not isinstance(text, str) or any(isinstance(names, str) for names in lists):
        raise InputError('give the amplitude as text, and momenta as lists such as ["k", "l"]')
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
    if invariants is None and labelled:
        declared = labelled[0].invariants
    else:
        declared = parse_relations(
            {
                k: x if isinstance(x, int) else str(x)
                for k, x in by_name(invariants, "invariants").items()
            },
            loops,
            externals,
        )
    context = Context(
        loops, externals, declared.products, {family.name: family for family in labelled}
    )
    return Amplitude(text, context, declared, products, tuple(vectors))


class Amplitude:
    """What `symred.read_amplitude` gives. Printing it shows which terms went to which family."""

    def __init__(
        self,
        text: str,
        context: Context,
        invariants: Invariants,
        products: Literal["4", "D"] | None,
        vectors: tuple[str, ...],
    ) -> None:
        self._text, self._context, self._invariants, self._products = (
            text,
            context,
            invariants,
            products,
        )
        self._read(vectors)

    @property
    def families(self) -> tuple[Topology, ...]:
        """The topologies that the terms were shifted onto, with each line's highest power."""
        return tuple(part.topology for part in self._parts)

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
        request, vectors = Request.of(eps_order, digits, options), by_name(vectors, "vectors")
        if request.table or request.values is not None or request.write_values:
            raise InputError("table, values and write_values need a topology of your own")
        if further := vectors.keys() - set(self._vectors):  # they may have been taken for indices
            self._read((*self._vectors, *sorted(further)))
        if missing := [
            w
            for part in self._parts
            for w in self._vectors
            if w in part.numerator.vectors - vectors.keys()
        ]:
            raise InputError(f"the amplitude holds the vector {missing[0]}, which vectors= lacks")
        parts = [
            self._at(
                part, momenta, by_name(masses, "masses"), vectors, by_name(constants, "constants")
            )
            for part in self._parts
        ]
        return integrate_sum(parts, len(self._context.loops), request)

    def __repr__(self) -> str:
        lines = []
        for part in self._parts:
            lines += [
                f"{part.topology.name}:",
                *repr(part.topology).splitlines()[1 : 1 + len(part.topology.family)],
            ]
            for diagram, shift in part.diagrams[:_SHOWN_DIAGRAMS]:
                moves = (
                    f"{k} → {self._momentum(image)}"
                    for k, image in zip(self._context.loops, shift.loops, strict=True)
                )
                lines.append(f"  takes {self._described(diagram)}, with {', '.join(moves)}")
            lines += [f"  and {len(part.diagrams) - _SHOWN_DIAGRAMS} more"] * (
                len(part.diagrams) > _SHOWN_DIAGRAMS
            )
        lines += [
            f"scaleless: {self._described(diagram)}"
            for diagram in self._scaleless[:_SHOWN_DIAGRAMS]
        ]
        return "\n".join(lines) or "0"

    def _read(self, vectors: tuple[str, ...]) -> None:
        with located("amplitude"):
            found = read(self._text, self._context, vectors)
            self._parts, self._scaleless = sorted_into_families(
                found, self._context, self._invariants
            )
        self._vectors = found.vectors

    def _at(
        self, part: Part, momenta: Numbers | Named, masses: Named, vectors: Named, constants: Named
    ) -> tuple[Direct, Points]:
        """A symbol that a family does not know is a constant to it."""
        topology = part.topology
        known, given = (
            {*topology.mass_symbols, *topology.invariants.symbols},
            {**masses, **constants},
        )
        if isinstance(momenta, Mapping):
            momenta = by_name(momenta, "invariants")
            given |= {k: x for k, x in momenta.items() if k.isidentifier() and k not in known}
            momenta = {k: x for k, x in momenta.items() if k in known or not k.isidentifier()}
        constants = {k: x for k, x in given.items() if k not in known}
        used = {k: w for k, w in vectors.items() if k in part.numerator.vectors}
        written = Written(part.numerator, self._products, used, constants)
        amplitude, batch = written.prepared(
            topology, momenta, {k: x for k, x in given.items() if k in known}
        )
        return amplitude, Points(topology, batch, amplitude.compiled)

    def _momentum(self, weights: Sequence[object]) -> str:
        names = (*self._context.loops, *self._context.externals)
        return str(sum(sp.Rational(w) * sp.Symbol(p) for p, w in zip(names, weights, strict=True)))

    def _described(self, diagram: Diagram) -> str:
        masses = (f" - ({line.mass_squared})" * (line.mass_squared != 0) for line in diagram.lines)
        factors = (
            f"[({self._momentum(line.momentum)})^2{mass}]" + f"^{power}" * (power > 1)
            for line, mass, power in zip(diagram.lines, masses, diagram.powers, strict=True)
        )
        return f"{len(diagram.numerator)} term(s) over {' '.join(factors) or 1}".replace("**", "^")
