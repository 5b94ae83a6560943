"""The columns of a numerator that has roots, powers in ε, or functions such as Gamma.

A tape can only refine a logarithm. So the argument x of each such atom is computed in doubles
first, at ε = 0, and gives one further column:

    a power, Log    the principal ln x
    Gamma           ln(x + STIRLING_SHIFT)
    Exp, Zeta       x

That is rounded to a short double, which counts as exact. The complex logarithm is thus the only
function needed beside tapes; `special.py` records all the rest.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from codegen.tapes.functions import LARGEST_ARGUMENT
from codegen.tapes.recorder import Recorder
from codegen.tapes.replay import Replay
from codegen.tapes.sum_rounding import with_moved_sums
from symred.algebra.atoms import Call, Name, Power, Trace
from symred.algebra.polynomial import atoms_in_use
from symred.base.errors import InputError, PointError, located
from symred.base.numbers import to_doubles
from symred.base.tapes import play, replay_of
from symred.reduction.expression import Expression
from symred.reduction.meaning import Meaning, ZeroDivisorError
from symred.reduction.names import DIMENSIONS, EPSILONS, name_meant
from symred.reduction.special import LARGEST, STIRLING_SHIFT

_UNIT = 2.0**-22  # the last place of a guess: short enough to count as exact, yet well below 1e-5
_MOVE = 1e-13  # relative, in the second run; far beyond rounding, so that it shows a slope
_NO_GUESS = 2.0**20  # far beyond any real one, but finite, as all input must be


def columns_of(
    expression: Expression,
    arrays: Mapping[str, np.ndarray],
    points: int,
    momenta: np.ndarray,
    masses: Mapping[str, np.ndarray],
) -> np.ndarray:
    """`Expression.columns`, and the guesses; at momenta (points, E, 4), with the lines' masses.
    A guess that cannot be made is marked: see `lacks_a_guess`."""
    columns = [expression.columns(arrays, points)]
    for atom in expression.guessed.values():
        base, replay = _base(expression, atom)
        known = (masses[name][:, None] for name in expression.topology.mass_symbols)
        own = columns_of(base, arrays, points, momenta, masses)
        table = np.hstack(list(map(to_doubles, (momenta.reshape(points, -1), *known, own))))
        columns.append(_guess(atom, replay, table))
    return np.concatenate(columns, axis=1)


def lacks_a_guess(expression: Expression, columns: np.ndarray, bad_points: str) -> np.ndarray:
    """At each point, whether the argument of a power or a function is out of its range. If one is,
    this raises unless `bad_points` is "nan"."""
    atoms = expression.guessed.values()
    is_bad = to_doubles(columns[:, columns.shape[1] - len(atoms) :]) == _NO_GUESS
    for atom, bad in zip(atoms, is_bad.T, strict=True):
        if bad.any() and bad_points == "raise":
            cause = (
                "is zero, loses nine digits, or is past 1e±86"
                if atom.function == "Log"
                else f"loses nine digits, or its modulus is past {LARGEST[atom.function]}"
            )
            raise PointError(f"{atom.role} {cause}", np.flatnonzero(bad).tolist())
    return np.asarray(is_bad.any(axis=1))


def continued_columns(expression: Expression, columns: np.ndarray) -> Iterator[np.ndarray]:
    """From those at close points along a closed path, the columns for one turn after another, with
    every logarithm continued from its principal value at the first point."""
    first = columns.shape[1] - len(expression.guessed)
    places = [
        k for k, atom in enumerate(expression.guessed.values(), first) if atom.function == "Log"
    ]
    logarithms = to_doubles(columns[:, places]) + 0j
    angles = np.unwrap(logarithms.imag, axis=0)
    windings = np.round((angles[-1] - angles[0]) / (2 * np.pi))
    for turn in itertools.count():
        whole = logarithms.real + 1j * (angles + 2 * np.pi * turn * windings)
        continued = columns.astype(object if columns.dtype == object else complex)
        continued[:, places] = np.round(whole / _UNIT) * _UNIT
        yield continued


def check_holds_at_any_eps(expression: Expression) -> None:
    """Refuse what is recorded only as a series in ε, for a call that gives ε a value."""
    topology = expression.topology
    known = {*expression.symbols, *topology.mass_symbols, *topology.invariants.symbols}
    open_names = {*DIMENSIONS, *EPSILONS} - known
    for atom in expression.guessed.values():
        inner = atoms_in_use(dict(atom.terms), expression.polynomial.atoms).values()
        names = {name_meant(each.name, known) for each in inner if isinstance(each, Name)}
        holds_eps = names & open_names or any(isinstance(each, Trace) for each in inner)
        if holds_eps and atom.function != "Exp":
            raise InputError(
                f"{atom.role} holds ε, so it is known only as a series: ask for an eps_order, or "
                "give eps and D their values among the constants too"
            )


@np.errstate(all="ignore")
def _guess(atom: Power | Call, replay: Replay, table: np.ndarray) -> np.ndarray:
    """The atom's column (points, 1), from the tape of its argument and that tape's inputs.

    A second run, with the input and the sums moved, shows whether the argument has cancelled too
    much; and whether its imaginary part is mere rounding, which must not choose the branch.
    """
    moves = _MOVE * np.random.default_rng(0).uniform(-1, 1, replay.tape.inputs)
    of_inputs, of_sums = np.split(np.tile(moves, (len(table), 1)), [table.shape[1]], axis=1)
    values = play(replay, table, 0 * of_sums) + 0j
    moved = play(replay, table * (1 + of_inputs), of_sums) + 0j
    is_real = np.abs(values.imag) <= np.abs((moved - values).imag)
    x = np.where(is_real, values.real + 0j, values)
    if atom.function == "Log":
        guess = np.log(x)
        is_good = (np.abs(moved / values - 1) < 1e9 * _MOVE) & (np.abs(guess) < LARGEST_ARGUMENT)
    else:
        guess = np.log(x + STIRLING_SHIFT) if atom.function == "Gamma" else x
        is_good = (np.abs(moved - values) < 1e9 * _MOVE) & (np.abs(x) <= LARGEST[atom.function])
    guess = np.where(is_good, np.round(guess / _UNIT) * _UNIT, _NO_GUESS)
    return np.asarray(guess if guess.imag.any() else guess.real)


@lru_cache(maxsize=256)
def _base(expression: Expression, atom: Power | Call) -> tuple[Expression, Replay]:
    """The argument as an expression of its own; and a tape from the momenta, masses and columns to
    its value at ε = 0, `with_moved_sums`."""
    terms, whole, topology = dict(atom.terms), expression.polynomial, expression.topology
    base = replace(
        expression, polynomial=replace(whole, terms=terms, atoms=atoms_in_use(terms, whole.atoms))
    )
    recorder = Recorder()
    momenta = {name: recorder.inputs(4) for name in topology.external_momenta}
    masses = {name: recorder.input() for name in topology.mass_symbols}
    with located(atom.role):
        try:
            values = Meaning(base, recorder, momenta, masses, recorder.number(0)).terms().values()
        except ZeroDivisorError:
            raise InputError("it is singular at ε = 0, or divides by zero") from None
    return base, replay_of(with_moved_sums(recorder.tape([sum(values, recorder.number(0))])))
