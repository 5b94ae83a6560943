"""Between momenta and the values of a topology's invariants, in both directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot
from symred.base.arithmetic import Mpmath
from symred.kinematics.batch import Batch
from symred.kinematics.on_shell import symbol_values
from symred.kinematics.sorting import simple_fraction
from symred.topology.dimensions import open_products
from symred.topology.model import Topology
from symred.values.estimate import Estimate


def invariants_at(
    topology: Topology, batch: Batch, estimates: Sequence[Estimate]
) -> dict[str, np.ndarray]:
    """The symbols and open products at each point. Precise ones are fractions if they can be."""
    moved = {int(e.points[0]): e.moved for e in estimates if e.moved}
    tables = (
        [(moved.get(k) or batch.select([k])).kinematics() for k in range(len(batch))]
        if moved
        else []
    )
    table = np.concatenate([t.astype(object) for t in tables]) if moved else batch.kinematics()
    shown = set(open_products(topology).values())
    if table.dtype.kind in "fc":
        values = symbol_values(topology, batch.with_kinematics(table))
    else:
        arithmetic = Mpmath(60)
        values = symbol_values(
            topology, batch.with_kinematics(arithmetic.array(table)), arithmetic.convert
        )
        scale = 1e-50 * float(max([1, *(np.abs(v).max() for v in values.values() if np.size(v))]))

        def tidy(value: Any) -> Any:
            if not (parts := simple_fraction(value, scale)):
                return arithmetic.public(value)
            return sp.Rational(parts[0]) + sp.I * sp.Rational(parts[1]) if parts[1] else parts[0]

        values = {symbol: np.frompyfunc(tidy, 1, 1)(v) for symbol, v in values.items()}
    return {
        str(symbol).replace("**", "^"): np.broadcast_to(value, len(batch))
        for symbol, value in values.items()
        if not isinstance(symbol, Dot) or symbol in shown
    }
