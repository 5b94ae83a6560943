"""Print a program as C: tables and scalar code around the templates in `c/`."""

import textwrap
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from codegen.numpy_runtime import permutation_table
from codegen.program import Program, Scalar

MAX_LANES = 12  # columns that share one pass over a block's steps


class Variant(NamedTuple):
    """The number types of one compiled copy of a program."""

    complex_parameters: bool
    complex_vectors: bool
    double_double: bool = False


def template(name: str) -> str:
    return (Path(__file__).parent / "c" / name).read_text(encoding="utf-8")


def print_source(program: Program, variants: dict[str, Variant]) -> str:
    """C source with, for each name, a static function `<name>_run` as in `c/run.h`."""
    parts = [template("common.h"), *_tables(program)]
    for name, variant in variants.items():
        text = "\n".join(
            [
                f"enum {{ NS_COMPLEX_VECTORS = {int(variant.complex_vectors)} }};",
                template("double_double.h" if variant.double_double else "double.h"),
                template("complex.h" if variant.complex_parameters else "real.h"),
                template("block.h"),
                *_coefficients(program),
                *_blocks(program),
                template("run.h"),
            ]
        )
        parts.append(text.replace("NS_", f"{name}_"))
    return "\n".join(parts)


def print_array(declaration: str, values: np.ndarray) -> str:
    """A constant array. It has one spare entry if it would be empty, which C forbids."""
    numbers = ", ".join(map(str, values.ravel().tolist() or [0]))
    body = textwrap.fill(numbers, 100, initial_indent="  ", subsequent_indent="  ")
    return f"{declaration} = {{\n{body}\n}};\n"


def work_doubles(program: Program, doubles_per_element: int) -> int:
    """The size of the work area that `run` needs, with room to align its parts."""
    elements = program.slots + _scratch(program) + len(program.coefficients)
    return doubles_per_element * elements + 32


def _scratch(program: Program) -> int:
    return max((block.rows * _lanes(block.columns) for block in program.blocks), default=0)


def _lanes(columns: int) -> int:
    """The fewest passes over the columns, each of the same even width."""
    width = -(-columns // -(-columns // MAX_LANES))
    return width + (width % 2 if width > 1 else 0)


def _tables(program: Program) -> Iterator[str]:
    largest = max(program.slots, _scratch(program), 2 * len(program.coefficients))
    yield f"typedef uint{16 if largest < 2**16 else 32}_t index_t;\n"
    sizes = {
        "PARAMETERS": program.parameters,
        "INPUTS": len(program.exponents),
        "OUTPUTS": len(program.outputs),
        "SLOTS": program.slots,
        "SCRATCH": _scratch(program),
        "PERMUTED": program.permuted,
    }
    yield "enum {\n" + "".join(f"  {name} = {size},\n" for name, size in sizes.items()) + "};\n"
    permutations = (
        permutation_table(program.exponents, program.permuted)
        if program.permuted
        else np.arange(len(program.exponents))
    )
    yield print_array("static const index_t input_of_slot[]", permutations)
    yield print_array("static const index_t slot_of_output[]", program.outputs)
    for position, block in enumerate(program.blocks):
        lanes = _lanes(block.columns)
        # Spare lanes repeat the last column, and so store the same numbers again.
        padded = np.pad(block.slots, ((0, 0), (0, -block.columns % lanes)), mode="edge")
        passes = padded.reshape(len(padded), -1, lanes).swapaxes(0, 1)
        steps = [
            number
            for step in block.steps
            for number in (
                2 * step.coefficient + step.accumulate,
                len(step.targets),
                *(lanes * row for pair in zip(step.targets, step.sources, strict=True) for row in pair),
            )
        ]
        yield f"/* {block.title} */"
        yield print_array(f"static const index_t slots_{position}[]", passes)
        yield print_array(f"static const index_t steps_{position}[]", np.array(steps))


def _coefficients(program: Program) -> Iterator[str]:
    yield "/* Fills the coefficients and the pivot order, and returns the margin. */"
    yield "static double NS_coefficients(const NS_scalar *x, NS_scalar *c, int *order) {"
    yield "  double margin = 1;\n  (void)x, (void)c, (void)order;"
    for position, scalar in enumerate(program.scalars):
        name = program.names.get(position)
        note = f"  /* {name.replace('*', ' ')} */" if name else ""
        yield f"  const NS_scalar s{position} = {_expression(scalar)};{note}"
        if position + 1 == program.pivot_position:
            rows = ", ".join("{" + ", ".join(f"s{k}" for k in r) + "}" for r in program.pivot_rows)
            yield f"  NS_scalar rows[][4] = {{{rows}}};"
            yield f"  NS_pivot_order(rows, {len(program.pivot_rows)}, order);"
    yield from (f"  c[{k}] = s{position};" for k, position in enumerate(program.coefficients))
    yield from (f"  margin = smaller(margin, NS_magnitude(s{k}));" for k in program.guards)
    yield "  return margin;\n}\n"


def _expression(scalar: Scalar) -> str:
    operands = ", ".join(f"s{operand}" for operand in scalar.operands)
    match scalar.kind:
        case "parameter":
            return f"x[{scalar.literals[0]}]"
        case "constant":
            value = Fraction(*scalar.literals)
            return f"NS_constant({float(value)!r}, {float(value - Fraction(float(value)))!r})"
        case "pick":
            return f"((const NS_scalar[]){{{operands}}})[order[{scalar.literals[0]}]]"
        case "abs":
            return f"NS_constant(NS_magnitude({operands}), 0)"
    return f"NS_{scalar.kind}({operands})"


def _blocks(program: Program) -> Iterator[str]:
    for lanes in sorted({_lanes(block.columns) for block in program.blocks}):
        yield f"NS_DEFINE_BLOCK(NS_block_{lanes}, {lanes})"
    yield "\nstatic void NS_blocks(double *work, double *rows, const NS_scalar *c) {"
    yield "  (void)work, (void)rows, (void)c;"
    for k, block in enumerate(program.blocks):
        lanes = _lanes(block.columns)
        shape = (-(-block.columns // lanes), len(block.slots), block.loaded, block.first_stored)
        fields = ", ".join(map(str, (*shape, len(block.steps))))
        yield f"  NS_block_{lanes}(work, rows, c, slots_{k}, steps_{k}, (shape_t){{{fields}}});"
    yield "}\n"
