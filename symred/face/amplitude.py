"""Whole amplitudes: sums of terms that bring their own denominators."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, Unpack

import sympy as sp

from symred.algebra.foreign import Source, source_of
from symred.algebra.vectors import plain_symbols
from symred.amplitudes.context import Context, context_of
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.display import described
from symred.amplitudes.dropped import warning_about
from symred.amplitudes.families import Place, crossed_family
from symred.amplitudes.labelled import Families, with_families
from symred.amplitudes.reader import MAX_CHARACTERS, Label
from symred.base.errors import InputError, LimitError, located, unknown, warn
from symred.base.files import read_text
from symred.base.memory import memory
from symred.base.numbers import Number, Numbers
from symred.expansions.components import paths_with_components
from symred.expansions.result import Expansion
from symred.expansions.terms import terms_of_amplitude
from symred.export.files import LANGUAGES, write_library
from symred.export.names import checked_name
from symred.export.series.amplitude import Inputs, sum_library
from symred.face.expand import DEFAULT_DIGITS, checked, expansion_of, read_values
from symred.kinematics.batch import Masses, Named, by_name
from symred.masters.coefficients import MasterCoefficients
from symred.masters.results import check_eps, of_masters
from symred.reduction.expression import PRODUCTS
from symred.sums.at_points import AtPoints
from symred.sums.mapped import Mapped
from symred.sums.sample import Sample
from symred.sums.total import integrate_sum
from symred.sums.ultraviolet import ultraviolet_pole
from symred.topology.family import square_member
from symred.topology.model import Topology, check_momenta, check_names_of_momenta
from symred.values.estimate import DOUBLES_HOLD, Goal
from symred.values.request import IntegrateOptions, Request
from symred.values.series import Series, from_tables


def read_amplitude(
    text: str | os.PathLike[str],
    loop_momenta: Sequence[str],
    external_momenta: Sequence[str],
    products: Literal["4", "D"] | None = None,
    invariants: Mapping[str, str | int] | None = None,
    *,
    families: Families = (),
    vectors: Sequence[str] = (),
    expressions: str | Sequence[str] | None = None,
    pave_factor: str | int | None = None,
) -> "Amplitude":
    """A sum of one- or two-loop terms with their denominators, sorted into families.

    >>> amplitude = read_amplitude("k.p / k^2 / ((k + p)^2 - m^2)", ["k"], ["p"], "D", {"p^2": "s"})

    text: in our, FORM's or FeynCalc's notation, or a `Path` to such text.
    loop_momenta, external_momenta: their names. The external ones must be independent. With no
        loop momenta, the text is a tree or a constant, and nothing is integrated.
    products: whether a product of two loop momenta in a numerator is "4"- or "D"-dimensional.
    invariants: the values of external scalar products, as in a topology's file; and of momenta that
        are sums of the others, as in {"p4": "-p1 - p2 - p3", "p4^2": 0}.
    families: those whose names label integrals in the text: topologies, a Kira or Reduze folder, or
        FeynCalc's FCTopology as text or in a file.
    vectors: the names of further vectors. Those that stand in a scalar product are found without.
    expressions: which to add up, if FORM printed several: names, with * and ? as in a shell.
    pave_factor: needed if the text has A0, B0, C0, D0 or PaVe. Each then stands for this factor
        times the function of `symred.pave`. It is text, such as "1" or "1/(I Pi^2)".

    A term in which a loop momentum has no propagator is zero, and gives a warning. A text that has
    only such terms is refused.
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
    (check_momenta if loops else check_names_of_momenta)(loops, externals)
    table = {
        k: x if isinstance(x, int) else str(x) for k, x in by_name(invariants, "invariants").items()
    }
    context = context_of(loops, externals, table)
    if clash := context.dependent.keys() & set(vectors):
        raise InputError(f"vectors: {min(clash)} is a sum of the amplitude's momenta")
    inherits = invariants is None or bool(context.dependent and not context.invariants.relations)
    context = with_families(context, families, text, inherits)
    if pave_factor is not None:
        if len(loops) != 1 or not isinstance(pave_factor, str | int):
            raise InputError('pave_factor is for one loop, and is text such as "1"')
        context = context._replace(pave_factor=str(pave_factor))
    with located("amplitude"):
        source = source_of(text, [expressions] if isinstance(expressions, str) else expressions)
    mapped = Mapped(source, context, products, vectors)
    if warning := warning_about(mapped.diagrams, mapped.read, context):
        warn(warning)
    return Amplitude(mapped)


def _names_a_file(text: str, vectors: Sequence[str]) -> bool:
    """As an amplitude, such a word would get a refusal that does not name the slip."""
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
        if self._mapped.context.is_tree:
            return ()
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
        ultraviolet: bool = False,
        **options: Unpack[IntegrateOptions],
    ) -> Series:
        """The sum as a Laurent series. Its digits are those of the sum, however much terms cancel.

        momenta, masses, eps_order, digits, options: as for `symred.integrate`, but without the
            options `table`, `values` and `write_values`.
        vectors, constants: likewise, but they may have further axes in front of the points', as for
            helicities. The result then has those too, and the integrals are computed once.
        ultraviolet: give only the ultraviolet pole of a one-loop amplitude, with zero for every
            other order. The poles of the whole series less this one are infrared.
        """
        request, loops = Request.of(eps_order, digits, options), len(self._mapped.context.loops)
        if request.table or request.values is not None or request.write_values:
            raise InputError("table, values and write_values need a topology of your own")
        if request.dimension != 4 and self._mapped.functions(self._label):
            raise InputError("one-loop functions such as B0 are those of dimension=4")
        whole = self._at(momenta, masses, vectors, constants, request.aim(loops) <= DOUBLES_HOLD)
        whole = replace(whole, dimension=request.dimension)
        if ultraviolet:
            tables = ultraviolet_pole(whole, request)
        else:
            tables = integrate_sum(whole, loops, request)
        if self._mapped.context.is_tree:  # its loop has added two orders, which vanish
            first = min(2, tables[0].shape[1] - 1)
            tables, loops = (tables[0][:, first:], tables[1][:, first:]), 0
        return from_tables(*tables, request.eps_order, whole.sample.shape, loops)

    def expand(
        self,
        point: Named,
        order: Number = 0,
        eps_order: int = 0,
        *,
        digits: int = DEFAULT_DIGITS,
        momenta: Numbers = None,
        masses: Masses = None,
        vectors: Named | None = None,
        constants: Named | None = None,
        **options: Unpack[IntegrateOptions],
    ) -> Expansion:
        """The sum's asymptotic expansion in powers and logarithms of x, as x → 0 from above.

        >>> terms = amplitude.expand({"t": "-x", "m": 1}, order=2)
        >>> limit = terms[0, 0]

        point: the invariants, each a number or a rational function of x as text. It may also hold
            the `masses` and the `constants`, which are given in the same way.
        order, eps_order, digits, momenta, vectors, options: as for `symred.expand`.
        """
        context, request = self._mapped.context, Request.of(eps_order, digits, checked(options))
        if request.dimension != 4 and self._mapped.functions(self._label):
            raise InputError("one-loop functions such as B0 are those of dimension=4")
        values = read_values(point, masses, constants)
        paths = paths_with_components(
            values, momenta, vectors, context.externals, context.invariants
        )
        # At any numbers, this learns the vectors' names and refuses those that are missing.
        any_vectors = dict.fromkeys(paths[0].vectors, (1, 0, 0, 0))
        self._at(dict.fromkeys(values, 1), None, any_vectors, None, False)
        terms = partial(terms_of_amplitude, self._mapped, self._label)
        loops = 0 if context.is_tree else len(context.loops)
        return expansion_of(terms, paths, loops, order, request)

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
        if self._mapped.context.is_tree:
            raise InputError("an amplitude without loop momenta has no masters")
        if self._mapped.functions(self._label):
            raise InputError("masters needs propagators, and the text has one-loop functions")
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

    def write(
        self,
        folder: str | os.PathLike[str],
        language: str = "c",
        *,
        name: str = "amplitude",
        momenta: Numbers = None,
        masses: Masses = None,
        vectors: Named | None = None,
        constants: Named | None = None,
        digits: int = 8,
        eps_order: int = 0,
        anchors: str | os.PathLike[str] | None = None,
    ) -> list[Path]:
        """Write the sum as source that needs no symred, and return the files.

        folder: where they go; it is made if need be.
        language: "c" or "fortran".
        name: the prefix of the files and symbols, and the name of the module.
        momenta, masses: sample points. The code then knows their zero masses, equal masses and legs
            on shell. Two loops, and linear or cut lines, need them: their walks start there.
        vectors, constants: only their names count. The code takes these, the masses, and all
            further names in the text, alphabetically with capitals first; its header lists them.
        digits, eps_order: those that the sum must have, 11 at most; and its last power of ε.
        anchors: for those, a file of anchors to read and add to.
        """
        if language not in LANGUAGES[1:]:
            raise unknown("language", language, LANGUAGES[1:])
        name, legs = checked_name(name), len(self._mapped.context.externals)
        if isinstance(momenta, Mapping):
            raise InputError("exported code takes momenta, so give those as the sample")
        given = {"vectors": vectors, "masses": masses, "constants": constants}
        further, *scalars = (by_name(mapping, kind) for kind, mapping in given.items())
        self._learn_vectors(further)
        has_sample = momenta is not None or (not legs and masses is not None)
        sample = Sample.of(legs, momenta, masses, None, None) if has_sample else None
        names = Inputs({name for mapping in scalars for name in mapping}, set(further))
        goal = Goal(eps_order, digits, anchors=Path(anchors).expanduser() if anchors else None)
        library = sum_library(self._mapped, self._label, names, sample, goal)
        return write_library(library, Path(folder), name, language == "fortran")

    def __repr__(self) -> str:
        return described(self._places(), self._mapped.context)

    def _places(self) -> dict[Diagram, Place | None]:
        places, diagrams = self._mapped.places(True), self._mapped.diagrams
        return {d: places.get(d) for d in diagrams if self._label in (None, d.label)}

    def _learn_vectors(self, names: Collection[str]) -> None:
        """The text may have taken some of a call's vectors for indices or scalars."""
        if further := set(names) - set(self._mapped.read.vectors):
            self._mapped = self._mapped.with_vectors(frozenset(further))

    def _at(
        self,
        momenta: Numbers | Named,
        masses: Masses,
        vectors: Named | None,
        constants: Named | None,
        may_round: bool,
    ) -> AtPoints:
        sample = Sample.of(len(self._mapped.context.externals), momenta, masses, vectors, constants)
        self._learn_vectors(sample.vectors)
        whole = AtPoints(self._mapped, self._label, sample, may_round)
        whole.check_dropped_terms()
        return whole


def outline_of(amplitude: Amplitude, constants: Collection[str] = ()) -> Topology:
    """All members of its families side by side. That is no family, but has the names that a point
    must give values for, beside the `constants`."""
    mapped = amplitude._mapped  # noqa: SLF001
    context, members = mapped.context, [m for family in amplitude.families for m in family.family]
    arguments = (x for function in mapped.read.functions.values() for x in function.arguments)
    for name in sorted(set(plain_symbols(*arguments)) - {*constants, *context.invariants.symbols}):
        members.append(
            square_member({context.loops[0]: sp.S.One}, sp.Symbol(name), 0, context.loops)
        )
    return Topology(
        "amplitude", context.loops, context.externals, tuple(members), context.invariants
    )


def identity_of(amplitude: Amplitude) -> str:
    """How its text was read. With the text, that fixes its values."""
    return repr(amplitude._mapped.context)  # noqa: SLF001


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
