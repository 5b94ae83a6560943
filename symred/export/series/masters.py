"""What exported code needs to get a family's masters at any point: the equations, and the
masters at some known points to walk from. masters_at.h reads those tables."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from codegen.tapes.replay import Replay
from codegen.tapes.tables import Tables
from symred.base.errors import InputError
from symred.base.words import exact_words
from symred.export.series.attempts import RULE_DIGITS, WORDS
from symred.kinematics.cut import cut_of
from symred.kinematics.pinch import opposed_on_the_cut
from symred.kinematics.sorting import Group
from symred.ode.walk import Effort, State
from symred.running.precision import Precision
from symred.topology.model import Topology
from symred.values.two_loop.kinds import has_linear_lines, has_support, is_plain
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.routes import routes_of
from symred.values.two_loop.supply import Supply
from symred.values.two_loop.task import Task
from symred.values.two_loop.transport import features_of, lost_digits, relative_errors, walker_for
from symred.values.two_loop.vacuum import line_signs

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


def may_go_between(family: Topology) -> bool:
    """Whether the mean of two points beside a singular one may stand for it. Not if it could be
    a pinch or a rapidity divergence, where a limit is not the integral."""
    return not (has_linear_lines(family) or opposed_on_the_cut(family))


def supported(group: Group) -> Group:
    """The points at which a family needs masters: for a cut, those above its threshold."""
    return group.select(has_support(group)) if group.topology.cuts else group


def no_known_points(task: Task) -> KnownPoints:
    """For a cut that is known only below its threshold."""
    assert task.family
    layout, points = Supply(task, 0).layout([]), np.zeros((0, len(task.family.free), _KNOWN_WORDS))
    return KnownPoints(layout, points + 0j, State.unknown(0, layout.size, _KNOWN_WORDS))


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
    if not is_plain(task.top):
        group = group.select(_from_all_sides(task, supply, group))
    batch = terms.snapped(precision.batch(group.select(slice(_MOST_POINTS)).batch))
    u = terms.variables(batch, precision)[:, task.family.free].astype(complex)
    parts = list(supply.masters(u, effort, effort.digits - 1))
    if len(parts) > 1:  # now that all anchors are made, they give one part in one layout
        parts = list(supply.masters(u, effort, effort.digits - 1))
    if not parts:
        return None
    layout = parts[-1][1]
    places, states = zip(*((k, state) for k, own, state in parts if own == layout), strict=True)
    reached = np.concatenate(places)
    state = State(*map(np.concatenate, zip(*states, strict=True)))
    return KnownPoints(layout, u[np.sort(reached)], state.select(reached.argsort()))


def _from_all_sides(task: Task, supply: Supply, group: Group) -> np.ndarray:
    """An order of the points that takes one in turn from each region between singular surfaces.
    Only the first ones are kept, and with linear or cut lines a walk may not leave its region."""
    assert task.family
    if not (layout := supply.layout(supply.anchors(0))).size:
        return np.arange(len(group))
    factors = walker_for(task.family, layout).surfaces.at(group.variables[:, task.family.free])
    regions = np.unique(factors.real > 0, axis=0, return_inverse=True)[1].ravel()
    turns = np.empty(len(group), dtype=int)
    for region in range(regions.max() + 1):
        turns[regions == region] = np.arange((regions == region).sum())
    return turns.argsort(kind="stable")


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
    least = errors.min(axis=0, initial=1)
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
        tables.array(lost_digits(errors, least, task.goal.digits + _FURTHER_DIGITS)),
        _print_cut(task.top, tables) if task.top.cuts else None,
    )
    return PrintedFamily(address, change, size)


def _print_cut(family: Topology, tables: Tables) -> object:
    """The address of its `cut_t`."""
    cut, signs = cut_of(family), line_signs(family)
    counts = len(cut.lines), len(cut.gram), len(signs), cut.forms.shape[1]
    arrays = (tables.array(each.astype(float)) for each in (cut.forms, cut.gram, signs))
    return tables.structure("cut", *counts, *arrays)
