"""The one program form that every back end prints.

At each point, a program maps a vector linearly to another. Straight-line scalar code first turns
the point's parameters into coefficients. The vector is copied into numbered slots, blocks of row
operations rework the slots in place, and the output is read from them.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

Kind = Literal["parameter", "constant", "add", "sub", "mul", "div", "neg", "abs", "pick"]


class Scalar(NamedTuple):
    """One assignment. `operands` are earlier scalars; `literals` depend on the kind.

    parameter: (position,). constant: (numerator, denominator). pick: (k,), for the one of four
    operands that the pivot order puts in place k.
    """

    kind: Kind
    operands: tuple[int, ...] = ()
    literals: tuple[int, ...] = ()


class Step(NamedTuple):
    """row[target] (+)= coefficient * row[source], for pairs with distinct targets.

    No row is read after the step has written it, so the pairs may run in order or all at once.
    """

    coefficient: int
    targets: tuple[int, ...]
    sources: tuple[int, ...]
    accumulate: bool
    note: str


@dataclass(frozen=True)
class Block:
    """Steps that act alike on each column of a table of slots.

    Rows [0, loaded) start with the value of their slot, rows [first_stored, len(slots)) end in
    their slot, and any further rows are temporary.
    """

    title: str
    rows: int
    slots: np.ndarray
    loaded: int
    first_stored: int
    steps: tuple[Step, ...]

    @property
    def columns(self) -> int:
        return int(self.slots.shape[1])


@dataclass(frozen=True)
class Program:
    """A linear map. Input k starts in slot k, and the slot after the inputs holds zero.

    `pivot_rows` is a matrix with four columns, whose elimination fixes an order of the columns.
    `exponents` labels the inputs; that order permutes the first `permuted` groups of four labels,
    and with them the inputs. The smallest of the `guards` is the point's margin: its relative
    distance from a division by zero.
    """

    parameters: int
    scalars: tuple[Scalar, ...]
    names: dict[int, str]
    coefficients: tuple[int, ...]
    pivot_rows: tuple[tuple[int, ...], ...]
    guards: tuple[int, ...]
    exponents: np.ndarray
    permuted: int
    slots: int
    blocks: tuple[Block, ...]
    outputs: np.ndarray

    @property
    def pivot_position(self) -> int:
        """The number of scalars that are computed before the pivot order."""
        return 1 + max((scalar for row in self.pivot_rows for scalar in row), default=-1)

    @property
    def multiply_adds(self) -> int:
        return sum(
            block.columns * len(step.targets) for block in self.blocks for step in block.steps
        )
