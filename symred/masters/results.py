"""The coefficients that users get, from any amplitude and a batch."""

from typing import Any

import numpy as np

from symred.base.counts import check_count
from symred.base.errors import InputError
from symred.base.numbers import Numbers
from symred.kinematics.batch import Batch
from symred.masters.coefficients import MasterCoefficients
from symred.masters.poles import without_poles
from symred.masters.request import Basis, master_coefficients
from symred.masters.tables.source import TableSource, as_table
from symred.reduction.programs import Amplitude
from symred.running.options import MAX_EPS_ORDER, Options


def check_eps(evanescent: str, eps: Numbers, eps_order: int | None) -> None:
    """A kernel that eliminates the q̃² takes a value of ε or an order in it; any other, neither."""
    given = (eps is not None) + (eps_order is not None)
    if evanescent != "eliminate" and given:
        raise InputError(f'eps and eps_order need "eliminate", not "{evanescent}"')
    if evanescent == "eliminate" and given != 1:
        raise InputError('with "eliminate", give one of eps (--eps) and eps_order (--eps-order)')
    if eps_order is not None:
        check_count("eps_order", eps_order, 0, MAX_EPS_ORDER)


def of_integrals(
    batch: Batch, values: np.ndarray, digits: np.ndarray, eps_order: int | None, both: bool
) -> Any:
    """The coefficients of scalar integrals in the caller's shape; with `both`, also their
    digits."""
    if eps_order is not None:
        *shape, size = values.shape
        values = values.reshape(*shape, size // (eps_order + 1), eps_order + 1)
    return (batch.unbatched(values), batch.unbatched(digits)) if both else batch.unbatched(values)


def of_masters(
    amplitude: Amplitude,
    batch: Batch,
    table: TableSource = None,
    basis: Basis = None,
    eps_order: int | None = None,
    return_digits: bool = False,
    **options: Any,
) -> Any:
    """As `Kernel.masters`, for any amplitude."""
    pole, settings = amplitude.pole, Options.of(options)
    depth = eps_order + pole if pole and eps_order is not None else eps_order
    arguments = amplitude, batch, as_table(table), basis, depth, settings, return_digits
    part = without_poles(amplitude, batch, settings, lambda: master_coefficients(*arguments))
    values = part.values[..., 0] if eps_order is None else part.values
    orders = part.orders and tuple(k - pole for k in part.orders)
    result = MasterCoefficients(part.masters, orders, batch.unbatched(values))
    return (result, batch.unbatched(part.digits)) if return_digits else result
