"""The topology: momenta, family and declared invariants."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from symred.algebra.parser import NAME
from symred.algebra.vectors import Dot, plain_symbols
from symred.base.errors import InputError, LimitError
from symred.topology.display import topology_html
from symred.topology.family import FRAME, Member, complete
from symred.topology.invariants import Invariants

MAX_FILE_CHARACTERS = 1_000_000
MAX_EXTERNAL_MOMENTA = 12
MAX_PROPAGATORS = 40


@dataclass(frozen=True)
class Topology:
    """A family of one- or two-loop integrals. Get one from `symred.load_topology`."""

    name: str
    loop_momenta: tuple[str, ...]
    external_momenta: tuple[str, ...]
    family: tuple[Member, ...]
    invariants: Invariants = field(default_factory=Invariants)
    cuts: tuple[int, ...] = ()  # the positions of the members that stand for 2π δ₊(D), ascending

    def __hash__(self) -> int:
        return hash((self.name, self.powers, len(self.external_momenta)))  # sympy's hashes are slow

    @property
    def loops(self) -> int:
        """How many loop momenta there are."""
        return len(self.loop_momenta)

    @property
    def frame(self) -> tuple[str, ...]:
        """The external momenta in which loop momenta are expanded."""
        return self.external_momenta[:FRAME]

    @cached_property
    def powers(self) -> tuple[int, ...]:
        return tuple(member.power for member in self.family)

    @cached_property
    def mass_symbols(self) -> tuple[str, ...]:
        """The names that `masses=` must give values for."""
        return plain_symbols(*(member.expression for member in self.family))

    @property
    def identifier(self) -> str:
        """The name, made safe for files and for other languages."""
        safe = re.sub(r"[^A-Za-z0-9]+", "_", self.name).strip("_")[:32]
        return safe if safe[:1].isalpha() else f"family_{safe}"

    def member_text(self, position: int) -> str:
        """The member at this `position` of the family, as a user would write it."""
        return self.family[position].text(self.loop_momenta + self.external_momenta)

    def __repr__(self) -> str:
        """Cache keys and fingerprints are made of this text, so it must leave nothing out."""
        lines = [
            f"{self.name}: loop momenta {', '.join(self.loop_momenta)}; "
            f"external momenta {', '.join(self.external_momenta) or 'none'}"
        ]
        for k, member in enumerate(self.family):
            note = "  (cut)" * (k in self.cuts) + "  (spectator)" * member.spectator
            lines.append(f"  D{k} = {self.member_text(k):<34} power {member.power}{note}")
        lines += [f"  {left} = {right}" for left, right in self.invariants.relations]
        return "\n".join(lines).replace("**", "^")

    def _repr_html_(self) -> str:
        return topology_html(self.name, self)


def with_powers(topology: Topology, powers: Sequence[int]) -> Topology:
    """The same family with other indices, one for each member."""
    members = zip(topology.family, powers, strict=True)
    return replace(topology, family=tuple(replace(m, power=int(n)) for m, n in members))


def without_dots(topology: Topology) -> Topology:
    """The same lines, each to the first power, and no numerators."""
    return with_powers(topology, [int(n > 0) for n in topology.powers])


def check_momenta(loops: Sequence[str], externals: Sequence[str]) -> None:
    if len(loops) not in (1, 2):
        raise InputError(f"loop_momenta has {len(loops)} entries: symred takes one or two loops")
    check_names_of_momenta(loops, externals)


def check_names_of_momenta(loops: Sequence[str], externals: Sequence[str]) -> None:
    if len(externals) > MAX_EXTERNAL_MOMENTA:
        raise LimitError(f"there are more than {MAX_EXTERNAL_MOMENTA} external momenta")
    names = [*loops, *externals]
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(NAME, name) and name.isidentifier()):
            raise InputError(f"{name!r} is not a name for a momentum: use letters and digits")
        if names.count(name) > 1:
            raise InputError(f"the momentum {name} is listed twice")


def check_propagators(propagators: Sequence[object]) -> None:
    if len(propagators) > MAX_PROPAGATORS:
        raise LimitError(f"there are more than {MAX_PROPAGATORS} propagators")


def make_topology(
    name: str,
    loops: Sequence[str],
    externals: Sequence[str],
    members: Sequence[Member],
    invariants: Invariants,
    cuts: Collection[int] = (),
) -> Topology:
    """The family that completes these members. `cuts` are positions among them."""
    if not name.isprintable() or not 0 < len(name) <= 200:
        raise InputError("the name must be one line of 1 to 200 characters")
    if "\ufffd" in name:
        raise InputError("the name is not valid Unicode; save the file as UTF-8")
    products = set().union(*(member.expression.atoms(Dot) for member in members))
    for loop in loops:
        if not any(loop in product.vectors for product in products):
            raise InputError(f"no propagator depends on the loop momentum {loop}")
    if len(loops) == 2 and _direction_count(members, loops, externals) < 2:
        raise InputError("the propagators depend on only one combination of the loop momenta")
    family = complete(members, loops, externals)
    return Topology(name, tuple(loops), tuple(externals), family, invariants, tuple(sorted(cuts)))


def _direction_count(
    members: Sequence[Member], loops: Sequence[str], externals: Sequence[str]
) -> int:
    gradients = [
        [member.expression.coeff(Dot.of(loop, other)) * (1 + (loop == other)) for loop in loops]
        for member in members
        for other in (*loops, *externals)
    ]
    return int(sp.Matrix(gradients).rank())
