"""The geometry of a family's kinematics: which points are near, and which paths are physical.

An integral is analytic wherever its F polynomial cannot vanish for positive Feynman parameters.
That holds in two convex regions: *below*, where no coefficient of F has a positive imaginary part,
and on the *right*, where none has a negative real part. Real kinematics with their i0 lie on the
edge of the first. So any path within one region is physical, if it meets no singular point of the
equations.

To pass a threshold, a path moves into the interior along a *lift*: a real direction in which all
coefficients grow. Without one, as for crossed massless boxes with s + t + u = 0, each sign of the
coefficients needs an anchor of its own.

A cut integral is analytic only in the masses of its uncut lines; see `CutRoutes`.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from symred.kinematics.cut import cut_of
from symred.kinematics.locus import Gaussian
from symred.kinematics.sorting import sorter_of
from symred.ode.walk import Domain
from symred.values.contour import regions
from symred.values.two_loop.family import Family
from symred.values.two_loop.vacuum import f_coefficients, line_signs

_STILL = 1e-9  # the growth along a lift that is only rounding
_APART = 1000  # the distance between points that no path joins
_CHOICES = 40  # random points, of which an anchor takes the one that is clearest of walls
_MODERATE = 30  # the largest ratio of scales in an anchor, if its region allows
_SPREADS = 0.3, 0.1, 0.01  # of a cut family's further choices, around the point itself

Factors = Callable[[np.ndarray], np.ndarray]
"""From points to those of the equations' denominators there, as (points, factors)."""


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
        # For each pair of legs, the position of their product among the variables.
        self._gram = np.array(
            [[kinematics.product(a, b) for a in legs] for b in legs], dtype=int
        ).reshape(len(legs), len(legs))

    def scales(self, u: np.ndarray) -> np.ndarray:
        """The squared masses, and minus the squared momentum in each channel."""
        return np.asarray(u @ self.scale_forms.T)

    def sides(self, u: np.ndarray) -> np.ndarray:
        """Coordinates that lie far apart for points that no path is known to join."""
        return _APART * self._fixed_signs(u)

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
        return not len(self.domain.fixed_forms)

    @cached_property
    def domain(self) -> Domain:
        """With a lift for each scale and each coefficient of F that can grow."""
        lifts = np.zeros((0, len(self._family.free)))
        for k, form in enumerate([*self.scale_forms, *self.f_forms]):
            if k < len(self.scale_forms) or not (lifts @ form > _STILL).any():
                lifts = np.vstack([lifts, *self._lift_for(form)])
        is_fixed = (self.f_forms @ lifts.T <= _STILL).all(axis=1)
        return Domain(self.f_forms, self.f_forms[is_fixed], self.scale_forms, _distinct(lifts))

    def may_lead(self, starts: np.ndarray, u: np.ndarray, factors: Factors) -> np.ndarray:
        """Whether a path is likely from each real start to one point (coordinates,)."""
        return self.have_same_signs(starts, u[None])

    def simple_point(self, u: np.ndarray, factors: Factors) -> tuple[Gaussian, ...] | None:
        """Exact variables for an anchor that can reach one point (coordinates,): short fractions,
        with scales near each other and with no accidental relation."""
        size = np.abs(self.scales(u)).max()
        centres = np.vstack([self._centres(u / size), u.real / size])
        # Primes, so that no fraction is a simple ratio; long ones only if a sign needs them.
        for denominator in (101, 1009, 10**6 + 3, 10**9 + 7, 10**13 + 37):
            rounded = np.round(np.multiply(centres, denominator))
            for near in rounded[self.may_lead(rounded / denominator, u / size, factors)]:
                x = self._family.embedding @ [Fraction(int(n), denominator) for n in near]
                if self._family.holds(point := tuple((value, Fraction(0)) for value in x)):
                    return point
        return None

    def _centres(self, u: np.ndarray) -> np.ndarray:
        """Real points like one whose largest scale is 1, but with scales near each other. Those
        that are clearest of walls come first."""
        scales = self.scales(u).real
        moderate = np.copysign(np.abs(scales).clip(min=1 / _MODERATE), scales)
        jitter = np.random.default_rng(0).uniform(0.7, 1.3, (_CHOICES, len(scales)))
        centres = self._with_a_frame(self._fitted(moderate * jitter))
        return np.asarray(centres[np.argsort(-self._clearance(centres))])

    def _fixed_signs(self, u: np.ndarray) -> np.ndarray:
        return np.asarray((u @ self.domain.fixed_forms.T).real > 0)

    def _all_walls(self, u: np.ndarray) -> np.ndarray:
        x = u @ self._embedding.T
        thresholds = sorter_of(self._family.kinematics).threshold_gaps(x)
        return np.column_stack([self.scales(u), np.linalg.det(x[:, self._gram]), thresholds])

    @cached_property
    def _distinct_walls(self) -> np.ndarray:
        """The columns of `_all_walls` that the locus makes neither zero nor equal to another."""
        u = np.random.default_rng(0).uniform(1, 2, (1, len(self._family.free)))
        sizes, places = np.unique(np.abs(self._all_walls(u)[0]).round(10), return_index=True)
        return np.asarray(places[sizes > 0])

    def _clearance(self, u: np.ndarray) -> np.ndarray:
        """How far each point is from walls, and from two scales being equal or opposite."""
        sizes = np.sort(np.abs(self.scales(u)), axis=1)
        walls = np.abs(self.walls(u / sizes[:, -1:]))
        gaps = np.diff(sizes, axis=1) / sizes[:, 1:]
        return np.asarray(np.log(np.column_stack([walls, gaps]).clip(1e-9, 0.3)).sum(axis=1))

    def _lift_for(self, form: np.ndarray, *further: np.ndarray) -> list[np.ndarray]:
        """The direction in which this form grows by 1, no coefficient of F and no `further` form
        falls, and the scales move least; if there is one."""
        from scipy.optimize import linprog  # Imported late to keep `import symred` quick.

        # Further unknowns bound the moduli of the scales' moves.
        count, columns = self.scale_forms.shape
        rising = np.vstack([form, self.f_forms, *further])
        matrix = np.block(
            [
                [-rising, np.zeros((len(rising), count))],
                [self.scale_forms, -np.eye(count)],
                [-self.scale_forms, -np.eye(count)],
            ]
        )
        costs, limits = np.repeat([0, 1], [columns, count]), -np.eye(len(matrix))[0]
        found = linprog(costs, matrix, limits, bounds=(None, None))
        return [found.x[:columns]] if found.success else []

    def _fitted(self, scales: np.ndarray) -> np.ndarray:
        """The points whose scales are nearest to these, each relative to its size."""
        matrices = self.scale_forms / np.abs(scales)[..., None]
        return np.asarray((np.linalg.pinv(matrices) @ np.sign(scales)[..., None])[..., 0])

    def _with_a_frame(self, u: np.ndarray) -> np.ndarray:
        """The points, with values for the coordinates that no scale fixes if their Gram matrix is
        singular without. The product of a light-like momentum with a frame's vector is one."""
        gram = (u[0] @ self._embedding.T)[self._gram]
        if not len(gram) or np.linalg.matrix_rank(gram, _STILL) == len(gram):
            return u
        moves = np.random.default_rng(0).uniform(0.3, 1, u.shape)
        return np.asarray(u + moves - moves @ np.linalg.pinv(self.scale_forms) @ self.scale_forms)


class CutRoutes(Routes):
    """For a cut family. Paths keep the momenta and the cut masses real and within the support, and
    only the masses of uncut lines are lifted. So a true singular surface that none of those moves
    has an anchor on either side. Neither the support nor the region of real momenta is convex; but
    a line that left one would cross two singular points, which route.h allows no path.

    f_forms: those masses.
    """

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self._cut, signs = cut_of(family.topology), line_signs(family.topology)
        is_lifted = np.zeros(len(self._embedding), dtype=bool)
        is_lifted[np.flatnonzero(signs)], is_lifted[list(self._cut.lines)] = True, False
        self.f_forms = _distinct(
            (self._embedding[: len(signs)] * signs[:, None])[is_lifted[: len(signs)]]
        )
        fixed = [self._cut.forms.astype(float), self._cut.gram.reshape(-1, len(is_lifted))]
        self._real_forms = _distinct(np.vstack(fixed) @ self._embedding)

    def regions(self, u: np.ndarray) -> np.ndarray:
        """No point is on the right, and none outside the support is below."""
        x, cut = u @ self._embedding.T, self._cut
        is_inside = cut.has_real_masses(x) & (cut.excess(x) > -_STILL) & cut.has_real_momenta(x)
        return np.column_stack([super().regions(u)[:, 0] & is_inside, np.zeros(len(u), dtype=bool)])

    @property
    def has_full_lift(self) -> bool:
        return False

    @cached_property
    def domain(self) -> Domain:
        """With a lift for each mass that can grow alone."""
        still = np.vstack([self._real_forms, -self._real_forms])
        lifts = [lift for form in self.f_forms for lift in self._lift_for(form, still)]
        table = _distinct(np.reshape(lifts, (-1, len(self._family.free))))
        return Domain(self.f_forms, self.f_forms[:0], self.scale_forms, table)

    def may_lead(self, starts: np.ndarray, u: np.ndarray, factors: Factors) -> np.ndarray:
        """Within the support, and on the point's side of all singular surfaces."""
        is_inside = self.regions(starts)[:, 0] & (self._cut.excess(starts @ self._embedding.T) > 0)
        signs = factors(np.vstack([u.real, starts.real])).real > 0
        return np.asarray(is_inside & (signs[1:] == signs[0]).all(axis=1))

    def _centres(self, u: np.ndarray) -> np.ndarray:
        """Also ever closer ones, since the surfaces may leave little room."""
        jitter = np.random.default_rng(0).uniform(-1, 1, (len(_SPREADS), _CHOICES, len(u)))
        near = u.real * (1 + np.reshape(_SPREADS, (-1, 1, 1)) * jitter)
        ordered = (each[np.argsort(-self._clearance(each))] for each in near)
        return np.vstack([super()._centres(u), *ordered])


def _distinct(rows: np.ndarray) -> np.ndarray:
    """The rows that are not zero, once for each direction. Opposite ones count as two."""
    rows = rows[np.abs(rows).max(axis=1, initial=0) > 1e-12]
    return rows[
        np.unique(
            (rows / np.abs(rows).max(axis=1, keepdims=True, initial=0)).round(9),
            axis=0,
            return_index=True,
        )[1]
    ]


@lru_cache(maxsize=32)
def routes_of(family: Family) -> Routes:
    return (CutRoutes if family.topology.cuts else Routes)(family)
