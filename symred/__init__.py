"""One- and two-loop tensor integrals, reduced as in arXiv:2603.06549 and computed to any digits.

The names here are the public interface; every submodule is internal.
"""

from symred.algebra.printing import to_form, to_mathematica
from symred.algebra.vectors import dot
from symred.base.errors import PointError, SymredError
from symred.base.memory import forget
from symred.derivation.symbolic import derive
from symred.face.amplitude import Amplitude, read_amplitude
from symred.face.expand import expand
from symred.face.export import export_integrals
from symred.face.grid import Grid, build_grid, load_grid
from symred.face.integrate import integrate
from symred.face.kernel import Kernel, build_kernel
from symred.face.pave import pave
from symred.masters.tables.files import load_table
from symred.tools.checks.phase_space import rambo
from symred.tools.checks.reference import reference_amplitude
from symred.tools.checks.stability import stability
from symred.tools.checks.suite import check
from symred.topology.load import bundled_topologies, load_topology
from symred.topology.model import Topology

__version__ = "0.1.0"

__all__ = [
    "Amplitude",
    "Grid",
    "Kernel",
    "PointError",
    "SymredError",
    "Topology",
    "build_grid",
    "build_kernel",
    "bundled_topologies",
    "check",
    "derive",
    "dot",
    "expand",
    "export_integrals",
    "forget",
    "integrate",
    "load_grid",
    "load_table",
    "load_topology",
    "pave",
    "rambo",
    "read_amplitude",
    "reference_amplitude",
    "stability",
    "to_form",
    "to_mathematica",
]
