"""What exported series at one loop and at two share: the public functions, and the ladder of
precisions that those climb."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from codegen.c_printer import print_array
from codegen.compiler import template
from codegen.tapes.c_printer import print_tapes
from symred.export.library import WORK, Argument, Function, Library, Unit, statuses
from symred.kinematics.formulas import functions
from symred.kinematics.locus import Locus
from symred.kinematics.on_shell import TOLERANCE
from symred.kinematics.variables import kinematics_of
from symred.plan.spec import Spec
from symred.values.one_loop.compiled import tolerance_for

_DESCRIPTION = """\
integrate takes momenta, masses ({masses}) and a numerator as amplitude does. It gives the
integral's N_ORDERS Laurent coefficients from eps^FIRST_ORDER on, as complex `values`, and a bound
on each one's error. integrate_tensor gives every monomial's: N_MONOMIALS of them for the first
order, and then for the next. Both need the other .c files of this folder. They return OK only with
{digits} digits, relative to the largest coefficient of that rank, or for a series that vanishes:
its values are then zero, and its errors below 1e-11 of the terms that cancel. Otherwise they return
  SINGULAR    at a zero Gram determinant, a threshold, or a pattern of masses and legs not listed
  UNSTABLE    next to such a point, if the highest precision does not suffice
  OFF_SHELL   if the point misses the declared invariants by over {tolerance:g}, or the patterns
  BRANCH_CUT  for complex input that has no i0 prescription, or a cut that no real particles have
  UNREACHED   if this code walks from known points, and no path leads there from those
  NOT_FINITE  for input that is not finite
and then all values are NaN. The patterns, beyond the declared invariants, are:
{patterns}"""


class Core(NamedTuple):
    """The C code behind the public functions.

    parts: text that defines the `stages_t` arrays `sums` and `components`, with an entry for each
        of the `loci`.
    attempts: by the words in their numbers, the sources that are tried in turn. Each defines a
        function `attempt`, as in statuses.h.
    work: the doubles that it needs.
    """

    parts: Sequence[str]
    loci: Sequence[Locus]
    attempts: Mapping[int, str]
    work: int


def library_around(core: Core, spec: Spec, order: int, digits: int) -> Library:
    """The functions that give the core's series through ε^order, with these digits."""
    topology, first = spec.topology, -2 * spec.topology.loops
    attempts = {f"in_{words}_words": words for words in core.attempts}
    ladder, work = _ladder(core, spec, list(attempts), order + 1 - first, digits)
    rounding = template("exact_rounding.h")
    source = "\n".join([rounding, *core.parts, ladder])
    units = [Unit("_values", source, list(_functions()), shared={name: name for name in attempts})]
    units += [
        Unit(f"_values_{words}", rounding + core.attempts[words], shared={"attempt": name})
        for name, words in attempts.items()
    ]
    description = _DESCRIPTION.format(
        masses=", ".join(topology.mass_symbols) or "none",
        digits=digits,
        tolerance=TOLERANCE,
        patterns="\n".join(f"  {_described(spec, locus)}" for locus in core.loci),
    )
    constants = {"first_order": first, "n_orders": order + 1 - first, "n_work": work}
    return Library(description, constants | statuses("unreached"), units)


def _ladder(
    core: Core, spec: Spec, attempts: Sequence[str], orders: int, digits: int
) -> tuple[str, int]:
    """lone_ladder.c with the tables that it reads; and the doubles of work that it needs."""
    topology = spec.topology
    momenta, masses = topology.external_momenta, topology.mass_symbols
    variables = functions(momenta, masses, kinematics_of(topology).formulas).tape
    tapes, work = print_tapes({"kinematics": variables})
    dimensions = np.add(spec.degrees, 4 * topology.loops - 2 * sum(topology.powers))
    parts = [
        tapes,
        "/* The mass dimension of each monomial's integral. */",
        print_array("static const int dimensions[]", dimensions),
        f"attempt_t {', '.join(attempts)};",
        f"static attempt_t *const attempts[] = {{{', '.join(attempts)}}};",
        f"enum {{ LOCI = {len(core.loci)}, VARIABLES = {len(variables.outputs)} }};",
        f"enum {{ COMPONENTS = {4 * len(momenta)}, MASSES = {len(masses)} }};",
        f"static const double TOLERANCE = {tolerance_for(digits)};\n",
        template("lone_ladder.c"),
    ]
    # `size_of_terms` keeps a complex numerator, and a series with its errors, before the core's.
    return "\n".join(parts), max(work, core.work + 2 * len(dimensions) + 3 * orders)


def _functions() -> Iterator[Function]:
    """For a numerator and for the tensor, each with real and with complex kinematics."""
    for is_summed, is_complex in itertools.product((True, False), (False, True)):
        shape = "n_orders" if is_summed else "n_monomials, n_orders"
        arguments = [
            Argument("momenta", "0:3, n_momenta", is_complex),
            Argument("masses", "*", is_complex),
            *[Argument("numerator", "n_monomials", True)] * is_summed,
            Argument("values", shape, True, "out"),
            Argument("errors", shape, False, "out"),
            WORK,
        ]
        loci, weights = ("sums", "numerator") if is_summed else ("components", "NULL")
        call = f"climb({loci}, {1 + is_complex}, momenta, masses, {weights}, values, errors, work)"
        generic = "integrate" if is_summed else "integrate_tensor"
        yield Function(generic, is_complex, arguments, f"  return {call};")


def _described(spec: Spec, locus: Locus) -> str:
    """A locus for the header: those of its relations that the declared invariants do not imply."""
    kinematics = kinematics_of(spec.topology)
    declared = spec.topology.invariants.products
    relations = (
        c for c in locus.constraints(kinematics.formulas) if c.xreplace(declared).expand() != 0
    )
    return ", ".join(f"{c} = 0" for c in relations) or "generic masses and legs"
