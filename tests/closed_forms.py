"""Two-loop integrals in closed form, from the literature. They need mpmath's precision raised."""

import math

import mpmath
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
