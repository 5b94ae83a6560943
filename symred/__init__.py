"""Numerical reduction of one- and two-loop tensor integrals, after arXiv:2603.06549.

The names here are the public interface; every submodule is internal.
"""

from symred.algebra.vectors import dot
from symred.derivation.formulas import derive
from symred.errors import PointError, SymredError
from symred.kernels.kernel import Kernel, build_kernel
from symred.topology.load import bundled_topologies, load_topology
from symred.topology.model import Topology

__version__ = "0.1.0"
