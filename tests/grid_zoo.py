"""Closed forms with all that makes a grid hard, and points at which to try their grids."""

from typing import NamedTuple

import numpy as np
from numpy import cos, exp, log, sin, sqrt
from scipy.special import spence

X, XY = {"x": (0, 1)}, {"x": (0, 1), "y": (0, 1)}
XYZ, SC = XY | {"z": (0, 1)}, {"s": (0.01, 1e4), "c": (-1, 1)}


class Case(NamedTuple):
    """has_zeros: if not, the digits must hold relative to the value at each point."""

    function: object
    ranges: dict
    singular: dict | None = None
    has_zeros: bool = False


def bubble(s):
    beta = sqrt((s - 4) / s + 0j)
    return 2 + beta * (log((beta - 1) / (beta + 1) + 1e-300j))


def box_like(s, c):
    t, u = s * (1 - c) / 2, s * (1 + c) / 2
    return (3 + bubble(s)) * (1 + log(t / s) ** 2 + log(1 + u) ** 2) * s**2 / (1 + s) ** 2


RESOLVABLE = {
    "smooth": Case(lambda x: exp(x) * (2 + sin(9 * x)), X),
    "zeros": Case(lambda x: sin(40 * x), X, has_zeros=True),
    "root": Case(lambda x: sqrt(x), X),
    "weak root": Case(lambda x: 1 + x**1.5 + (1 - x) ** 2.5, X),
    "high root": Case(lambda x: x**3.5 * (1 + x), X),
    "x log x": Case(lambda x: 1 + x * log(x), X),
    "logs": Case(lambda x: 1 + log(x) ** 4 - log(1 - x), X),
    "poles": Case(lambda x: 1 / x**2 + 1 / (1 - x) + 1j, X),
    "faint pole": Case(lambda x: 1 + 1e-10 / x, X),
    "near pole": Case(lambda x: 1 / (x + 1e-4), X),
    "threshold": Case(bubble, {"s": (0.5, 400)}, {"s": [4]}, has_zeros=True),
    "Coulomb": Case(lambda s: 1 / sqrt(s - 4 + 0j) + log(s), {"s": (2, 1e4)}, {"s": [4]}),
    "power laws": Case(lambda s: s**4 / (1 + s) ** 7, {"s": (0.01, 1e4)}),
    "peak": Case(lambda x: 1 / ((x - 0.37) ** 2 + 1e-8), X),
    "small peak": Case(lambda x: 1 + 1e-6 / ((x - 0.61) ** 2 + 1e-6), X),
    "bump": Case(lambda x: 1 + exp(-(((x - 0.23) / 0.002) ** 2)), X),
    "Gaussian": Case(lambda x: exp(-(((x - 0.4) / 0.02) ** 2)), X, has_zeros=True),
    "kink": Case(lambda x: 1 + abs(x - 0.3), X),
    "kink at a zero": Case(lambda x: abs(x - 0.3), X, has_zeros=True),
    "onset": Case(lambda x: np.maximum(x - 0.7, 0) ** 1.5 + 1, X),
    "ripple": Case(lambda x: 1 + 1e-3 * sin(900 * x), X),
    "dilogarithm": Case(lambda x: 1 + spence(x), X),
    "smooth 2": Case(lambda x, y: cos(5 * x * y + y), XY, has_zeros=True),
    "zero edges": Case(lambda s, c: (1 - c * c) * log(2 + s), SC, has_zeros=True),
    "corner": Case(lambda x, y: sqrt(x) * (1 - log(y)), XY),
    "mixed corner": Case(lambda x, y: 1 / (x + y), XY),
    "ratio": Case(lambda x, y: 1 + log(x / y) ** 2 * x / (x + y), XY),
    "box": Case(box_like, SC, {"s": [4]}),
    "forward": Case(lambda s, c: 1 / (1 + s * (1 - c) / 2), SC),
    "resonance": Case(lambda s, c: (1 + c * c) / (s - 8315 + 227j), SC),
    "spot": Case(lambda x, y: 1 / (1e-4 + (x - 0.3) ** 2 + (y - 0.6) ** 2), XY),
    "bump 2": Case(lambda x, y: 1 + exp(-((x - 0.7) ** 2 + (y - 0.2) ** 2) / 0.03**2), XY),
    "crease": Case(lambda x, y: exp(y) + abs(x - 0.41) * y, XY),
    "components": Case(lambda x, y: np.stack([1 / x + y, 1e-20 * exp(x * y), sqrt(y)], 1), XY),
    "smooth 3": Case(lambda x, y, z: 1 / (1 + x + y * z), XYZ),
    "edges 3": Case(lambda x, y, z: sqrt(x) * (1 - log(y)) * exp(z * x), XYZ),
}


def trial_points(rng, ranges, singular=None, count=4000):
    """Half of each variable's values are even, and half approach an edge or a singular value."""
    points = {}
    for name, (start, end) in ranges.items():
        ends = np.array([start, *(singular or {}).get(name, []), end], float)
        which, is_upper = rng.integers(len(ends) - 1, size=count), rng.random(count) < 0.5
        widths = np.diff(ends)[which]
        distances = exp(rng.uniform(log(1e-9), log(widths / 2)))
        near = np.where(is_upper, ends[which + 1] - distances, ends[which] + distances)
        points[name] = np.where(rng.random(count) < 0.5, near, rng.uniform(start, end, count))
    return points
