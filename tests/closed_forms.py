"""Two-loop integrals in closed form, from the literature. They need mpmath's precision raised."""

import math

import mpmath
import numpy as np
from mpmath import gamma, log, mpf, pi, polylog, zeta


def minus(s):
    return mpmath.mpc(-s, -(abs(s) * mpf(10) ** -80))


def bubble(a, b, e):
    """The massless Euclidean one, with these powers."""
    h = 2 - e
    top = gamma(a + b - h) * gamma(h - a) * gamma(h - b)
    return top / (gamma(a) * gamma(b) * gamma(2 * h - a - b))


def times_exponential(coefficients, slope):
    """A series from ε⁻⁴ through ε⁰, times e^(slope ε)."""
    return {
        k - 4: sum(coefficients[j] * slope ** (k - j) / math.factorial(k - j) for j in range(k + 1))
        for k in range(5)
    }


def vertex(name, s):
    """Times s². R. J. Gonsalves, Phys. Rev. D 28 (1983) 1542."""
    coefficients = {
        "planar_vertex": [mpf(1) / 4, 0, 5 * pi**2 / 24, 29 * zeta(3) / 6, 3 * pi**4 / 32],
        "crossed_vertex": [1, 0, -(pi**2), -83 * zeta(3) / 3, -59 * pi**4 / 120],
    }[name]
    return times_exponential(coefficients, -2 * (mpmath.euler + log(minus(s))))


def nielsen(n, z):
    """S_(n,2)(z), for z off the real axis or below 1."""
    corners = [0, *([1 / abs(z)] if abs(z) > 1 else []), 1]
    return (
        (-1) ** (n + 1)
        * mpmath.quad(lambda u: log(u) ** (n - 1) * log(1 - z * u) ** 2 / u, corners)
        / 2
    )


def planar_double_box(s, t):
    """Times s² t. V. A. Smirnov, hep-ph/9905323."""
    x, a = minus(t) / minus(s), log(minus(t)) - log(minus(s))
    b, (li2, li3, li4) = log(1 + x), (polylog(n, -x) for n in (2, 3, 4))
    pole = -(2 * a**3 / 3 + 11 * pi**2 * a / 2 - 65 * zeta(3) / 3)
    pole -= 2 * (2 * li3 - 2 * a * li2 - (a**2 + pi**2) * b)
    finite = 4 * a**4 / 3 + 6 * pi**2 * a**2 - 88 * zeta(3) * a / 3 + 29 * pi**4 / 30
    finite += -4 * (nielsen(2, -x) - a * nielsen(1, -x)) + 44 * li4 - 4 * (b + 6 * a) * li3
    finite += 2 * (a**2 + 2 * a * b + 10 * pi**2 / 3) * li2 + (a**2 + pi**2) * b**2
    finite -= 2 * (4 * a**3 + 5 * pi**2 * a - 6 * zeta(3)) * b / 3
    coefficients = [-4, 5 * a, 5 * pi**2 / 2 - 2 * a**2, pole, finite]
    return times_exponential([-c for c in coefficients], -2 * (mpmath.euler + log(minus(s))))


def _functions(x):
    with mpmath.workdps(mpmath.mp.dps + 5):
        s13 = -mpmath.quad(lambda y: log(1 - x * y) ** 3 / y, [0, 0.9, 0.999, 1]) / 6
    return *(polylog(n, x).real for n in (2, 3, 4)), nielsen(1, x), s13, nielsen(2, x)


def _in_the_s_channel(x, y):
    (li2, li3, li4, s12, s13, s22), a, b, z, p = _functions(x), log(x), log(y), zeta(3), pi**2
    real = [-2, (5 * a + 7 * b) / 2, 6 * b - 5 * p / 12 - a**2 - 4 * a * b - b**2, 0, 0]
    real[3] = 3 * a * b**2 - a**3 / 3 - 24 * b - 12 * a * b - b**3 + p * (5 * a - 29 * b) / 6
    real[3] += 2 * (li3 - a * li2 - s12) + 19 * z / 2
    real[4] = 37 * p**2 / 40 + 96 * b + 48 * a * b + 12 * a * b * (b - a) - 4 * b**3
    real[4] += (2 * a**4 + 8 * a**3 * b - 3 * a**2 * b**2 - 4 * a * b**3 + 4 * b**4) / 3
    real[4] += (10 * p - 48 * a + 17 * a**2 + 12 * a * b) * li2 + (48 - 60 * a - 12 * b) * li3
    real[4] += 86 * li4 + (28 * a - 6 * b - 24) * s12 - 26 * s13 - 36 * s22 - (13 * a + 33 * b) * z
    real[4] += p * (76 * a * b + 25 * b**2 - 5 * a**2 - 84 * b) / 6
    odd = [0, 2, 6 - a + b, -24 - 31 * p / 6 - 12 * a - 2 * (a**2 + a * b + b**2), 0]
    odd[4] = 96 + 48 * a + 12 * a**2 + 10 * a**3 / 3 - 24 * a * b + 2 * b**3 - 89 * z
    odd[4] += (14 * a + 18 * b - 24) * li2 - 32 * li3 + 44 * s12 + p * (28 * a - b - 6) / 3
    return [r + 1j * pi * i for r, i in zip(real, odd, strict=True)]


def _in_the_t_channel(x, y):
    (li2, li3, li4, s12, s13, s22), a, v, z, p = _functions(x), -log(x), log(y), zeta(3), pi**2
    both = [-2, 2 * a, 31 * p / 12 + 6 * a + 2 * a**2 - v**2, 0, 0]
    both[3] = 2 * s12 + 15 * z / 2 - 24 * a - 2 * a**3 / 3 - 2 * a * v**2 - 23 * p * a / 6
    both[3] += 2j * pi * (6 * v + a * v - li2)
    both[4] = 96 * a - 311 * p**2 / 120 - 4 * a**3 - 11 * a**4 / 6 - (24 + 45 * a) * z
    both[4] -= p * (14 * a + 22 * a**2 / 3) + 18 * (a * li2 + li3) * v + 12j * pi * v * (4 + v)
    own = (24 * a + 6 * a**2) * li2 + (24 + 12 * a) * li3 + 12 * li4

    f = [0, 7 * v / 2 - 2.5j * pi, a * v + 6 * v + 1j * pi * (a + 4 * v), 0, 0]
    f[3] = -24 * v - 2 * a**2 * v - v**3 - 41 * p * v / 6
    f[3] += 1j * pi * (5 * p / 2 + 12 * a + 4 * a**2 - 3 * v**2)
    f[4] = 96 * v - 12 * a**2 * v - 13 * a**3 * v / 3 + a**2 * v**2 - 4 * v**3 + 2 * a * v**3
    f[4] += 4 * v**4 / 3 + 13 * p * li2 + own + (24 - 44 * a + 6 * v) * s12 + 26 * s13 - 62 * s22
    f[4] += p * v * (37 * v / 6 - 14 - 23 * a / 3) - 39 * v * z
    odd = 12 * a**2 - 48 * a + 11 * a**3 / 3 + 24 * a * v + 2 * a**2 * v + 4 * v**3 / 3 - 15 * z
    f[4] += 1j * pi * (odd + (14 * a + 12 * v - 48) * li2 + 32 * li3 + 28 * s12 + p * (4 - 6 * v))

    g = [0, 5 * v / 2 - 3.5j * pi, -a * v + 1j * pi * (4 * v - a - 6), 0, 0]
    g[3] = -12 * a * v - 4 * a**2 * v - v**3 / 3 - 31 * p * v / 6
    g[3] += 1j * pi * (24 + 11 * p / 2 + 2 * a**2 - v**2)
    g[4] = a * v * (48 - 5 * a**2 / 3 + 12 * v + 4 * a * v + 10 * v**2 / 3) + 2 * v**4 / 3
    g[4] += 11 * p * li2 - own + (48 - 32 * a + 26 * v) * s12 + 86 * s13 - 50 * s22
    g[4] += p * v * (31 * v / 6 - 7 * a / 3) - 21 * v * z
    odd = 7 * a**3 / 3 - 96 - 4 * a**2 * v - 2 * a * v**2 - 4 * v**3 / 3 + 75 * z - 24 * s12
    g[4] += 1j * pi * (odd + (26 * a - 8 * v - 24) * li2 + 44 * li3 + p * (6 + 6 * a - 8 * v))
    return np.add(both, f), np.add(both, g)


def crossed_double_box(s, t):
    """J. B. Tausk, hep-ph/9909506, as the examples of pySecDec quote it. It is even in t ↔ u."""
    s, (u, t) = mpf(s), sorted([mpf(t), -mpf(s) - t])
    if s > 0:
        f, g = _in_the_s_channel(-t / s, -u / s), _in_the_s_channel(-u / s, -t / s)
    else:
        f, g = _in_the_t_channel(-s / t, -u / t)
    factor = mpmath.taylor(lambda e: gamma(1 + e) ** 2 * max(s, t) ** (-2 * e), 0, 4)
    total = np.convolve((np.array(f) / t + np.array(g) / u) / s**2, factor)
    return dict(zip(range(-4, 1), total, strict=False))


def kite(s, e):
    """The massless one."""
    by_parts = bubble(1, 1, e) * (bubble(2, 1 + e, e) - bubble(2, 1, e)) / e
    return -by_parts * minus(s) ** (-1 - 2 * e)


# The crossed double box from ε⁻⁴ through ε⁰, by (s, t): J. B. Tausk's closed forms, hep-ph/9909506.
TAUSK = {
    (9, "-5/2"): [
        ("0.0136752136752136752136752", 0),
        ("-0.0443830981739056122268909", "-0.0429619508183219588165832"),
        ("0.133943185381746390870139", "0.100382514525236722619458"),
        ("-0.697169909210722273573303", "1.4758214734666320067172"),
        ("-0.0500225966254243733632947", "-4.2711091759404360704704"),
    ],
    (-1, 3): [
        ("0.333333333333333333333333", 0),
        ("-1.44963397292678456663475", "2.87979326579064380192409"),
        ("-3.37035956000352121666837", "3.49806623277463765861878"),
        ("25.2546605535260285913615", "-102.08144782478316848126"),
        ("54.4075194777054129224681", "42.2066397751130860313787"),
    ],
}
