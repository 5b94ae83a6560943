"""What an amplitude is read against: its momenta, its invariants and its labelled families."""

from collections.abc import Mapping
from typing import NamedTuple

from symred.topology.invariants import Invariants
from symred.topology.model import Topology


class Context(NamedTuple):
    """What an amplitude is read against.

    families: those whose names label integrals.
    """

    loops: tuple[str, ...]
    externals: tuple[str, ...]
    invariants: Invariants
    families: Mapping[str, Topology]
