"""The geometry of a family's kinematics: which points are near, and which paths are physical.

An integral is analytic wherever its F polynomial cannot vanish for positive Feynman parameters.
That holds in two convex regions: *below*, where no coefficient of F has a positive imaginary part,
and on the *right*, where none has a negative real part. Real kinematics with their i0 lie on the
edge of the first. So any path within one region is physical, if it meets no singular point of the
equations.

To pass a threshold, a path moves into the interior along a *lift*: a real direction in which all
coefficients grow. Without one, as for crossed massless boxes with s + t + u = 0, each sign of the
coefficients needs an anchor of its own.
"""

from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from symred.kinematics.locus import Gaussian
from symred.kinematics.sorting import sorter_of
from symred.values.contour import regions
from symred.values.two_loop.family import Family
from symred.values.two_loop.vacuum import f_coefficients

_TINY = 1e-300
_APART = 1000  # the distance between points that no path joins
_CHOICES = 40  # of points for an anchor
_MODERATE = 30  # the largest ratio of scales in an anchor, if its region allows


class Routes:
    """All points are (points, coordinates) in doubles; see `Family`.

    f_forms, scale_forms: the coefficients of F, and the `scales`, as weights on the coordinates.
    """

    def __init__(self, family: Family) -> None:
        self._family, self._embedding = family, family.embedding.astype(float)
        kinematics, table = family.kinematics, f_coefficients(family.topology)
        self.f_forms = _distinct(table @ self._embedding)
        is_mass = np.arange(table.shape[1]) < kinematics.masses
        masses = np.eye(len(is_mass))[is_mass & table.any(axis=0)]
        self.scale_forms = _distinct(np.concatenate([masses, table * ~is_mass]) @ self._embedding)
        legs = range(len(family.topology.external_momenta))
        self._gram = np.array(
            [[kinematics.product(a, b) for a in legs] for b in legs], dtype=int
        ).reshape(len(legs), len(legs))

    def scales(self, u: np.ndarray) -> np.ndarray:
        """The squared masses, and minus the squared momenta through the cuts."""
        return np.asarray(u @ self.scale_forms.T)

    def features(self, u: np.ndarray) -> np.ndarray:
        """Coordinates in which distance is roughly the cost of a walk."""
        scales, gram = self.scales(u), np.linalg.det((u @ self._embedding.T)[:, self._gram])
        logarithms = np.log(np.abs(np.column_stack([scales, gram])) + _TINY)
        sides = _APART * self._fixed_signs(u)
        return np.column_stack([logarithms, np.abs(np.angle(scales)), sides])

    def walls(self, u: np.ndarray) -> np.ndarray:
        """Functions on whose zeros the equations are likely to be singular."""
        return np.asarray(self._all_walls(u)[:, self._distinct_walls])

    def regions(self, u: np.ndarray) -> np.ndarray:
        """(points, 2): whether each is below, and whether it is on the right."""
        return np.column_stack(regions(u @ self.f_forms.T))

    def have_same_signs(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Of those coefficients of F that no lift can move."""
        return np.asarray((self._fixed_signs(a) == self._fixed_signs(b)).all(axis=-1))

    @property
    def has_full_lift(self) -> bool:
        """Whether a path can pass every threshold."""
        return bool((self.f_forms @ self.lift > 0.5).all())

    @property
    def has_lift(self) -> bool:
        return bool((self.f_forms @ self.lift > 0.5).any())

    def corners(self, a: np.ndarray, b: np.ndarray, turn: int) -> np.ndarray:
        """For each pair, a point off the real axis from which both are reached in a straight line.
        Each `turn` gives another."""
        size = np.maximum(np.abs(self.scales(a)), np.abs(self.scales(b))) + _TINY
        length = (np.abs(self.scales(b - a)) / size).max(axis=1, keepdims=True)
        lift = self._lift_for(size * np.random.default_rng(turn).uniform(0.6, 1, size.shape[1]))
        is_below, is_right = (self.regions(a) & self.regions(b)).T[..., None]
        aside = (a + b) / 2 + lift * length / 2 * np.where(is_below, -1j, 1 - 1j)
        between = self.lift * (1 - 1j) * size.max(axis=1, keepdims=True)  # in both regions
        return np.where(is_below | is_right, aside, between)

    def simple_point(self, u: np.ndarray) -> tuple[Gaussian, ...] | None:
        """Exact variables for an anchor that can reach this point: short fractions, with scales
        near each other and with no accidental relation."""
        scales, size = self.scales(u).real, np.abs(self.scales(u)).max()
        moderate = np.copysign(np.abs(scales / size).clip(min=1 / _MODERATE), scales)
        jitter = np.random.default_rng(0).uniform(0.7, 1.3, (_CHOICES, len(scales)))
        centres = self._fitted(moderate * jitter)
        centres = np.vstack([centres[np.argsort(-self._clearance(centres))], u.real / size])
        for denominator in (101, 1009, 10**6 + 3, 10**9 + 7, 10**13 + 37):
            for near in np.round(np.multiply(centres, denominator)):
                if self.have_same_signs(near[None], u[None])[0]:
                    x = self._family.embedding @ [Fraction(int(n), denominator) for n in near]
                    if self._family.holds(point := tuple((value, Fraction(0)) for value in x)):
                        return point
        return None

    def _fixed_signs(self, u: np.ndarray) -> np.ndarray:
        return np.asarray((u @ self.f_forms[self.f_forms @ self.lift < 0.5].T).real > 0)

    def _all_walls(self, u: np.ndarray) -> np.ndarray:
        x = u @ self._embedding.T
        thresholds = sorter_of(self._family.kinematics).threshold_gaps(x)
        return np.column_stack([self.scales(u), np.linalg.det(x[:, self._gram]), thresholds])

    @cached_property
    def _distinct_walls(self) -> np.ndarray:
        """Those that the locus makes neither zero nor equal to an earlier one."""
        u = np.random.default_rng(0).uniform(1, 2, (1, len(self._family.free)))
        sizes, places = np.unique(np.abs(self._all_walls(u)[0]).round(10), return_index=True)
        return np.asarray(places[sizes > 0])

    def _clearance(self, u: np.ndarray) -> np.ndarray:
        """How far each point is from walls, and from two scales being equal or opposite."""
        sizes = np.sort(np.abs(self.scales(u)), axis=1)
        walls = np.abs(self.walls(u / sizes[:, -1:]))
        gaps = np.diff(sizes, axis=1) / sizes[:, 1:]
        return np.asarray(np.log(np.column_stack([walls, gaps]).clip(1e-9, 0.3)).sum(axis=1))

    def _lift_for(self, sizes: np.ndarray) -> np.ndarray:
        """Lifts that move each scale by about its size, so that a small one stays small."""
        lift, growth = self._fitted(sizes), self.f_forms @ self.lift
        if not self.has_full_lift:
            return np.asarray(self.lift * sizes.min(axis=1, keepdims=True))
        lacking = (-(lift @ self.f_forms.T) / growth).max(axis=1, keepdims=True)
        return np.asarray(lift + 2 * lacking.clip(min=0) * self.lift)

    def _fitted(self, scales: np.ndarray) -> np.ndarray:
        """The points whose scales are nearest to these, each relative to its size."""
        matrices = self.scale_forms / np.abs(scales)[..., None]
        return np.asarray((np.linalg.pinv(matrices) @ np.sign(scales)[..., None])[..., 0])

    @cached_property
    def lift(self) -> np.ndarray:
        """One in which no coefficient of F falls, and as many as can grow by more than ½."""
        from scipy.optimize import linprog  # Imported late to keep `import symred` quick.

        rows, columns = self.f_forms.shape
        costs = np.repeat([0, -1], [columns, rows])
        matrix = np.hstack([-self.f_forms, np.eye(rows)])
        bounds = [(None, None)] * columns + [(0, 1)] * rows
        lift = linprog(costs, matrix, np.zeros(rows), bounds=bounds).x[:columns]
        if (self.f_forms @ lift > 0.5).all():  # then it can move every coordinate, as detours need
            lift += np.cos(np.arange(1, columns + 1)) * 0.4 / np.abs(self.f_forms).sum(axis=1).max()
        return np.asarray(lift)


def _distinct(rows: np.ndarray) -> np.ndarray:
    """Those that are not zero, once for each direction."""
    rows = rows[np.abs(rows).max(axis=1, initial=0) > 1e-12]
    return rows[
        np.unique(
            (rows / np.abs(rows).max(axis=1, keepdims=True)).round(9), axis=0, return_index=True
        )[1]
    ]


routes_of = lru_cache(maxsize=32)(Routes)
