"""What the exports at one loop and at two share: the public functions, and the files around
them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from codegen.c_printer import print_array
from codegen.compiler import template
from codegen.tapes.c_printer import print_tapes
from symred.export.kernel_source import Library
from symred.kinematics.formulas import functions
from symred.kinematics.locus import Locus
from symred.kinematics.on_shell import TOLERANCE
from symred.kinematics.variables import kinematics_of
from symred.plan.spec import Spec
from symred.values.one_loop.compiled import tolerance_for

STATUSES = "ok singular not_finite unstable off_shell branch_cut unreached"  # as in statuses.h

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
  BRANCH_CUT  for complex input that has no i0 prescription
  UNREACHED   at two loops, if no path leads there from the points that this code knows
  NOT_FINITE  for input that is not finite
and then all values are NaN. The patterns, beyond the declared invariants, are:
{patterns}"""

_SIGNATURE = """int {name}_{function}(const double *momenta, const double *masses,{numerator}
    double *values, double *errors, double *work)"""

_FORTRAN = """\
    function {generic}_{kind}(momenta, masses, {numerator}values, errors, work) &
        result(status) bind(C, name="{name}_{function}")
      import
      {type}, intent(in) :: momenta(0:3, n_momenta), masses(*){declared}
      complex(c_double_complex), intent(out) :: values({shape})
      real(c_double), intent(out) :: errors({shape})
      real(c_double), intent(inout) :: work(n_work)
      integer(c_int) :: status
    end function"""

_MAKE = """# include {name}.mk, and link with $({name}_OBJECTS) -lm.
{name}_FOLDER := $(dir $(lastword $(MAKEFILE_LIST)))
{name}_OBJECTS := $(addprefix $({name}_FOLDER),{objects})
$({name}_OBJECTS): CFLAGS += -O3 -march=native -ffp-contract=off
"""

_CMAKE = """# include({name}.cmake), and link with the target {name}.
add_library({name} STATIC)
foreach(source {sources})
  target_sources({name} PRIVATE ${{CMAKE_CURRENT_LIST_DIR}}/${{source}})
endforeach()
target_include_directories({name} PUBLIC ${{CMAKE_CURRENT_LIST_DIR}})
target_compile_options({name} PRIVATE -O3 -march=native -ffp-contract=off)
target_link_libraries({name} PUBLIC m)
"""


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
    topology, name, first = spec.topology, spec.stem, -2 * spec.topology.loops
    signatures, calls, interfaces = zip(*_functions(name), strict=True)
    attempts = {words: f"{name}_in_{words}_words" for words in core.attempts}
    ladder, work = _ladder(core, spec, list(attempts.values()), order + 1 - first, digits)
    parts = [
        f'{template("exact_rounding.h")}#include "{name}.h"\n',
        *core.parts,
        ladder,
        *(f"{s} {{\n  return {call};\n}}\n" for s, call in zip(signatures, calls, strict=True)),
    ]
    files = {"_values.c": "\n".join(parts)}
    for words, source in core.attempts.items():
        start = f"{template('exact_rounding.h')}#define attempt {attempts[words]}\n"
        files[f"_values_{words}.c"] = start + source
    sources = [f"{name}.c", *(name + end for end in files)]
    files[".mk"] = _MAKE.format(name=name, objects=" ".join(f"{s[:-2]}.o" for s in sources))
    files[".cmake"] = _CMAKE.format(name=name, sources=" ".join(sources))
    description = _DESCRIPTION.format(
        masses=", ".join(topology.mass_symbols) or "none",
        digits=digits,
        tolerance=TOLERANCE,
        patterns="\n".join(f"  {_described(spec, locus)}" for locus in core.loci),
    )
    constants = {"first_order": first, "n_orders": order + 1 - first}
    constants |= {status: k for k, status in enumerate(STATUSES.split())}
    return Library(description, constants, [f"{s};" for s in signatures], interfaces, files, work)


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
    return "\n".join(parts), max(work, core.work + 2 * len(dimensions) + 3 * orders)


def _functions(name: str) -> Iterator[tuple[str, str, str]]:
    """Each public function's signature, the call that it makes, and its part of a Fortran
    interface."""
    for generic, kind in itertools.product(("integrate", "integrate_tensor"), ("real", "complex")):
        is_summed, is_complex = generic == "integrate", kind == "complex"
        names = {"name": name, "function": generic + "_complex" * is_complex}
        signature = _SIGNATURE.format(**names, numerator=" const double *numerator," * is_summed)
        tables, weights = ("sums", "numerator") if is_summed else ("components", "NULL")
        interface = _FORTRAN.format(
            **names,
            generic=generic,
            kind=kind,
            type="complex(c_double_complex)" if is_complex else "real(c_double)",
            numerator="numerator, " * is_summed,
            declared="\n      complex(c_double_complex), intent(in) :: numerator(n_monomials)"
            * is_summed,
            shape="n_monomials, " * (not is_summed) + "n_orders",
        )
        interface = (
            f"{interface}\n  end interface" if is_complex else f"  interface {generic}\n{interface}"
        )
        yield (
            signature,
            f"climb({tables}, {1 + is_complex}, momenta, masses, {weights}, values, errors, work)",
            interface,
        )


def _described(spec: Spec, locus: Locus) -> str:
    kinematics = kinematics_of(spec.topology)
    declared = spec.topology.invariants.products
    relations = (
        c for c in locus.constraints(kinematics.formulas) if c.xreplace(declared).expand() != 0
    )
    return ", ".join(f"{c} = 0" for c in relations) or "generic masses and legs"
