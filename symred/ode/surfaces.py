"""Where equations dy = A(x, dx) y are singular: the factors of their denominators, as tapes."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from codegen.cache import digest
from codegen.tapes.denominators import Polynomial, denominators_of
from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.replay import Replay
from codegen.tapes.tape import Arrays, Tape
from symred.base.cache import cache_key, cached_arrays, user_cache
from symred.base.errors import building
from symred.base.progress import stage
from symred.base.tapes import play, replay_of


class Surfaces:
    """The zeros of the irreducible `factors`, which are homogeneous polynomials in x.

    tape: from x and dx to the entries of A.
    degrees: (factors,).
    highest_pole: the highest power of any factor in an entry.
    quotients: (entries, 2), the output of `denominators` that is each entry's denominator; and
        the number of coefficients that its numerator has on a line.
    """

    def __init__(self, tape: Tape) -> None:
        self._variables = tape.inputs // 2
        name = digest(*(np.asarray(array).tobytes() for array in tape.arrays().values()))
        with stage("the equations' singular surfaces"), building():
            file = cached_arrays(f"records/{cache_key(name)}.npz", lambda: _reconstructed(tape))
        self.factors: list[Polynomial] = [{} for _ in file["powers"].T]
        for (factor, *powers), text in zip(file["terms"].tolist(), file["weights"], strict=True):
            self.factors[factor][tuple(powers)] = Fraction(str(text))
        self.degrees = np.array([sum(next(iter(factor))) for factor in self.factors], dtype=int)
        self._powers, which = np.unique(file["powers"], axis=0, return_inverse=True)
        self.highest_pole = int(self._powers.max(initial=0))
        self.quotients = np.column_stack([which.ravel(), file["degrees"] + 1])

    def at(self, points: np.ndarray) -> np.ndarray:
        """The factors (points, factors) at points (points, variables), all in doubles."""
        return play(self.values, points, compiled=True)

    def nearness(self, points: np.ndarray) -> np.ndarray:
        """At points (points, variables), the smallest factor in units of the largest variable."""
        return np.asarray(np.abs(self._in_units(points)[0]).min(axis=1, initial=1))

    def features(self, points: np.ndarray) -> np.ndarray:
        """Coordinates in which the distance of two points is roughly the cost of a walk: each
        factor's logarithm, and then its phase."""
        values, units = self._in_units(points)
        logarithms = np.log(np.abs(values) + 1e-300) + self.degrees * np.log(units)
        return np.hstack([logarithms, np.abs(np.angle(values))])

    def _in_units(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors (points, factors) in units of the largest variable; and that, (points, 1)."""
        units = np.abs(points).max(axis=1, keepdims=True, initial=1e-300)
        return self.at(points / units), units

    @cached_property
    def on_a_line(self) -> Replay:
        """From x and dx to the coefficients in t of each factor at x + t dx, the lowest first."""
        recorder = Recorder()
        x, dx = recorder.inputs(self._variables), recorder.inputs(self._variables)
        lines = [np.array(pair) for pair in zip(x, dx, strict=True)]
        return replay_of(recorder.tape(c for f in self.factors for c in _at(recorder, f, lines)))

    @cached_property
    def denominators(self) -> Replay:
        """From x to each distinct denominator of an entry."""
        return self._products(1)

    @cached_property
    def reciprocals(self) -> Replay:
        """From x to 1 over each of those."""
        return self._products(-1)

    @cached_property
    def values(self) -> Replay:
        """From x to each factor."""
        recorder = Recorder()
        x = [np.array([value]) for value in recorder.inputs(self._variables)]
        return replay_of(recorder.tape(_at(recorder, f, x)[0] for f in self.factors))

    def _products(self, sign: int) -> Replay:
        recorder = Recorder()
        values = recorder.replay(self.values.tape, recorder.inputs(self._variables))
        rows, one = (sign * self._powers).tolist(), recorder.number(1)
        return replay_of(recorder.tape(math.prod(map(pow, values, r), start=one) for r in rows))


def _reconstructed(tape: Tape) -> Arrays:
    factors, powers, degrees = denominators_of(tape, user_cache())
    terms = [(k, *monomial) for k, factor in enumerate(factors) for monomial in factor]
    weights = [str(weight) for factor in factors for weight in factor.values()]
    return {"terms": terms, "weights": weights, "powers": powers, "degrees": degrees}


def _at(recorder: Recorder, polynomial: Polynomial, x: Sequence[np.ndarray]) -> list[Traced]:
    """A homogeneous polynomial whose variables are polynomials in t, all of one degree. Those and
    the result are arrays of coefficients. Horner's scheme runs over one variable after another."""
    if not x:
        return [recorder.number(polynomial[()])]
    total: np.ndarray | None = None
    for power in range(max(monomial[0] for monomial in polynomial), -1, -1):
        total = None if total is None else np.convolve(total, x[0])
        if own := {m[1:]: weight for m, weight in polynomial.items() if m[0] == power}:
            term = np.array(_at(recorder, own, x[1:]))
            total = term if total is None else total + term
    assert total is not None
    return list(total)
