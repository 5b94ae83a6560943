"""Rapidity divergences, which linear lines can bring and which ε does not regulate.

Scale each Feynman parameter by λ to some power w. If U + F then stays finite and not zero as λ → 0,
the integrand goes as λ^(w·n) in any dimension, and so diverges unless w·n > 0. Such w are the
normals of those faces of the Newton polytope of U + F whose planes hold the origin.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from codegen.tapes.recorder import PRIME, residue
from symred.base.errors import PointError
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.variables import Kinematics
from symred.masters.ibp.members import Indices
from symred.topology.symanzik import has_no_scale, symanzik

RAPIDITY = (
    "the integral has a rapidity divergence, which ε does not regulate; give a light-like line a "
    "constant, or take its direction off the light cone"
)
_ROUNDING = 1e-9  # of the normals, which are ratios of small integers


def check_rapidities(kinematics: Kinematics, locus: Locus, integrals: Iterable[Indices]) -> None:
    """Refuse the points of a locus on which any of these integrals has such a divergence."""
    for indices in map(np.array, integrals):
        normals, is_flat = _normals(kinematics, locus, tuple(indices > 0))
        diverges = normals @ indices < _ROUNDING
        # If a scaling changes the measure and nothing else, the integral is zero instead.
        if diverges.all() if is_flat else diverges.any():
            raise PointError(RAPIDITY, [0])


@lru_cache(maxsize=1024)
def _normals(
    kinematics: Kinematics, locus: Locus, lines: tuple[bool, ...]
) -> tuple[np.ndarray, bool]:
    """(normals, members) for a sector; none if it has no scale. For a numerator, minus its entry
    is the power of λ with which it grows. Also says whether the polytope is flat: then its normals
    come in opposite pairs, and leave U + F as it is."""
    from scipy.linalg import null_space  # Imported late to keep `import symred` quick.
    from scipy.spatial import ConvexHull

    is_line, parts = np.array(lines), _monomials(kinematics, locus)
    u, f = (part[~part[:, ~is_line].any(axis=1)] for part in parts)
    if has_no_scale(u.tolist(), f.tolist()) or is_line.sum() < 2:
        return np.zeros((0, len(lines))), False
    corners = np.vstack([u, f])[:, is_line]
    if len(flat := null_space(corners).T):
        own = np.vstack([flat, -flat])
    else:
        faces = ConvexHull(corners).equations
        own = np.unique(-faces[np.abs(faces[:, -1]) < _ROUNDING, :-1].round(12), axis=0)
    normals, every = np.zeros((len(own), len(lines))), np.vstack(parts)
    normals[:, is_line], others = own, every[:, ~is_line].sum(axis=1)
    # A numerator's parameter takes the least power that leaves all its monomials finite.
    for k in np.flatnonzero(~is_line & every.any(axis=0)):
        holding = every[:, k] > 0
        normals[:, k] = (-own @ every[holding][:, is_line].T / others[holding]).max(axis=1)
    return normals, bool(len(flat))


@lru_cache(maxsize=64)
def _monomials(kinematics: Kinematics, locus: Locus) -> tuple[np.ndarray, np.ndarray]:
    """Those of U and of F that are not zero on the locus, each as (monomials, members)."""
    x, count = typical_point(kinematics, locus), kinematics.masses
    f = (m for m, c in kinematics.f.items() if sum(residue(w) * x[k] for k, w in c.items()) % PRIME)
    u = list(symanzik(kinematics.generic)[0])
    return np.array(u, int).reshape(-1, count), np.array(list(f), int).reshape(-1, count)
