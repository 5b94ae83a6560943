"""An amplitude's diagrams on their families."""

from collections.abc import Sequence
from functools import cache
from typing import Literal

from symred.algebra.foreign import Source
from symred.amplitudes.context import Context
from symred.amplitudes.diagrams import Diagram, diagrams_of
from symred.amplitudes.dropped import Names, check_some_term_is_whole, names_in
from symred.amplitudes.families import Place, places_of
from symred.amplitudes.parts import Part, parts_of
from symred.amplitudes.reader import Label, names_in_c_products, read
from symred.amplitudes.ring import Function
from symred.amplitudes.ultraviolet import at_large_momentum
from symred.base.errors import InputError, LimitError, located
from symred.sums.chain.recorded import Recorded, recorded
from symred.sums.functions import coefficient_of
from symred.values.one_loop.covariant import functions_named

_BYTES_A_TERM = 1300  # as measured on a million terms


class Mapped:
    """A text that has been read. Its diagrams are placed with crossings and, only if a point
    cannot be crossed, also without.

    ultraviolet: a dimension, if the diagrams are to be the vacuum ones with the same ultraviolet
        pole there.
    """

    def __init__(
        self,
        source: Source,
        context: Context,
        products: Literal["4", "D"] | None,
        vectors: Sequence[str],
        ultraviolet: int | None = None,
    ) -> None:
        self.source, self.context, self.products = source, context, products
        self.places, self.parts = cache(self._places), cache(self._parts)
        self.with_vectors = cache(self._with_vectors)
        self.ultraviolet = cache(lambda d: Mapped(source, context, products, self.read.vectors, d))
        self.functions, self.dropped_names = cache(self._functions), cache(self._dropped_names)
        self.recorded, self.chain = cache(self._recorded), cache(self._chain)
        with located("amplitude"):
            self.read = read(source, context, vectors)
            self.diagrams = diagrams_of(self.read, context)
            check_some_term_is_whole(self.diagrams, self.read, context)
            if ultraviolet:
                self.read, self.diagrams = at_large_momentum(
                    self.diagrams, self.read, context, ultraviolet
                )
            self.recipes = {f: functions_named(f.name, None) for f in self.read.functions.values()}
            self.places(True)

    def size(self) -> int:
        """Roughly, in bytes."""
        return _BYTES_A_TERM * sum(len(diagram.numerator) for diagram in self.diagrams)

    def _with_vectors(self, names: frozenset[str]) -> "Mapped":
        """The text read again, if any of these names was taken for an index or a scalar."""
        slots = (slot for atom in self.read.atoms for slot in getattr(atom, "slots", ()))
        seen = {getattr(atom, "name", "") for atom in (*self.read.atoms, *slots)}
        if names.isdisjoint(seen | names_in_c_products(self.read.atoms)):
            return self
        return Mapped(
            self.source, self.context, self.products, (*self.read.vectors, *sorted(names))
        )

    def _places(self, may_cross: bool) -> dict[Diagram, Place]:
        return places_of(self.diagrams, self.context, may_cross)

    def _parts(self, label: Label | None, may_cross: bool) -> list[Part]:
        """Those of the diagrams with this label, or of all."""
        places = {d: p for d, p in self.places(may_cross).items() if label in (None, d.label)}
        return parts_of(places, self.read, self.context)

    def _recorded(self, label: Label | None, given: frozenset[str]) -> Recorded:
        """The chain of the diagrams with this label, or of all, if these names have values."""
        if self.functions(label):
            names = ", ".join(sorted({f.name for f in self.read.functions.values()}))
            raise InputError(
                f"exports need propagators, not one-loop functions ({names or 'pave_factor'})"
            )
        places = {d: p for d, p in self.places(True).items() if label in (None, d.label)}
        return recorded(self.read, places, self.context, self.products, given)

    def _chain(self, label: Label | None, given: frozenset[str]) -> Recorded | None:
        """The same, or None if there is none. The sum of parts then gives the result or the
        error."""
        try:
            return self.recorded(label, given)
        except (InputError, LimitError):
            return None

    def _functions(self, label: Label | None) -> list[tuple[Function, Part]]:
        """The one-loop functions with this label, or all, each with its coefficient."""
        return [
            (diagram.function, coefficient_of(diagram, self.read, self.context))
            for diagram in self.diagrams
            if diagram.function and label in (None, diagram.label)
        ]

    def _dropped_names(self, label: Label | None) -> Names:
        """Those in the scaleless diagrams with this label, or in all."""
        places = self.places(True)
        chosen = (d for d in self.diagrams if label in (None, d.label))
        return names_in([d for d in chosen if d not in places and not d.function], self.read)
