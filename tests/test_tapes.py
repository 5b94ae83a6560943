"""Tapes and the sparse solver, against fractions and dense matrices."""

import random
from dataclasses import replace
from fractions import Fraction

import flint
import numpy as np
import pytest
import sympy as sp

from codegen.tapes import series, sweep
from codegen.tapes.closed_form import shortened
from codegen.tapes.elimination import CompiledElimination, Equations, PlainElimination
from codegen.tapes.linear import Linear
from codegen.tapes.recorder import PRIME, Recorder, Traced, residue
from symred.base.cache import user_cache
from symred.base.numbers import simplest
from symred.base.tapes import replay_of


def formulas(x, seed=0):
    """Random arithmetic, in any field."""
    rng, values = random.Random(seed), list(x)
    for _ in range(40):
        a, b, c = rng.sample(values, 3)
        values.append(rng.choice([c + a * b, c - a * b, a / (2 + b * b), -a, 3 * a / 7 - c]))
    return values[-6:]


@pytest.fixture
def replay():
    recorder = Recorder()
    return replay_of(recorder.tape(formulas(recorder.inputs(4))))


def fractions(row):
    return [sum(map(Fraction, np.ravel(x))) for x in row]


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("points", [0, 1, 2, 37])
def test_doubles_real_and_complex(replay, compiled, points, rng):
    x, z = rng.normal(size=(points, 2)), rng.normal(size=(points, 2, 2)) @ [1, 1j]
    for groups in ((x, z.real), (x, z), (z, z + 1)):
        expected = np.stack(formulas(np.hstack(groups).T), axis=1)
        np.testing.assert_allclose(
            replay.run(*groups, compiled=compiled).values, expected, rtol=1e-11
        )


def test_a_point_does_not_depend_on_its_neighbours(replay, rng):
    x = rng.normal(size=(40, 4))
    assert (replay.run(x).values[7] == replay.run(x[7:8]).values[0]).all()


@pytest.mark.parametrize("words", [2, 3, 5])
def test_words_keep_their_digits(replay, words, rng):
    x = rng.normal(size=(9, 4, words)) * 2.0 ** (-53 * np.arange(words))
    for row, found in zip(x, replay.run(x).values, strict=True):
        expected = formulas(fractions(row))
        errors = [abs(a - b) for a, b in zip(fractions(found), expected, strict=True)]
        assert max(errors) < 10.0 ** (-15 * words) * max(map(abs, expected))


def test_residues_and_fractions(replay, rng):
    prime, x = sp.prevprime(2**50), rng.integers(1, 2**49, (11, 4))
    for row, found in zip(x.tolist(), replay.modular(x.tolist(), prime).tolist(), strict=True):
        expected = formulas([flint.nmod(k, prime) for k in row])
        assert [int(k) % prime for k in found] == list(map(int, expected))
    point = [Fraction(k, 3) for k in (1, 2, 4, 5)]
    assert replay.objects(point, Fraction) == formulas(point)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_rounded_zero_in_a_divisor_is_seen(compiled):
    recorder = Recorder()
    a, b, c = recorder.inputs(3)
    replay = replay_of(recorder.tape([1 / (c * (a + b - c)), a - b]))
    x = np.array([[0.1, 0.2, 0.3], [0.1, 0.1, 0.7], [1, 2, 4]])
    assert replay.run(x, compiled=compiled).cancelled.tolist() == [True, False, False]


def test_a_series_survives_cancelling_poles():
    def function(x, e):
        return [(1 / (1 - x * e) - 1 - x * e) / (e**3 * (x + e)), x / (e - 2)]

    recorder = Recorder()
    tape = recorder.tape(function(*recorder.inputs(2)))
    powers, recorder = series.leading_powers(tape, [[12345], [0, 1]]), Recorder()
    inputs = [[recorder.input(12345)], [recorder.number(0), recorder.number(1)]]
    outputs = series.expand(recorder, tape, powers, lambda _: inputs, [2, 1])
    e = sp.Symbol("e")
    for found, exact, order in zip(outputs, function(12345, e), [2, 1], strict=True):
        expected = sp.series(exact, e, 0, order + 1).removeO()
        terms = {k: residue(c) for k in range(-3, 3) if (c := expected.coeff(e, k))}
        assert {k: c.value for k, c in found.items()} == terms


def test_both_eliminations_agree_with_a_dense_one(rng):
    terms = np.stack(
        [rng.integers(0, 40, 120), rng.integers(0, 5, 120), rng.integers(-3, 4, 120)], 1
    )
    terms[90:] = terms[:30]  # redundant equations
    equations, atoms = Equations(40, np.arange(0, 121, 3), terms), [3, 5, PRIME - 7, 2**62, 11]
    dense = [[0] * 40 for _ in range(40)]
    for k, (column, atom, factor) in enumerate(terms.tolist()):
        dense[k // 3][column] += atoms[atom] * factor
    vector = {k: k + 1 for k in range(40)}
    left, needed = CompiledElimination(equations, atoms, user_cache()).reduce(vector)
    assert (left, needed) == PlainElimination(equations, atoms).reduce(vector)
    rank = flint.nmod_mat(dense, PRIME).rank()
    removed = [vector[k] - left.get(k, 0) for k in range(40)]
    assert len(left) == 40 - rank
    assert flint.nmod_mat([*(dense[k] for k in needed), removed], PRIME).rank() == len(needed)


def test_a_sweep_through_blocks_that_leave_unknowns_open():
    recorder = Recorder()
    matrix = [[1, 2, 0], [0, 1, -1], [1, 3, -1], [2, 0, 5]]
    solution = recorder.inputs(3)
    rows = [
        sweep.Row(
            {k: recorder.number(c).reference for k, c in enumerate(row) if c},
            {0: -sum(c * x for c, x in zip(row, solution, strict=True)).reference},
        )
        for row in matrix
    ]
    known = sweep.solve(recorder, [rows[:1], rows[1:3], rows[3:]])
    assert [Traced(recorder, known[k][0]).value for k in range(3)] == [x.value for x in solution]


def test_the_simplest_fraction():
    assert simplest(Fraction(-0.1 - 0.2), 1e-15) == Fraction(-3, 10)
    assert simplest(Fraction(np.pi), 1e-6) == Fraction(355, 113)
    assert simplest(Fraction(1, 3), 0) == Fraction(1, 3) and simplest(Fraction(1e-20), 1e-19) == 0


def forms(x, y, z, dx, dy, dz):
    """Differential forms with high powers, a long number and a factor in common."""
    cubic, line = x**3 - y * y * z + x * y * z * Fraction(3**50 + 1, 7**30), x - 2 * y
    top = (x + 3 * z) ** 2 * (x**7 - y**6 * z)
    return [dx * z / (cubic * line), (dy * top - dz * y**9) / (line**5 * y**4 * z), dx / x, dz * 0]


def test_a_closed_form_is_shorter_and_holds_at_any_scale():
    recorder = Recorder()
    tape = recorder.tape(forms(*recorder.inputs(6)))
    assert shortened(tape, user_cache()) is tape
    # Steps that lead nowhere stand in for terms that cancel, which a recorder would not keep.
    padded = replace(tape, steps=np.concatenate([tape.steps, np.tile(tape.steps[-1], (999, 1))]))
    short = replay_of(shortened(padded, user_cache()))
    assert len(short.tape.steps) < 200
    point = list(map(Fraction, (3, -7, 2, 5, 1, -4)))
    assert short.objects(point, Fraction) == forms(*point)
    for scale in (Fraction(2) ** -200, Fraction(2) ** 200):  # whose ninth powers are no doubles
        scaled = [scale * x for x in point]
        found = short.run(np.array([scaled], float)).values[0]
        assert found == pytest.approx(np.array(forms(*scaled), float), rel=1e-13, abs=0)


def test_a_tape_that_is_not_linear_is_not_split():
    recorder = Recorder()
    x, y, z = recorder.inputs(3)
    assert Linear(recorder.tape([x * y + z / x]), 1, user_cache()).inputs == 2
    for output in (y * z, x + y, 1 / y, x):
        with pytest.raises(ValueError, match="not linear"):
            Linear(recorder.tape([output]), 1, user_cache())
