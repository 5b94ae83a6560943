"""`python -m benchmarks [PART …]` runs these parts; without any, all but the slow ones."""

import sys
from collections.abc import Callable
from functools import partial

from benchmarks import (
    amplitudes,
    compiled,
    expansions,
    grids,
    masters,
    one_loop,
    paper,
    rescue,
    resources,
    special_lines,
    text,
    topologies,
    transport,
    two_loop,
)

PARTS: dict[str, Callable[[], None]] = {
    "numpy": partial(paper.report, "numpy"),
    "c": partial(paper.report, "c"),
    "compiled": compiled.report,
    "topologies": topologies.report,
    "resources": resources.report,
    "masters": masters.report,
    "one-loop": one_loop.report,
    "text": text.report,
}
SLOW: dict[str, Callable[[], None]] = {
    "two-loop": two_loop.report,
    "large": two_loop.large,
    "digits": two_loop.many_digits,
    "transport": transport.report,
    "special-lines": special_lines.report,
    "limits": transport.limits,
    "transport-from-c": transport.from_c,
    "amplitudes": amplitudes.report,
    "grids": grids.report,
    "expansions": expansions.report,
    "gluons": amplitudes.five_gluons,
    "photons": amplitudes.light_by_light,
    "agreement": one_loop.agreement,
    "estimate": masters.estimate,
    "rescue": rescue.report,
}

if unknown := set(sys.argv[1:]) - set(PARTS | SLOW):
    sys.exit(f"unknown part {min(unknown)}; choose from {', '.join(PARTS | SLOW)}")
for part in sys.argv[1:] or PARTS:
    (PARTS | SLOW)[part]()
