"""The columns of a numerator that has roots or powers in ε.

A tape can only refine a logarithm. So each base is computed in doubles first, and its logarithm
becomes a further column. That is rounded to a short double, which counts as exact.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from codegen.tapes.functions import LARGEST_ARGUMENT
from codegen.tapes.recorder import Recorder
from codegen.tapes.replay import Replay
from symred.algebra.atoms import Power
from symred.algebra.polynomial import atoms_in_use
from symred.base.errors import PointError, located
from symred.base.numbers import to_doubles
from symred.base.tapes import play, replay_of
from symred.reduction.expression import Expression
from symred.reduction.meaning import Meaning

_UNIT = 2.0**-22  # of a guess
_MOVE = 1e-13


def columns_of(
    expression: Expression,
    arrays: Mapping[str, np.ndarray],
    points: int,
    momenta: np.ndarray,
    masses: Mapping[str, np.ndarray],
) -> np.ndarray:
    """`Expression.columns`, and the logarithms; at momenta (points, E, 4), with the lines'
    masses."""
    columns = [expression.columns(arrays, points)]
    for atom in expression.powers.values():
        base, replay = _base(expression, atom)
        known = (masses[name][:, None] for name in expression.topology.mass_symbols)
        own = columns_of(base, arrays, points, momenta, masses)
        table = np.hstack(list(map(to_doubles, (momenta.reshape(points, -1), *known, own))))
        columns.append(_guess(replay, table))
    return np.concatenate(columns, axis=1)


@np.errstate(all="ignore")
def _guess(replay: Replay, table: np.ndarray) -> np.ndarray:
    """A second run, with the input moved, shows whether the base has cancelled too much; and
    whether its imaginary part is mere rounding, which must not choose the branch."""
    moves = 1 + _MOVE * np.random.default_rng(0).uniform(-1, 1, table.shape[1])
    values, moved = (play(replay, each) + 0j for each in (table, table * moves))
    is_real = np.abs(values.imag) <= np.abs((moved - values).imag)
    logarithms = np.log(np.where(is_real, values.real + 0j, values))
    is_good = (np.abs(moved / values - 1) < 1e9 * _MOVE) & (np.abs(logarithms) < LARGEST_ARGUMENT)
    if not is_good.all():
        cause = "the base of a power is zero, loses nine digits, or is past 1e±86"
        raise PointError(cause, np.flatnonzero(~is_good).tolist())
    guess = np.round(logarithms / _UNIT) * _UNIT
    return np.asarray(guess if guess.imag.any() else guess.real)


@lru_cache(maxsize=64)
def _base(expression: Expression, atom: Power) -> tuple[Expression, Replay]:
    """As an expression of its own; and a tape from the momenta, masses and columns to its value."""
    terms, whole, topology = dict(atom.terms), expression.polynomial, expression.topology
    base = replace(
        expression, polynomial=replace(whole, terms=terms, atoms=atoms_in_use(terms, whole.atoms))
    )
    recorder = Recorder()
    momenta = {name: recorder.inputs(4) for name in topology.external_momenta}
    masses = {name: recorder.input() for name in topology.mass_symbols}
    with located("the base of a power"):
        values = Meaning(base, recorder, momenta, masses, None).terms().values()
    return base, replay_of(recorder.tape([sum(values, recorder.number(0))]))
