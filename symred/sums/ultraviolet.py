"""The ultraviolet pole of a one-loop amplitude at the points of a call."""

from dataclasses import replace

import numpy as np

from symred.base.errors import InputError
from symred.sums.at_points import AtPoints
from symred.sums.total import integrate_sum
from symred.values.one_loop.ultraviolet import as_lone_pole
from symred.values.request import Request


def ultraviolet_pole(whole: AtPoints, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """The values and errors (points, orders) of a series that has nothing but that pole."""
    vacua = replace(whole, mapped=whole.mapped.ultraviolet(whole.dimension))
    # Scaleless diagrams occur only among the vacua, and convergent ones only in the whole.
    for term in (*whole.terms(), *vacua.terms()):
        if term.amplitude.pole > term.amplitude.kernel_pole:
            raise InputError(
                "a coefficient has a pole in ε, which could be ultraviolet or infrared; "
                "leave such factors out, and multiply the series by them"
            )
    tables = integrate_sum(vacua, 1, replace(request, eps_order=-1))
    return as_lone_pole(tables[0][:, -1:], tables[1][:, -1:], request.eps_order)
