"""Record arithmetic on a tape, while it is done modulo a prime at one random point.

Two results that agree there are taken for the same function, which errs with a chance of about
(steps)² / 10¹⁹. So a zero is seen at once, and nothing is computed twice, however it is written.
"""

import random
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from codegen.tapes.tape import ADD, INVERT, ONE, SUBTRACT, ZERO, Tape, pruned

PRIME = 2**63 - 259
IMAGINARY_UNIT = pow(2, PRIME // 4, PRIME)
_HALF = PRIME // 2


def residue(real: Fraction | int, imaginary: Fraction | int = 0) -> int:
    """A Gaussian rational modulo the prime."""
    x, y = (part.numerator * pow(part.denominator, -1, PRIME) for part in (real, imaginary))
    return (x + IMAGINARY_UNIT * y) % PRIME


class Recorder:
    """A growing tape. A reference is a node's number, or minus that for its negative.

    The methods on references are for inner loops; `Traced` wraps them in operators.
    """

    def __init__(self) -> None:
        self._random = random.Random("recorder")
        self._values, self.depths = [0, 1], [0, 0]
        self._steps: list[tuple[int, int, int, int]] = [(ADD, ZERO, ZERO, ZERO)] * 2
        self._known = {0: ZERO, 1: ONE}
        self._constants = {ZERO: Fraction(0), ONE: Fraction(1)}
        self._inputs: list[int] = []
        for top in range(1, 65):  # so that a result that is one of these is exact
            self.constant(Fraction(top, 2))

    def input(self, value: int | None = None) -> "Traced":
        """The next input, with this value at the point, or a random one.

        Every recorder draws the same random values, so a given value must come from elsewhere.
        """
        value = self.random() if value is None else value
        self._inputs.append(len(self._values))
        known = self._find(value)
        node = self._append(value, self._steps[0], 1)
        return Traced(self, node if known is None else known)

    @property
    def input_values(self) -> list[int]:
        return [self._values[node] for node in self._inputs]

    def random(self) -> int:
        return self._random.randrange(PRIME)

    def inputs(self, count: int) -> list["Traced"]:
        return [self.input() for _ in range(count)]

    def number(self, value: Fraction | int) -> "Traced":
        """An integer or a fraction."""
        if type(value) is int and (known := self._find(value % PRIME)) is not None:
            return Traced(self, known)
        return Traced(self, self.constant(Fraction(int(value.numerator), int(value.denominator))))

    def constant(self, value: Fraction) -> int:
        reference = self._find(at_point := residue(value))
        if reference is None:
            reference = self._append(at_point, self._steps[0], 0)
            self._constants[reference] = value
        return reference

    def value(self, reference: int) -> int:
        return self._values[reference] if reference >= 0 else PRIME - self._values[-reference]

    def multiply_add(self, c: int, a: int, b: int) -> int:
        """c + a b."""
        if not a or not b:
            return c
        # This is the innermost loop of all recording, so `_find` and `_append` are written out.
        values, known, sign, subtracts = self._values, self._known, 1, (a < 0) != (b < 0)
        if c < 0 or (subtracts and not c):
            c, sign, subtracts = -c, -1, not subtracts
        a, b = -a if a < 0 else a, -b if b < 0 else b
        product = values[a] * values[b]
        value = (values[c] - product if subtracts else values[c] + product) % PRIME
        key, side = (value, 1) if value <= _HALF else (PRIME - value, -1)
        if key in known:
            return sign * side * known[key]
        depths = self.depths
        if not (depth := max(depths[c], depths[a], depths[b])):
            exact = self._constants[a] * self._constants[b]
            return sign * self.constant(self._constants[c] + (-exact if subtracts else exact))
        node, kind = len(values), SUBTRACT if subtracts else ADD
        known[key] = side * node
        values.append(value)
        depths.append(depth + 1)
        self._steps.append((kind, c, b, a) if a == ONE else (kind, c, a, b))
        return sign * node

    def invert(self, a: int) -> int:
        if not a:
            raise ZeroDivisionError("division by zero")
        sign, a = (-1, -a) if a < 0 else (1, a)
        if not self.depths[a]:
            return sign * self.constant(1 / self._constants[a])
        value = pow(self._values[a], -1, PRIME)
        known = self._find(value)
        return sign * (known or self._append(value, (INVERT, ZERO, a, ONE), self.depths[a] + 1))

    def replay(self, tape: Tape, inputs: Sequence["Traced"]) -> list["Traced"]:
        """Record another tape's steps on these inputs."""
        nodes = [*map(self.constant, tape.constants), *(x.reference for x in inputs)]
        for kind, c, a, b in tape.steps.tolist():
            nodes.append(
                self.invert(nodes[a])
                if kind == INVERT
                else self.multiply_add(nodes[c], nodes[a] if kind == ADD else -nodes[a], nodes[b])
            )
        return [Traced(self, nodes[node]) for node in tape.outputs.tolist()]

    def tape(self, outputs: Iterable["Traced"]) -> Tape:
        outputs = list(outputs)  # which may record more steps
        steps, nodes = list(self._steps), []
        for output in outputs:
            nodes.append(output.reference if output.reference >= 0 else len(steps))
            if output.reference < 0:
                steps.append((SUBTRACT, ZERO, -output.reference, ONE))
        fixed = np.array([*self._constants, *self._inputs])
        is_step = np.ones(len(steps), dtype=bool)
        is_step[fixed] = False
        number = np.empty(len(steps), dtype=np.int32)
        number[np.concatenate([fixed, np.flatnonzero(is_step)])] = np.arange(len(steps))
        table = np.array(steps, dtype=np.int32)[is_step]
        table[:, 1:] = number[table[:, 1:]]
        constants = tuple(self._constants.values())
        return pruned(Tape(constants, len(self._inputs), table, number[np.array(nodes, dtype=int)]))

    def _find(self, value: int) -> int | None:
        if value <= _HALF:
            return self._known.get(value)
        known = self._known.get(PRIME - value)
        return None if known is None else -known

    def _append(self, value: int, step: tuple[int, int, int, int], depth: int) -> int:
        node = len(self._values)
        self._values.append(value)
        self._steps.append(step)
        self.depths.append(depth)
        if value <= _HALF:
            self._known.setdefault(value, node)
        else:
            self._known.setdefault(PRIME - value, -node)
        return node


class Traced:
    """A number whose arithmetic is recorded. It is false if it is zero."""

    __slots__ = ("recorder", "reference")

    def __init__(self, recorder: Recorder, reference: int) -> None:
        self.recorder, self.reference = recorder, reference

    @property
    def value(self) -> int:
        return self.recorder.value(self.reference)

    @property
    def is_constant(self) -> bool:
        return not self.recorder.depths[abs(self.reference)]

    def __bool__(self) -> bool:
        return self.reference != ZERO

    def __neg__(self) -> "Traced":
        return Traced(self.recorder, -self.reference)

    def __add__(self, other: "Operand") -> "Traced":
        return self._multiply_add(self.reference, self._reference(other), ONE)

    def __sub__(self, other: "Operand") -> "Traced":
        return self._multiply_add(self.reference, -self._reference(other), ONE)

    def __rsub__(self, other: "Operand") -> "Traced":
        return -(self - other)

    def __mul__(self, other: "Operand") -> "Traced":
        return self._multiply_add(ZERO, self.reference, self._reference(other))

    def __truediv__(self, other: "Operand") -> "Traced":
        return self._multiply_add(
            ZERO, self.reference, self.recorder.invert(self._reference(other))
        )

    def __rtruediv__(self, other: "Operand") -> "Traced":
        return Traced(self.recorder, self.recorder.invert(self.reference)) * other

    def __pow__(self, exponent: int) -> "Traced":
        if exponent < 0:
            return (1 / self) ** -exponent
        if exponent < 2:
            return self if exponent else Traced(self.recorder, ONE)
        root = self ** (exponent // 2)
        return root * root * self ** (exponent % 2)

    __radd__, __rmul__ = __add__, __mul__

    def _reference(self, other: "Operand") -> int:
        return (other if isinstance(other, Traced) else self.recorder.number(other)).reference

    def _multiply_add(self, c: int, a: int, b: int) -> "Traced":
        return Traced(self.recorder, self.recorder.multiply_add(c, a, b))


Operand = Traced | Fraction | int
"""What recorded arithmetic takes. Any rational with a numerator and a denominator will do."""


def divides_by_zero(tape: Tape, first: Sequence[int]) -> bool:
    """Whether a tape does so with these residues as its first inputs, and any others."""
    recorder = Recorder()
    inputs = [recorder.input(x) for x in first]
    try:
        recorder.replay(tape, inputs + recorder.inputs(tape.inputs - len(inputs)))
    except ZeroDivisionError:
        return True
    return False
