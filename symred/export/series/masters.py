"""What exported code needs to get a two-loop family's masters at any point: the equations, and the
masters at some known points to walk from. masters_at.h reads those tables."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from codegen.tapes.replay import Replay
from codegen.tapes.tables import Tables
from symred.base.errors import InputError
from symred.base.words import exact_words
from symred.export.series.attempts import RULE_DIGITS, WORDS
from symred.kinematics.sorting import Group
from symred.ode.walk import Effort, State
from symred.running.precision import Precision
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.routes import routes_of
from symred.values.two_loop.supply import Supply
from symred.values.two_loop.task import Task
from symred.values.two_loop.transport import features_of, lost_digits, relative_errors, walker_for

_KNOWN_WORDS = 3
_FURTHER_DIGITS = 18  # of the known points, beyond those of a result
_MOST_POINTS, _MOST_UNKNOWNS = 1000, 100_000  # that are written; the latter at all points together
_SLICES_BYTES = 2**18  # that a step in many words needs beside its numbers; see slices.h


class KnownPoints(NamedTuple):
    """Points (points, coordinates, words) to start from, and the unknowns of a layout there."""

    layout: Layout
    points: np.ndarray
    state: State


class PrintedFamily(NamedTuple):
    """A `family_t`: its address, the tape that `masters_at` plays, and the bytes of its walks."""

    address: object
    change: Replay
    bytes: int


def known_points(task: Task, group: Group | None) -> KnownPoints:
    """Those of a sample. Without one, or if all of it lies on singular surfaces, the anchors."""
    supply = Supply(task, 0)
    layout, points, state = (group and _sampled(task, supply, group)) or _anchors(task, supply)
    good = np.flatnonzero(np.isfinite(state.errors).all(axis=(1, 2)))
    kept = good[: 1 + _MOST_UNKNOWNS // (1 + layout.size)]
    return KnownPoints(layout, points[kept], state.select(kept))


def _sampled(task: Task, supply: Supply, group: Group) -> KnownPoints | None:
    """The sample's first points, as far as walks reach them."""
    assert task.family
    precision, terms = Precision(_KNOWN_WORDS), task.terms()
    effort = Effort(task.goal.digits + _FURTHER_DIGITS, _KNOWN_WORDS)
    batch = terms.snapped(precision.batch(group.select(slice(_MOST_POINTS)).batch))
    u = terms.variables(batch, precision)[:, task.family.free].astype(complex)
    parts = list(supply.masters(u, effort, effort.digits - 1))
    if len(parts) > 1:  # now that all anchors are made, they give one part in one layout
        parts = list(supply.masters(u, effort, effort.digits - 1))
    return next((KnownPoints(layout, u[reached], state) for reached, layout, state in parts), None)


def _anchors(task: Task, supply: Supply) -> KnownPoints:
    assert task.family
    if not (anchors := supply.anchors(task.goal.digits + 2)):
        raise InputError(
            "no anchor has this family's masters with enough digits and orders; "
            "give sample points too"
        )
    layout, points = (
        supply.layout(anchors),
        np.array([a.point for a in anchors])[:, task.family.free],
    )
    words = exact_words(list(points.flat), _KNOWN_WORDS).reshape(*points.shape, -1)
    states = (anchor.state(layout, Fraction(1), _KNOWN_WORDS) for anchor in anchors)
    state = State(*map(np.concatenate, zip(*states, strict=True)))
    return KnownPoints(layout, words[:, :, 0] + 1j * words[:, :, 1], state)


def print_family(task: Task, known: KnownPoints, digits: int, tables: Tables) -> PrintedFamily:
    """Adds a `family_t` to the tables, with its members in the order of two_loop.h.

    digits: those that a point's first walk keeps.
    """
    assert task.family
    family, (layout, points, state) = task.family, known
    walker, domain = walker_for(family, layout), routes_of(family).domain
    system = tables.structure(
        "system", *walker.system.counts, *map(tables.array, walker.system.tables)
    )
    equations = tables.structure(
        "equations",
        *walker.counts(WORDS[-1]),
        system,
        *map(tables.code, walker.replays),
        *map(tables.array, walker.tables),
    )
    # Scaled up from a library that is compiled already; `aim_at` tests that this is enough.
    size = walker.memory_for(domain, Effort(RULE_DIGITS, _KNOWN_WORDS))
    size = size * WORDS[-1] // _KNOWN_WORDS + _SLICES_BYTES
    change, errors = family.expanded(layout).change, relative_errors(layout, state)
    address = tables.structure(
        "family",
        len(points),
        digits,
        size,
        equations,
        tables.structure("domain", *map(len, domain), *map(tables.array, domain)),
        tables.structure("known", _KNOWN_WORDS, *map(tables.array, (points, *state))),
        tables.code(walker.surfaces.values),
        tables.code(change),
        tables.array(np.array(family.free)),
        tables.array(features_of(family, layout, points)),
        tables.array(lost_digits(errors, errors.min(axis=0), task.goal.digits + _FURTHER_DIGITS)),
    )
    return PrintedFamily(address, change, size)
