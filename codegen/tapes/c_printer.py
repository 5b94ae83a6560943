"""Print tapes as C tables, with the loop that runs them."""

from collections.abc import Mapping

import numpy as np

from codegen.c_printer import print_array
from codegen.compiler import template
from codegen.tapes.replay import LEAST_LEFT, Replay
from codegen.tapes.tape import Tape, allocated


def print_tapes(tapes: Mapping[str, Tape]) -> tuple[str, int]:
    """A `tape_t` of each name, as in `c/tape.h`; and the doubles of work that any of them needs."""
    parts, slots = [f"#define LEAST_LEFT {LEAST_LEFT}", template("tape.h")], 0
    for name, tape in tapes.items():
        code = allocated(tape)
        sizes = f"{len(code.rows)}, {len(tape.constants)}, {len(code.outputs)}"
        members = f"{name}_rows, {name}_outputs, {name}_constants, {sizes}"
        parts += [
            print_array(f"static const int32_t {name}_rows[]", code.rows),
            print_array(f"static const int32_t {name}_outputs[]", code.outputs),
            print_array(f"static const double {name}_constants[]", np.array(tape.constants, float)),
            f"static const tape_t {name} = {{{members}}};\n",
        ]
        slots = max(slots, code.slots)
    return "\n".join(parts), 2 * slots


def print_table(table: np.ndarray, printed: dict[bytes, str], parts: list[str]) -> str:
    """The name of an array of 32-bit integers, or of doubles and pairs of them; see
    `print_code`."""
    is_integer = table.dtype.kind == "i"
    numbers = table.astype(np.int32) if is_integer else np.ascontiguousarray(table).view(float)
    if (key := numbers.dtype.char.encode() + numbers.tobytes()) not in printed:
        printed[key] = f"table{len(printed)}"
        declaration = f"static const {'int32_t' if is_integer else 'double'} {printed[key]}[]"
        parts.append(print_array(f"{declaration} __attribute__((aligned(64)))", numbers))
    return printed[key]


def print_code(replay: Replay, words: int, printed: dict[bytes, str], parts: list[str]) -> str:
    """The name of a `code_t` for the tape, as in `c/code.h`, with constants in this many words.

    printed: the names of those so far, by their content. A new one's text is added to `parts`.
    """
    header, _ = replay.header(words)
    code, constants = header.arrays
    tables = ", ".join(print_table(t, printed, parts) for t in (code.rows, code.outputs, constants))
    members = f"{tables}, {header.steps}, {header.fixed}, {header.inputs}, {header.wanted}, 0, 0"
    if (key := members.encode()) not in printed:
        printed[key] = f"code{len(printed)}"
        parts.append(f"static const code_t {printed[key]} = {{{members}}};\n")
    return printed[key]
