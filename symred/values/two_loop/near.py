"""A numerator's scalar integrals at a point on or next to a singular surface, by a local series.

A walk towards such a surface magnifies its errors, since the equations have solutions that are more
singular than the masters; and so does the reduction to the masters. On a circle round it nothing is
magnified. So the scalar integrals are computed there, and their series gives them at the point.
"""

import math

import numpy as np

from symred.base.numbers import to_doubles
from symred.base.words import in_words
from symred.ode.circles import PRECISE, Circle, circles_for
from symred.ode.turns import LocalSeries, Shape, corners_on_a_turn, go_round
from symred.ode.walk import PROBES, Effort, State
from symred.running.precision import Precision
from symred.values.two_loop.family import Family
from symred.values.two_loop.layout import MAX_POLE, Layout
from symred.values.two_loop.routes import routes_of
from symred.values.two_loop.task import Task
from symred.values.two_loop.transport import walker_for

# A power counts as absent if its coefficient is this many digits below the largest. A small ratio
# of other scales may suppress a true one, so each of its decades asks for more, beyond the usual.
_CERTAIN_DIGITS, _DIGITS_A_DECADE, _USUAL_DECADES = 8, 3, 2
_SMALL_MOVE = 1e-10  # of the circle, in radii, from which a derivative follows


def circle_for(family: Family, layout: Layout, u: np.ndarray, is_needed: bool) -> Circle | None:
    """One that holds a point (coordinates, words), and whose z = 1 lies in the same physical
    region: the one that needs the fewest digits, and of those the widest. For `is_needed`, see
    `circles_for`."""
    regions = routes_of(family).regions
    circles = circles_for(walker_for(family, layout).surfaces, u, is_needed)
    for circle in sorted(circles, key=lambda circle: round(certain_digits(family, circle))):
        # From a point at the centre, z = 1 may lie on either side.
        for sign in (1,) if circle.place else (1, -1):
            start = to_doubles(circle.centre + circle.radius * sign)
            if (regions(start[None]) & regions(u[None, :, 0])).any():
                return circle._replace(radius=circle.radius * sign)
    return None


def certain_digits(family: Family, circle: Circle) -> float:
    """The digits that a series on this circle needs, to say that a power does not occur. They grow
    with the smallest ratio at the centre that is not zero: of a factor to its terms, of two scales,
    or of their difference to the larger."""
    scales = np.abs(routes_of(family).scales(to_doubles(circle.centre)))
    scales = np.sort(scales[scales > 1e-200 * scales.max()])
    gaps = np.diff(scales) / scales[1:]
    smallest = min(circle.smallness, *scales / scales[-1:], *gaps[gaps > 1e-14], 1)
    return _CERTAIN_DIGITS + _DIGITS_A_DECADE * max(0, -math.log10(smallest) - _USUAL_DECADES)


class NearSurface:
    """The scalar integrals at the circle's point.

    masters: at the corners of the turns that the `shape` has.

    state: with a row for that point, and each integral's orders in the place of the unknowns.
    missing_digits: by how many the series is too poor to be trusted; infinite if the point
        itself is singular.
    """

    def __init__(
        self, task: Task, layout: Layout, circle: Circle, shape: Shape, masters: State
    ) -> None:
        assert task.family
        terms, words = task.terms(), masters.values.shape[2]
        self._circle, self._masters, self._precision = circle, masters, Precision(words)
        self._replay, self._follow = terms.integrals(layout), task.follow(layout)
        self._family, self._shape = task.family, shape
        self._x = self._variables(circle)
        self._integrals = self._precision.play(self._replay, self._x, masters.values, compiled=True)
        errors = np.stack([self._error_sample(probe) for probe in range(PROBES)], axis=1)
        self._series = LocalSeries(shape, State(self._integrals, errors), len(terms.orders))
        # The point's last word leaves its distance from the surface open, by what cancels in that.
        self.state = self._series.at(circle.place, circle.cancellation * 2.0 ** (2 - 53 * words))
        self.missing_digits = certain_digits(task.family, circle) - self._series.digits
        if not (circle.place or self._series.is_regular):
            self.missing_digits = math.inf

    @classmethod
    def by_turns(
        cls, task: Task, layout: Layout, circle: Circle, start: State, effort: Effort
    ) -> "NearSurface | None":
        """From the masters at z = 1. None if they have no series of the usual kind."""
        assert task.family
        # Each order in ε beyond the deepest pole may bring one more power of the logarithm.
        most_logs = max(layout.last) + MAX_POLE + 2
        turns = go_round(walker_for(task.family, layout), circle, start, effort, most_logs)
        return turns and cls(task, layout, circle, *turns)

    def follow(self, here: np.ndarray, there: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A `Follow` for the integrals. The whole circle moves as the point does."""
        precision = self._precision
        move = precision.difference(there, here)
        if not move[0, self._family.free].any():
            return values
        circle, stretch = self._circle.following(move[0, self._family.free], _SMALL_MOVE)
        x = self._variables(circle)
        turn = np.s_[: self._shape.corners]  # all turns have the same corners, and so the same A
        masters = self._follow(self._x[turn], x[turn], self._masters.values)
        change = self._series.change_at(self._circle.place, self._change(x, masters)) / stretch
        return precision.total([values, change[None]])

    def _variables(self, circle: Circle) -> np.ndarray:
        """(corners of all turns, variables, words)."""
        shape, words = self._shape, self._precision.words
        embedding = PRECISE.array(self._family.embedding)
        whole = circle._replace(centre=embedding @ circle.centre, radius=embedding @ circle.radius)
        x = in_words(whole.at(corners_on_a_turn(shape.corners, words)), words).astype(complex)
        return np.tile(x, (shape.period * shape.logs, 1, 1))

    def _error_sample(self, probe: int) -> np.ndarray:
        """That of the integrals at the corners: from one of the masters', and from rounding."""
        unit, rng = 2.0 ** (3 - 53 * self._precision.words), np.random.default_rng(probe)
        nudges = self._x[..., 0] * unit * rng.uniform(-4, 4, self._x.shape[:2])
        masters = self._precision.total([self._masters.values, self._masters.errors[:, probe]])
        return self._change(self._precision.total([self._x, nudges]), masters)

    def _change(self, x: np.ndarray, masters: np.ndarray) -> np.ndarray:
        """That of the integrals with other variables and masters: (corners of all turns,
        integrals × orders), in doubles."""
        integrals = self._precision.play(self._replay, x, masters, compiled=True)
        return self._precision.difference(integrals, self._integrals)
