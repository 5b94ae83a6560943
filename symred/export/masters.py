"""The step to the masters as C, for a kernel's source files."""

import numpy as np

from codegen.c_printer import print_array
from codegen.tapes.c_printer import print_tapes
from symred.export.kernel_source import Extension
from symred.export.library import Table, statuses
from symred.kinematics.on_shell import TOLERANCE
from symred.kinematics.sorting import sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.engine import ROUGH
from symred.masters.ibp.members import Indices
from symred.masters.request import by_identities
from symred.reduction.programs import Reduction

_DESCRIPTION = f"""\
masters and masters_complex take the same arguments as amplitude, and give N_MASTERS coefficients,
of the integrals in master_indices. They hold on the declared invariants, and return OFF_SHELL
beyond {TOLERANCE:g} of those. They return UNSTABLE at a special point, or where the result is worse
than {ROUGH:g}; symred's own masters can mend such a point."""

_STAGE = """
static int masters_stage(const double *x, int width, const double *integrals, double *out,
                         double *work) {{
  /* x holds the GIVEN components and masses, and then eps. */
  enum {{ GIVEN = PARAMETERS - 1, VARIABLES = {variables}, TESTS = {tests} }};
  enum {{ MASTERS = {masters} }};
  double found[4 * TESTS], again[2 * MASTERS + 1], *in = tape_inputs(&kinematics, work), scale = 0;
  for (int k = 0; k < GIVEN; k++) {{
    in[2 * k] = x[k * width], in[2 * k + 1] = width > 1 ? x[2 * k + 1] : 0;
    in[2 * (GIVEN + k)] = taxicab(in + 2 * k), in[2 * (GIVEN + k) + 1] = 0;
  }}
  run_tape(&kinematics, work, found); /* the variables, the residuals, and their sizes */
  for (int k = 0; k < TESTS; k++) {{
    if (k < VARIABLES) scale = fmax(scale, taxicab(found + 2 * k));
    else if (taxicab(found + 2 * k) > {tolerance} * found[2 * (TESTS + k)])
      return OFF_SHELL;
  }}

  int cancelled = 0;
  for (int turn = 0; turn < 2; turn++) {{ /* the second moves the variables by a few last places */
    in = tape_inputs(&record, work);
    for (int k = 0; k < 2 * VARIABLES; k++)
      in[k] = found[k] * (1 + turn * (k / 2 * 3 % 7 - 3) * 2.3e-16);
    in[2 * VARIABLES] = x[GIVEN * width], in[2 * VARIABLES + 1] = width > 1 ? x[2 * GIVEN + 1] : 0;
    memcpy(in + 2 * (VARIABLES + 1), integrals, 2 * OUTPUTS * sizeof(double));
    cancelled |= run_tape(&record, work, turn ? again : out);
  }}
  double size = 0, spread = 0;
  for (int k = 0; k < MASTERS; k++) {{
    const double weight = pow(scale, dimensions[k]);
    again[2 * k] -= out[2 * k], again[2 * k + 1] -= out[2 * k + 1];
    size += weight * taxicab(out + 2 * k), spread += weight * taxicab(again + 2 * k);
  }}
  return !cancelled && spread <= {rough} * size ? OK : UNSTABLE;
}}
"""


def masters_extension(reduction: Reduction, basis: tuple[Indices, ...]) -> Extension:
    """For a reduction with "eliminate", at a generic point of the declared invariants."""
    topology = reduction.spec.topology
    sorter = sorter_of(kinematics_of(topology))
    engine = by_identities(reduction, basis, None).engine(sorter.generic)
    kinematics, masters = sorter.tests(topology.mass_symbols).tape, engine.record.masters
    tapes, work = print_tapes({"kinematics": kinematics, "record": engine.record.tape})
    stage = _STAGE.format(
        variables=len(engine.formulas),
        tests=len(kinematics.outputs) // 2,
        masters=len(masters),
        tolerance=TOLERANCE,
        rough=ROUGH,
    )
    dimensions = print_array("static const int dimensions[]", engine.dimensions // 2)
    indices = np.array([m.indices for m in masters], dtype=int).reshape(-1, len(topology.family))
    return Extension(
        "masters",
        _DESCRIPTION,
        {"n_masters": len(masters), **statuses("off_shell")},
        [Table("master_indices", "Each master's indices", indices)],
        tapes + dimensions + stage,
        work,
    )
