"""The C files of exported two-loop code that compute: one for each precision that is tried."""

from typing import NamedTuple

from codegen.compiler import template
from codegen.tapes.c_printer import print_table
from symred.ode.collocation import SHARED_FILES, WALKS, gauss_rule
from symred.ode.walk import LANES, MOST_STEPS, Effort


class _Limits(NamedTuple):
    """Those of a walk in some number of words. A longer or finer one is left to more words."""

    most_digits: int
    most_steps: int


_LIMITS = {2: _Limits(22, 12), 3: _Limits(36, 18), 5: _Limits(56, MOST_STEPS)}
WORDS = tuple(_LIMITS)  # they are tried in turn
RULE_DIGITS = 36  # a finer walk has the rules of one with these digits, and takes shorter steps

_MACROS = """#define WORDS {words}
#define CONSTANT_WORDS MOST_WORDS
#define AT_LEAST_FOUR_LANES
#define AT_MOST_FOUR_LANES
#define MAY_ALLOCATE 0
#define EXPORTED
static const double MOST_DIGITS = {0}, MOST_STEPS = {1};
"""
_FIRST = ("common.h", "lanes.h", "code.h", "equations.h", "two_loop.h", "statuses.h")


def source_in(words: int, *main: str) -> str:
    """The C code for numbers of this many words: the walker, `masters_at`, and then the templates
    `main`, which define the one public function `attempt`."""
    limits = _LIMITS[words]
    # Each file once, and without walk.c, which only Python calls.
    files = dict.fromkeys([*_FIRST, *SHARED_FILES, *WALKS[:-1], "lone_point.h"])
    parts, printed = (
        [_MACROS.format(*limits, words=words), *map(template, files)],
        dict[bytes, str](),
    )
    rules = []
    for nodes in Effort(min(limits.most_digits, RULE_DIGITS), words).rules:
        tables = (print_table(t, printed, parts) for t in gauss_rule(nodes, words, LANES).tables)
        rules.append(f"  {{{nodes}, {', '.join(f'(const number_t *){t}' for t in tables)}}},\n")
    parts.append(f"static const rule_t the_rules[] = {{\n{''.join(rules)}}};\n")
    return "\n".join([*parts, *map(template, ("support.h", "masters_at.h", *main))])
