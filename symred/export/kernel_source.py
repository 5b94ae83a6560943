"""A kernel's reduction as a library for C and Fortran."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from codegen import c_printer
from codegen.c_printer import Variant
from symred.export.library import STATUSES, WORK, Argument, Function, Library, Table, Unit, statuses
from symred.plan.amplitude import Plan
from symred.plan.spec import Spec
from symred.reduction.python_source import FORMAT_VERSION, SINGULAR_BELOW, describe

_VARIANTS = {"amplitude": Variant(False, True), "amplitude_complex": Variant(True, True)}


class Extension(NamedTuple):
    """A further stage in the same file.

    function: its public name. The constant `n_<function>` must count its results.
    source: defines `static int <function>_stage(const double *x, int width, const double
        *integrals, double *out, double *work)`, which returns a status. x holds the momenta and the
        parameters, in `width` doubles each.
    work: the doubles that the stage needs.
    """

    function: str
    description: str
    constants: dict[str, int]
    tables: list[Table]
    source: str
    work: int


_DESCRIPTION = """\
amplitude(momenta, parameters, numerator, coefficients, work) reduces one point.

momenta       {{E, px, py, pz}} of each momentum
parameters    {parameters}
numerator     N_MONOMIALS complex numbers
coefficients  N_INTEGRALS complex numbers, the result; must not overlap the other arrays
work          N_WORK doubles, which each thread needs for itself

Momenta and parameters are both real or both complex. A numerator with a single 1 gives a component
of the tensor integral."""

_BODY = """\
  enum {{ COMPONENTS = {components} * {width}, TOTAL = PARAMETERS * {width} }};
  double x[TOTAL + 1] = {{0}};
  for (int k = 0; k < TOTAL; k++) x[k] = k < COMPONENTS ? momenta[k] : parameters[k - COMPONENTS];
  const double margin = {variant}_run(x, numerator, {integrals}, {work});
  if (margin != margin) return NOT_FINITE;
  return margin > {singular} ? {rest} : SINGULAR;"""


def kernel_library(spec: Spec, plan: Plan, extension: Extension | None) -> Library:
    """The one C file with `amplitude`, its tables, and any extension."""
    parameters = spec.topology.mass_symbols + ("eps",) * (spec.evanescent == "eliminate")
    notes = [describe(spec, plan), _DESCRIPTION.format(parameters=", ".join(parameters) or "none")]
    parts = [
        '#if __FINITE_MATH_ONLY__\n#error "-ffast-math would hide bad points"\n#endif\n',
        c_printer.print_source(plan.program, _VARIANTS),
        f"enum {{ {', '.join(STATUSES.upper().split())} }};\n",
    ]
    constants, tables = _constants(spec, plan), _tables(spec, plan)
    if extension:
        notes.append(extension.description)
        parts.append(extension.source)
        tables += extension.tables
        work = 2 * len(plan.labels) + max(constants["n_work"], extension.work)
        constants |= {"n_work": work, **extension.constants}
    unit = Unit("", "\n".join(parts), list(_functions(spec, extension)), tables)
    return Library("\n\n".join(notes), constants, [unit])


def _functions(spec: Spec, extension: Extension | None) -> Iterator[Function]:
    """`amplitude` and the extension's function, each for real and for complex kinematics. The
    second keeps the integrals' coefficients at the start of `work`, for its own stage."""
    generics = ["amplitude", *([extension.function] if extension else [])]
    for generic, (variant, types) in itertools.product(generics, _VARIANTS.items()):
        is_complex, is_plain = types.complex_parameters, generic == "amplitude"
        width, after = 1 + is_complex, "work + 2 * OUTPUTS"
        arguments = [
            Argument("momenta", "0:3, n_momenta", is_complex),
            Argument("parameters", "n_parameters", is_complex),
            Argument("numerator", "n_monomials", True),
            Argument("coefficients", "n_integrals" if is_plain else f"n_{generic}", True, "out"),
            WORK,
        ]
        body = _BODY.format(
            variant=variant,
            components=4 * len(spec.topology.external_momenta),
            width=width,
            integrals="coefficients" if is_plain else "work",
            work="work" if is_plain else after,
            singular=SINGULAR_BELOW,
            rest="OK" if is_plain else f"{generic}_stage(x, {width}, work, coefficients, {after})",
        )
        yield Function(generic, is_complex, arguments, body)


def _constants(spec: Spec, plan: Plan) -> dict[str, int]:
    legs = len(spec.topology.external_momenta)
    return {
        "format_version": FORMAT_VERSION,
        "n_momenta": legs,
        "n_parameters": plan.program.parameters - 4 * legs,
        "n_members": len(spec.topology.family),
        "n_monomials": len(spec.exponents),
        "n_integrals": len(plan.labels),
        "n_work": c_printer.work_doubles(plan.program, 2),
        **statuses("not_finite"),
    }


def _tables(spec: Spec, plan: Plan) -> list[Table]:
    topology, members = spec.topology, len(spec.topology.family)
    components, squares = np.split(spec.exponents, [4 * topology.loops], axis=1)
    components = components.reshape(-1, topology.loops, 4)
    lowered, evanescent = np.split(plan.labels, [members], axis=1)
    return [
        Table("monomials", "Each monomial's powers of the components", components),
        Table("monomial_evanescent", "Each monomial's powers of the evanescent squares", squares),
        Table("indices", "Each integral's indices", topology.powers - lowered),
        Table("evanescent", "Each integral's powers of the evanescent squares", evanescent),
    ]
