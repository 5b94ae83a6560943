"""Regions of the Feynman parameters that ε does not regulate, which linear lines can bring.

Scale each parameter by λ to some power w. If U + F then stays finite and not zero as λ → 0, the
integrand goes as λ^(w·n) in any dimension. Such w are the normals of those faces of the Newton
polytope of U + F whose planes hold the origin. Unless w·n > 0, that is a rapidity divergence.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from symred.base.errors import PointError
from symred.kinematics.locus import Locus, sum_at, typical_point
from symred.kinematics.variables import Kinematics
from symred.masters.ibp.members import Indices
from symred.topology.symanzik import has_no_scale, symanzik

RAPIDITY = (
    "the integral has a rapidity divergence, which ε does not regulate; give a light-like line a "
    "constant, or take its direction off the light cone"
)
_ROUNDING = 1e-9  # of the normals, which are ratios of small integers

Monomials = tuple[tuple[int, ...], ...]


def check_rapidities(kinematics: Kinematics, locus: Locus, integrals: Iterable[Indices]) -> None:
    """Refuse the points of a locus on which any of these integrals has such a divergence."""
    x, u = typical_point(kinematics, locus), tuple(symanzik(kinematics.generic)[0])
    f = tuple(monomial for monomial, form in kinematics.f.items() if sum_at(form.items(), x))
    if any(is_unregulated(u, f, indices) for indices in integrals):
        raise PointError(RAPIDITY, [0])


def is_unregulated(u: Monomials, f: Monomials, indices: Sequence[int]) -> bool:
    """Whether an integral has such a region with w·n ≤ 0.

    u, f: the powers of each member's parameter. If they are followed by that of a small number x,
        the regions are those in which x is λ too, apart from the one that only sets it to zero.
    """
    normals, is_flat = _normals(u, f, tuple(n > 0 for n in indices))
    diverges = normals @ indices < _ROUNDING
    # If a scaling changes the measure and nothing else, the integral is zero instead.
    return bool(len(normals) and (diverges.all() if is_flat else diverges.any()))


@lru_cache(maxsize=1024)
def _normals(u: Monomials, f: Monomials, lines: tuple[bool, ...]) -> tuple[np.ndarray, bool]:
    """(normals, members) for a sector; none if it has no scale. For a numerator, minus its entry
    is the power of λ with which it grows. Also says whether the polytope is flat: then its normals
    come in opposite pairs, and leave U + F as it is."""
    every, count = np.array([*u, *f]), len(lines)
    is_kept = np.array([*lines, True])[: every.shape[1]]
    is_inside, has_x = np.asarray(~every[:, ~is_kept].any(axis=1)), every.shape[1] > count
    parts = (every[part][is_inside[part], :count] for part in (np.s_[: len(u)], np.s_[len(u) :]))
    lacks_x = has_x and not every[is_inside, -1].any()
    if has_no_scale(*(part.tolist() for part in parts)) or is_kept.sum() < 2 or lacks_x:
        return np.zeros((0, count)), False
    own, is_flat = _faces_through_the_origin(every[is_inside][:, is_kept])
    if has_x:  # its column is the last, and it goes to zero only where its power is positive
        has_scaling = np.abs(own[:, :-1]).max(axis=1, initial=0) > _ROUNDING
        own = own[has_scaling & (is_flat | (own[:, -1] > _ROUNDING))]
    normals, others = np.zeros((len(own), every.shape[1])), every[:, ~is_kept].sum(axis=1)
    normals[:, is_kept] = own
    # A numerator's parameter takes the least power that leaves all its monomials finite.
    for k in np.flatnonzero(~is_kept & every.any(axis=0)):
        holding = every[:, k] > 0
        normals[:, k] = (-own @ every[holding][:, is_kept].T / others[holding]).max(axis=1)
    return normals[:, :count], is_flat


def _faces_through_the_origin(corners: np.ndarray) -> tuple[np.ndarray, bool]:
    """Their inward normals, for a polytope with these corners; and whether it lies in them."""
    from scipy.linalg import null_space  # Imported late to keep `import symred` quick.
    from scipy.spatial import ConvexHull

    if len(flat := null_space(corners).T):
        return np.vstack([flat, -flat]), True
    faces = ConvexHull(corners).equations
    return np.unique(-faces[np.abs(faces[:, -1]) < _ROUNDING, :-1].round(12), axis=0), False
