"""Print a program as a Python module that imports numpy alone."""

import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from codegen.program import Block, Program, Scalar

WIDTH = 100
_TEMPLATES = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "abs": "magnitude({0})",
}


def print_module(program: Program, docstring: str, interface: str) -> str:
    """A module that defines `PROGRAM`, followed by the caller's own `interface` to it."""
    runtime = Path(__file__).with_name("numpy_runtime.py").read_text(encoding="utf-8")
    exponents = program.exponents
    parts = [
        f'"""{docstring}\n"""' + runtime.split('"""', 2)[2].rstrip(),
        "\n".join(_coefficients(program)),
        *("\n".join(_steps(k, block)) for k, block in enumerate(program.blocks)),
        "\n".join(
            [
                "PROGRAM = Program(",
                "    coefficients,",
                "    blocks=[",
                *(_block(k, block) for k, block in enumerate(program.blocks)),
                "    ],",
                f"    exponents={print_table(exponents)},",
                f"    permuted={program.permuted},",
                f"    slots={program.slots},",
                f"    outputs={print_table(program.outputs[:, None])},",
                ")",
            ]
        ),
        interface.strip(),
    ]
    return "\n\n\n".join(part for part in parts if part) + "\n"


def print_table(array: np.ndarray) -> str:
    """An expression for a two-dimensional array of integers."""
    text = textwrap.fill(" ".join(map(str, array.ravel().tolist())), WIDTH, break_on_hyphens=False)
    return f'table("""\n{text}\n""", {array.shape[1]})'


def _coefficients(program: Program) -> Iterator[str]:
    yield "def coefficients(x, number, magnitude):"
    yield '    """The coefficients of the steps, the pivot order and the guards."""'
    if not program.pivot_rows:
        yield "    order = None"
    for position, scalar in enumerate(program.scalars):
        name = program.names.get(position)
        yield f"    s{position} = {_expression(scalar)}" + (f"  # {name[:60]}" if name else "")
        if position + 1 == program.pivot_position:
            rows = ", ".join(f"[{_names(row)}]" for row in program.pivot_rows)
            yield _wrap(f"order = pivot_order([{rows}], magnitude)")
    yield _wrap(f"return ([{_names(program.coefficients)}], order, [{_names(program.guards)}])")


def _expression(scalar: Scalar) -> str:
    match scalar.kind:
        case "parameter":
            return f"x[{scalar.literals[0]}]"
        case "constant":
            return f"number{scalar.literals}"
        case "pick":
            return f"pick(order[{scalar.literals[0]}], {_names(scalar.operands)})"
    return _TEMPLATES[scalar.kind].format(*(f"s{operand}" for operand in scalar.operands))


def _steps(position: int, block: Block) -> Iterator[str]:
    yield f"def steps_{position}(w, c):"
    yield f'    """{block.title}"""'
    note = ""
    for step in block.steps:
        if step.note != note:
            note = step.note
            yield f"    # {note}"
        function = "add" if step.accumulate else "put"
        yield _wrap(
            f"{function}(w, c[{step.coefficient}], {list(step.targets)}, {list(step.sources)})"
        )


def _block(position: int, block: Block) -> str:
    stored = len(block.slots) - block.first_stored
    sizes = f"rows={block.rows}, loaded={block.loaded}, stored={stored}"
    return f"        Block(steps_{position}, {sizes}, slots={print_table(block.slots)}),"


def _names(scalars: Iterable[int]) -> str:
    return ", ".join(f"s{scalar}" for scalar in scalars)


def _wrap(statement: str) -> str:
    if len(statement) + 4 <= WIDTH:
        return "    " + statement
    return textwrap.fill(statement, WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
