"""A kernel's series as a library for C and Fortran."""

from pathlib import Path

from symred.base.counts import check_count
from symred.export.library import Library
from symred.export.series.core import library_around
from symred.export.series.one_loop import one_loop_core
from symred.export.series.two_loop import two_loop_core
from symred.kinematics.batch import Batch
from symred.reduction.programs import Reduction
from symred.values.one_loop.compiled import MOST_DIGITS
from symred.values.request import MAX_ORDER
from symred.values.two_loop.kinds import check_flow, has_anchors


def values_library(
    reduction: Reduction, order: int, digits: int, sample: Batch | None, anchors: Path | None
) -> Library:
    """Through ε^order, with these digits, for points like the sample's."""
    spec = reduction.spec
    check_count("eps_order", order, 0, MAX_ORDER)
    check_count("digits", digits, 1, MOST_DIGITS)
    check_flow(spec.topology)
    if not has_anchors(spec.topology):
        return library_around(one_loop_core(spec, order, sample), spec, order, digits)
    return library_around(
        two_loop_core(reduction, order, digits, sample, anchors), spec, order, digits
    )
