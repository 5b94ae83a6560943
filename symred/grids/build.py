"""A build from its start or its file to its end, with progress and checkpoints."""

import time
from pathlib import Path

import numpy as np

from symred.base.errors import InputError
from symred.base.progress import reported, stage
from symred.grids import runtime
from symred.grids.calls import Caller
from symred.grids.finished import finish
from symred.grids.patch import Goal
from symred.grids.rounds import Budget, grow
from symred.grids.samples import Samples
from symred.grids.segments import Variable
from symred.grids.stored import Stored, load, save

_WITNESSES = 16  # stored nodes that are computed again, to recognise the function
_SAVE_INTERVAL = 2.0  # seconds


def build(
    call: Caller,
    variables: tuple[Variable, ...],
    digits: int,
    path: Path | None,
    max_nodes: int,
    max_seconds: float,
) -> Stored:
    """Build a grid. Whatever ends that, the file has every node that was computed."""
    with reported("building a grid"), stage("starting") as shown:
        stored = Stored(variables, Samples(len(variables)), None)
        if path and path.exists() and (path.is_dir() or path.stat().st_size):
            if len((found := load(path)).samples):
                _check_ranges(path, found, variables)
                _check_function(path, found, call, 10.0**-digits)
                stored = found
        elif path:
            save(path, stored)  # a path that cannot be written should show before any work
        samples, rounds, saved_at = stored.samples, 0, time.monotonic()

        def compute(points: np.ndarray) -> None:
            nonlocal rounds, saved_at
            rounds, total = rounds + 1, len(samples) + len(points)
            shown.label = f"round {rounds}, nodes {len(samples) + 1} to {total}"
            for part in call(points):
                samples.add(*part)
                if path and time.monotonic() > saved_at + _SAVE_INTERVAL:
                    save(path, stored)
                    saved_at = time.monotonic()

        goal, budget = (
            Goal(samples, 10.0**-digits),
            Budget(samples, compute, max_nodes, max_seconds),
        )
        try:
            forest = grow(variables, goal, budget)
            finished = finish(variables, forest, goal, digits, budget.exhausted)
            stored = stored._replace(finished=finished)
        finally:
            if path and not samples.have_failed(np.arange(len(samples))).all():
                save(path, stored)
    return stored


def _check_ranges(path: Path, stored: Stored, variables: tuple[Variable, ...]) -> None:
    if stored.variables != variables:
        ranges = {v.name: (v.start, v.end) for v in stored.variables}
        singular = {v.name: list(v.singular) for v in stored.variables if v.singular}
        raise InputError(
            f"{path} holds a grid for other ranges: {ranges}, with singular={singular}. "
            "Choose another file, or delete it"
        )


def _check_function(path: Path, stored: Stored, call: Caller, tolerance: float) -> None:
    """A function's code does not tell what it computes, so compare its values at some old nodes."""
    old, new = stored.samples, Samples(len(stored.variables))
    rows = np.flatnonzero(~old.have_failed(np.arange(len(old))))
    if not len(rows):
        return
    rows = np.unique(np.random.default_rng(0).choice(rows, _WITNESSES))
    for part in call(old.points[rows]):
        new.add(*part)
    advice = f"{path} holds a grid of another function; choose another file, or delete it."
    if new.kind is None or old.kind is None or new.kind[:2] != old.kind[:2]:
        raise InputError(f"{advice} That returned {old.kind}, and this {new.kind or 'nothing'}")
    order, values = new.rows(old.points[rows]), old.values[rows]
    sizes = abs(values).max(axis=1, keepdims=True)
    allowed = old.errors[rows] + new.errors[order] + tolerance / 10 * sizes
    allowed += 1e-14 * sizes.max(axis=2, keepdims=True)
    if stored.finished:  # it knows the function's noise, and its size next to a zero
        errors = runtime.evaluate(stored.finished.table, old.points[rows].T, False)[2]
        allowed += np.nan_to_num(errors, posinf=0) / 2
    differs = ~(abs(new.values[order] - values) <= allowed).all(axis=(1, 2))
    if differs.any():
        point = zip(stored.variables, old.points[rows[differs.argmax()]], strict=True)
        place = ", ".join(f"{variable.name} = {value:.7g}" for variable, value in point)
        raise InputError(f"{advice} Their values differ at {place}")
