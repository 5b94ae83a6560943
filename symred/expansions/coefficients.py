"""The table of an expansion's coefficients, its sum, and bounds on what that leaves out."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.numbers import to_doubles
from symred.base.pickling import Recipe, with_all_digits
from symred.expansions.circle import CLEARANCE, Circle
from symred.ode.turns import Shape

_TRUSTED_SIZES = 2  # radii of the circle, within which the known terms of an entire function serve
_HIGHEST_POLE = 4  # at the radius, that may lie hidden below the terms that are known
_MARGIN = 1.01  # on terms of one sign, whose sum in doubles would be the very error
_LOGARITHMS_SLOPE = 4  # bounds the relative change of lnᵏx with x, in units of `_envelope`


class Coefficients(NamedTuple):
    """Those of Σ c zⁿ lnᵏx, with z = x/size. They reach far beyond the order that is wanted.

    powers: each row's n.
    values: (powers, powers of ln x, orders in ε from ε^first on), mpmath numbers. They are zero
        where a term is within its errors; it is then said not to occur.
    errors: of the same shape, in doubles.
    size: that of the circle which they come from. All rows have like errors in these units.
    radius: of convergence, in x.
    """

    powers: tuple[Fraction, ...]
    values: np.ndarray
    errors: np.ndarray
    size: Fraction
    radius: float
    first: int

    def __reduce__(self) -> Recipe:
        return with_all_digits(Coefficients, *self)

    @classmethod
    def from_circle(
        cls,
        circle: Circle,
        shape: Shape,
        tables: tuple[np.ndarray, np.ndarray],
        radius: float,
        first: int,
    ) -> "Coefficients":
        """From tables of values and errors whose logarithm is that of z."""
        arithmetic, logs = circle.arithmetic, range(shape.logs)
        shift = -arithmetic.context.log(arithmetic.convert(circle.size))
        change = np.array([[math.comb(b, k) * shift ** max(b - k, 0) for b in logs] for k in logs])
        values = arithmetic.public_array(change @ tables[0])
        errors = np.abs(to_doubles(change)) @ tables[1]
        powers = tuple(Fraction(n, shape.period) for n in shape.powers.tolist())
        return cls(powers, values, errors, circle.size, radius, first).with_errors(errors)

    @property
    def sizes(self) -> np.ndarray:
        return np.abs(to_doubles(self.values))

    def with_errors(self, errors: np.ndarray) -> "Coefficients":
        """With these errors. A term within them becomes zero, and its size a part of its error."""
        sizes = self.sizes
        is_noise = sizes <= errors
        values = np.where(is_noise, self.values * 0, self.values)
        return self._replace(values=values, errors=errors + sizes * is_noise)

    def with_rounding(self, probes: Sequence["Coefficients"], arithmetic: Mpmath) -> "Coefficients":
        """With errors that include the change to each of the probes, which share the circle."""
        changes, own = np.zeros(self.errors.shape), arithmetic.array(self.values)
        for probe in probes:
            theirs, logs = own * 0, min(self.values.shape[1], probe.values.shape[1])
            orders = min(self.values.shape[2], probe.values.shape[2])
            for n, row in zip(probe.powers, arithmetic.array(probe.values), strict=True):
                if n in self.powers:
                    theirs[self.powers.index(n), :logs, -orders:] = row[:logs, -orders:]
            changes = np.maximum(changes, np.abs(to_doubles(theirs - own)))
        return self.with_errors(self.errors + changes) if probes else self

    def missing_digits(self, order: Fraction, digits: int) -> float:
        """How many the worst power through the order lacks. One that occurs must have the digits
        itself. One that does not must be absent to as many digits of what the other terms let one
        expect there, if they shrink as the circle's clearance says."""
        powers = np.array(self.powers, dtype=float)
        sizes, errors = self.sizes.max(axis=(1, 2)), self.errors.max(axis=(1, 2))
        if not sizes.any():
            return 0
        falls = float(CLEARANCE) ** -np.subtract.outer(powers, powers).clip(min=0)
        shares = errors / np.where(sizes > 0, sizes, (sizes * falls).max(axis=1))
        return digits + 0.5 + math.log10(shares[powers <= order].max(initial=1e-300))

    def coefficient(self, n: Fraction, k: int, arithmetic: Mpmath) -> tuple[np.ndarray, np.ndarray]:
        """That of xⁿ lnᵏx and its errors, by order in ε. A term that the table has no place for
        would have failed the fit's checks, unless it is as small as the errors next to it."""
        row = int(np.abs(np.array(self.powers, dtype=float) - float(n)).argmin())
        if self.powers[row] == n and k < self.values.shape[1]:
            values, errors = self.values[row, k], self.errors[row, k]
        else:
            values, errors = self.values[row, 0] * 0, self.errors[row].max(axis=0)
        factor = arithmetic.convert(self.size) ** arithmetic.convert(-n)
        errors = errors * np.where(errors > 0, float(factor), 0)
        return arithmetic.public_array(arithmetic.array(values) * factor), errors

    def rough_sum(self, order: Fraction, x: np.ndarray) -> np.ndarray:
        """(points, orders in ε): the terms through the order, in doubles."""
        rows = self._rows_through(order)
        return np.tensordot(self._factors(rows, x, np.log(x)), to_doubles(self.values[rows]), 2)

    def precise_sum(self, order: Fraction, x: np.ndarray, arithmetic: Mpmath) -> np.ndarray:
        """The same as mpmath numbers, at x of any type."""
        rows, x = self._rows_through(order), arithmetic.array(x)
        powers = arithmetic.array(np.array(self.powers, dtype=object)[rows])
        logs = np.arange(self.values.shape[1]).astype(object)
        z, logarithms = (
            x / arithmetic.convert(self.size),
            np.frompyfunc(arithmetic.context.log, 1, 1),
        )
        factors = (z[:, None] ** powers)[..., None] * logarithms(x)[:, None, None] ** logs
        total = np.tensordot(factors, arithmetic.array(self.values[rows]), 2)
        return arithmetic.public_array(arithmetic.array(total))

    def error_of_sum(self, order: Fraction, x: np.ndarray, rounding: np.ndarray) -> np.ndarray:
        """(points, orders in ε): from the coefficients' errors, and each x's relative rounding."""
        rows = self._rows_through(order)
        errors = np.tensordot(np.abs(self._factors(rows, x, np.log(x))), self.errors[rows], 2)
        slopes = _LOGARITHMS_SLOPE + np.abs(np.array(self.powers, dtype=float))[rows, None, None]
        moved = np.tensordot(self._envelope(rows, x), self.sizes[rows] * slopes, 2)
        return np.asarray(errors + rounding[:, None] * moved)

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")
    def remainder(self, order: Fraction, x: np.ndarray) -> np.ndarray:
        """(points, orders in ε): a bound on all terms beyond the order. It is the sum of those
        that are known, and a series that continues the last of them."""
        powers, end = np.array(self.powers, dtype=float), self._end(order)
        rows = np.flatnonzero((powers > order) & (powers <= end))
        bounds = (self.sizes + self.errors)[rows]
        terms = np.einsum("prk,rke->pre", self._envelope(rows, x), bounds)
        later = rows[len(rows) // 2 :]
        ratios = (x / float(self.size) * self._fall(later))[:, None]
        last = terms[:, len(rows) // 2 :] * ratios[..., None] ** (end - powers[later, None])
        rest = last.max(axis=1, initial=0) * ratios / (1 - ratios) ** (_HIGHEST_POLE + 1)
        is_unknown = ratios >= 1
        if math.isinf(self.radius) and self.sizes[rows].any():  # nothing says how its terms go on
            is_unknown |= x[:, None] > float(self.size) * _TRUSTED_SIZES
        return np.asarray(
            _MARGIN * terms.sum(axis=1) + np.where(is_unknown & bounds.any(), np.inf, rest)
        )

    def _end(self, order: Fraction) -> float:
        """The power at which the known terms end: the first after all that occur. A singular point
        may show only in later ones, so they go on until its terms would have sunk in the errors."""
        powers, sizes = np.array(self.powers, dtype=float), self.sizes.max(axis=(1, 2))
        end = powers[sizes > 0].max(initial=float(order)) + 1
        if math.isfinite(self.radius) and sizes.any():
            depth = math.log(sizes.max() / max(self.errors[-1].max(), 1e-300), CLEARANCE)
            end = max(end, min(powers[sizes.argmax()] + depth, powers[-1]))
        return float(end)

    def _fall(self, rows: np.ndarray) -> float:
        """The ratio of one power's coefficient to the one before, from these rows on. It tends to
        size/radius, but next to a high pole it comes from well above."""
        sizes, least = self.sizes[rows].max(axis=(1, 2), initial=0), float(self.size) / self.radius
        half = len(rows) // 2
        if not (sizes[:half].any() and sizes[half:].any()):
            return least
        early, late = sizes[:half].argmax(), half + sizes[half:].argmax()
        steps = float(self.powers[rows[late]] - self.powers[rows[early]])
        return max(least, float(sizes[late] / sizes[early]) ** (1 / max(steps, 1)))

    def _rows_through(self, order: Fraction) -> np.ndarray:
        """From the first power that occurs. The errors of lower ones would swamp a small x."""
        has_begun = np.cumsum(self.sizes.any(axis=(1, 2))) > 0
        return np.flatnonzero((np.array(self.powers) <= order) & has_begun)

    def _factors(self, rows: np.ndarray, x: np.ndarray, logarithms: np.ndarray) -> np.ndarray:
        """(points, rows, logs): zⁿ times the powers of the logarithms, in doubles."""
        powers, logs = np.array(self.powers, dtype=float)[rows], np.arange(self.values.shape[1])
        z = x / float(self.size)
        return np.asarray((z[:, None] ** powers)[..., None] * logarithms[:, None, None] ** logs)

    def _envelope(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Bounds on zⁿ lnᵏx that do not vanish with ln x."""
        return self._factors(rows, x, 1 + np.abs(np.log(x)))
