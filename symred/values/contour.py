"""Where an integral is on its physical sheet, and the rays along which an auxiliary mass gets
there."""

import numpy as np

BRANCH_CUT = (
    "the integral has no i0 prescription here: it needs real invariants and masses with Im m² ≤ 0, "
    "or else an F polynomial whose coefficients all have positive real parts"
)
_TURNS = np.exp(1j * np.radians([0, 15, -15, 30, -30, 45, -45, 60, -60]))
DOWNWARDS = tuple((-1j * _TURNS).tolist())  # the directions in which η acts as an i0


def regions(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of F's coefficients, whether none is above the real axis; and whether none is
    left of the imaginary one."""
    noise = 1e-13 * np.abs(coefficients).max(axis=1, keepdims=True, initial=0)
    return (coefficients.imag <= noise).all(axis=1), (coefficients.real >= -noise).all(axis=1)


def ray_directions(coefficients: np.ndarray) -> np.ndarray:
    """For each row of F's coefficients, directions in which F + ηU² has no zero; or NaN."""
    return np.asarray(np.select(regions(coefficients), [-1j, 1], np.nan)[:, None] * _TURNS)
