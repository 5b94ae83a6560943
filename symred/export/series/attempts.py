"""The C files of exported two-loop code that compute: one for each precision that is tried."""

from functools import partial

from codegen.compiler import template
from codegen.tapes.c_printer import print_table
from symred.ode.collocation import gauss_rule
from symred.ode.walk import MOST_STEPS, Walker

WORDS, _LANES = (2, 3, 5), (4, 8)  # the former are tried in turn; the processor decides the latter
# By the words. A walk that takes many steps in few words is mostly held up by their rounding.
_MOST_NODES, _MOST_STEPS = {2: 24, 3: 40, 5: 40}, {2: 40, 3: 200, 5: MOST_STEPS}
_SLICES_A_WORD = 3  # at most; see slices.h
_FILES = """common.h lanes.h complex_lanes.h code.h machine.h slices.h collocation.h walk.c
two_loop.h statuses.h lone_point.h"""
_MACROS = """#define WORDS {words}
#define RUNG {rung}
#define AT_LEAST_FOUR_LANES
#define MAY_ALLOCATE 0
#define EXPORTED static
"""


def source_in(words: int, walker: Walker) -> str:
    """The C code for numbers of this many words, whose one public function is `attempt`."""
    parts = [_MACROS.format(words=words, rung=WORDS.index(words)), *map(template, _FILES.split())]
    array = partial(print_table, printed={}, parts=parts)
    system = ", ".join([*map(str, walker.system.counts), *map(array, walker.system.tables)])
    tables, sizes = ", ".join(map(array, walker.tables)), range(8, _MOST_NODES[words] + 1, 8)
    for lanes, directive in zip(_LANES, ("#ifndef WIDE_LANES", "#else"), strict=True):
        parts.append(directive)
        rules = []
        for nodes in sizes:
            times, integrals = map(array, gauss_rule(nodes, words, lanes).tables)
            rules.append(f"{{{nodes}, (const number_t *){times}, (const number_t *){integrals}}}")
        parts.append(f"static const rule_t the_rules[] = {{{', '.join(rules)}}};")
    counts = f"{walker.replay.header(words)[1]}, {len(sizes)}, {_MOST_STEPS[words]}"
    walk = f"{counts}, &the_system, NULL, the_rules, {tables}"
    parts += [
        "#endif",
        f"static const system_t the_system = {{{system}}};",
        f"static const walk_t the_walk = {{{walk}, 0, 0, 0}};\n",
    ]
    return "\n".join([*parts, template("two_loop.c")])


def work_for(walker: Walker, room: int) -> int:
    """The doubles that the last attempt needs at most, if all but its walk take `room` numbers."""
    words, lanes, (unknowns, entries, *_) = WORDS[-1], _LANES[-1], walker.system.counts
    nodes = _MOST_NODES[words]
    numbers = lanes * (room + walker.replay.header(words)[1])
    numbers += (nodes + lanes) * (entries + 7 * unknowns + 20)  # see `new_step` in collocation.h
    return words * (2 * numbers + _SLICES_A_WORD * nodes * (nodes + lanes))
