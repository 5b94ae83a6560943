"""What the exports at one loop and at two share: the public functions, and the files around
them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from codegen.compiler import template
from symred.export.kernel_source import Library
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
{digits} digits, relative to the largest coefficient of that rank; or else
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
    attempts: the names of the functions that are tried in turn; see lone_ladder.c.
    files: further ones, by what follows the kernel's name.
    work: the doubles that it needs.
    """

    parts: Sequence[str]
    loci: Sequence[Locus]
    attempts: Sequence[str]
    files: Mapping[str, str]
    work: int


def library_around(core: Core, spec: Spec, order: int, digits: int) -> Library:
    topology, name, first = spec.topology, spec.stem, -2 * spec.topology.loops
    signatures, calls, interfaces = zip(*_functions(name), strict=True)
    sizes = (
        f"COMPONENTS = {4 * len(topology.external_momenta)}, MASSES = {len(topology.mass_symbols)}"
    )
    parts = [
        f'{template("exact_rounding.h")}#include "{name}.h"\n',
        *core.parts,
        f"attempt_t {', '.join(core.attempts)};",
        f"static attempt_t *const attempts[] = {{{', '.join(core.attempts)}}};",
        f"enum {{ LOCI = {len(core.loci)}, {sizes} }};",
        f"static const double TOLERANCE = {tolerance_for(digits)};\n",
        template("lone_ladder.c"),
        *(f"{s} {{\n  return {call};\n}}\n" for s, call in zip(signatures, calls, strict=True)),
    ]
    files = {"_values.c": "\n".join(parts), **core.files}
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
    return Library(
        description, constants, [f"{s};" for s in signatures], interfaces, files, core.work
    )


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
