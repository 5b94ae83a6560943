"""A kernel's series at one point a call, with as little Python as may be.

Such a point is mostly like the last one. So it goes straight to the compiled stages that served
that, which test for themselves whether it is finite, on their locus and regular.
"""

from symred.base.memory import memory
from symred.kinematics.batch import Batch
from symred.plan.spec import Spec
from symred.values.one_loop.compiled import MOST_DIGITS, Compiled, Found
from symred.values.request import Request


def remember(spec: Spec, is_tensor: bool, order: int, compiled: Compiled) -> None:
    memory.put(("latest stages", spec, is_tensor, order), compiled, compiled.size)


def like_the_last(spec: Spec, batch: Batch, request: Request, is_tensor: bool) -> Found | None:
    """None if the call needs the whole way."""
    compiled = memory.get(("latest stages", spec, is_tensor, request.eps_order))
    digits = request.aim(1)
    is_plain = request == Request(request.eps_order, request.digits, bad_points=request.bad_points)
    if not (compiled and is_plain and len(batch) == 1 and digits <= MOST_DIGITS):
        return None
    parameters, weights = batch.parameters(spec.topology), batch.numerator
    has_further_symbols = len(batch.masses) > len(spec.topology.mass_symbols)
    if has_further_symbols or object in (parameters.dtype, weights.dtype):
        return None
    found = compiled.run(parameters, weights[:, :0] if is_tensor else weights, digits)
    return None if found.statuses[0] else found
