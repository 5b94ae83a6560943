"""Flat phase space, by the RAMBO method of Kleiss, Stirling and Ellis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symred.base.counts import check_count
from symred.base.errors import InputError


class PhaseSpace(NamedTuple):
    """Outgoing momenta (points, particles, 4), and weights that are one without masses."""

    momenta: np.ndarray
    weights: np.ndarray


def rambo(
    points: int,
    energy: float,
    masses: Sequence[float],
    seed: int | np.random.Generator | None = None,
) -> PhaseSpace:
    """Random final states: momenta (points, particles, 4), and weights.

    With the weights, the points are uniform in phase space, relative to the massless volume.

    points: how many are drawn.
    energy: the total momentum is (energy, 0, 0, 0).
    masses: one for each particle.
    seed: an integer, or numpy's generator.
    """
    check_count("points", points, 0, 10**9)
    m = np.asarray(masses)
    if m.ndim != 1 or len(m) < 2 or m.dtype.kind not in "iuf" or not (m >= 0).all():
        raise InputError("masses must list two or more real masses that are not negative")
    if not m.sum() < energy < np.inf:
        raise InputError(f"the energy {energy} must be finite and above the threshold {m.sum()}")
    u = 1 - np.random.default_rng(seed).random((4, points, len(m)))
    cosine, angle, e = 2 * u[0] - 1, 2 * np.pi * u[1], -np.log(u[2] * u[3])
    sine = np.sqrt(1 - cosine**2)
    q = e[..., None] * np.stack([sine * np.cos(angle), sine * np.sin(angle), cosine], axis=-1)

    # A strong boost costs digits. Extended precision has them to spare; where there is none, as on
    # Apple's processors, a second boost removes what the first has left.
    p = _at_rest(q.astype(np.longdouble))
    if np.finfo(p.dtype).eps == np.finfo(float).eps:
        p = _at_rest(p)
    size = np.sqrt((p**2).sum(axis=2))

    # Rescale the three-momenta, by Newton's method, until the energies add up.
    factor = energy / size.sum(axis=1, keepdims=True)
    massless = factor
    for _ in range(60 if m.any() else 0):
        energies = np.hypot(m, factor * size)
        slope = (factor * size**2 / energies).sum(axis=1, keepdims=True)
        factor = factor - (energies.sum(axis=1, keepdims=True) - energy) / slope
    k, energies = factor * size, np.hypot(m, factor * size)
    weights = (factor / massless)[:, 0] ** (2 * len(m) - 3) * (k / energies).prod(axis=1)
    weights *= energy / (k**2 / energies).sum(axis=1)
    momenta = np.concatenate([energies[..., None], factor[..., None] * p], axis=2)
    return PhaseSpace(momenta.astype(float), weights.astype(float))


def _at_rest(q: np.ndarray) -> np.ndarray:
    """Massless three-momenta (points, particles, 3), boosted to the rest frame of their sum."""
    e = np.sqrt((q**2).sum(axis=2, keepdims=True))
    total_e, total_q = e.sum(axis=1, keepdims=True), q.sum(axis=1, keepdims=True)
    mass = np.sqrt(total_e**2 - (total_q**2).sum(axis=2, keepdims=True))
    along = (q * total_q).sum(axis=2, keepdims=True)
    return np.asarray(q + total_q * (along / (mass + total_e) - e) / mass)
