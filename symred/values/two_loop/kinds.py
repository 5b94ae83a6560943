"""Which families our own methods take, and which of their points have a value to compute."""

from functools import lru_cache

import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.errors import InputError, PointError
from symred.base.numbers import ROUNDING
from symred.kinematics.cut import check_some_support, cut_of
from symred.kinematics.locus import sum_at, typical_point
from symred.kinematics.rounding import is_rounded
from symred.kinematics.sorting import ZERO_WITHIN, Group, sorter_of
from symred.topology.model import Topology
from symred.topology.symanzik import quadratic_form
from symred.values.two_loop.linear_lines import ANY_X, added_squares, with_squares
from symred.values.two_loop.phase_space import check_lines_beside_the_cut
from symred.values.two_loop.vacuum import chains_of, line_signs

_DOUBLES_TELL, _DIGITS = 1e-9, 130  # a smaller excess over a threshold is found with these digits
_ON_THE_THRESHOLD = 1e-100  # an excess that is only the rounding of those digits


@lru_cache(maxsize=64)
def has_linear_lines(topology: Topology) -> bool:
    forms = (quadratic_form(topology, m.expression) for m in topology.family if m.power > 0)
    return any(form.is_zero_matrix for form in forms)


def is_plain(topology: Topology) -> bool:
    """Whether no line is cut or linear."""
    return not (topology.cuts or has_linear_lines(topology))


def has_anchors(topology: Topology) -> bool:
    """Whether its masters come from this package, and not from the flow for plain single loops."""
    return topology.loops == 2 or not is_plain(topology)


def check_flow(topology: Topology) -> None:
    """Say why our own methods do not apply to a family, if they do not."""
    if mixed := [k for k, square in added_squares(topology).items() if square == 0]:
        raise InputError(f"the flow needs one direction in a linear line, and D{mixed[0]} has two")
    if topology.cuts:
        check_some_support(topology)
        check_lines_beside_the_cut(topology)
    elif not chains_of(topology if is_plain(topology) else with_squares(topology, ANY_X)):
        raise InputError("the flow needs squares or linear propagators, on three chains at most")


@lru_cache(maxsize=64)
def has_flow(topology: Topology) -> bool:
    try:
        check_flow(topology)
    except InputError:
        return False
    return True


def has_support(group: Group) -> np.ndarray:
    """At each point of a cut family, whether it lies above the threshold. Points at which the cut
    has no meaning are refused."""
    cut, x = cut_of(group.topology), group.variables

    # An energy that is zero within its rounding has become a part of the locus.
    if not sum_at(enumerate(cut.forms[-1]), typical_point(group.kinematics, group.locus)):
        return np.zeros(len(group), dtype=bool)

    def refuse(is_bad: np.ndarray, cause: str) -> None:
        if is_bad.any():
            raise PointError(cause, group.points[is_bad].tolist())

    refuse(~cut.has_real_masses(x), "a cut needs real masses on its lines, and a real energy")
    excess = cut.excess(x)
    for k in np.flatnonzero(np.abs(excess) < _DOUBLES_TELL).tolist():
        precise = sorter_of(group.kinematics).precise(
            group.batch.select([k]), Mpmath(_DIGITS), group.locus
        )
        *masses, s = (value.real for value in Mpmath(_DIGITS).array(cut.forms) @ precise[0])
        excess[k] = 1 - sum(abs(m) ** 0.5 for m in masses) ** 2 / s
    is_above = excess > np.where(
        is_rounded(group.batch.with_numerator(None)), ZERO_WITHIN * ROUNDING, _ON_THE_THRESHOLD
    )
    refuse(is_above & ~cut.has_real_momenta(x), "a cut needs invariants that real momenta can have")
    masses = x[:, : group.kinematics.masses] * line_signs(group.topology)
    is_unstable = (masses.imag > 0).any(axis=1)
    refuse(is_above & is_unstable, "a line beside a cut needs Im m² ≤ 0")
    return np.asarray(is_above)
