"""Zero and equal masses and invariants."""

import numpy as np

import symred


def test_a_scaleless_two_loop_point_is_zero():
    series = symred.integrate("sunrise", {"s": 0, "m0": 0, "m1": 0, "m2": 0})
    assert not any(series.values.values())
    assert not any(series.errors.values())


def test_a_scaleless_point_or_family_spares_the_others():
    text = "1/k^2/l^2/(k + l + p)^2 + 1/(k^2 - m^2)/(l^2 - m^2)"
    amplitude = symred.read_amplitude(text, ["k", "l"], ["p"], "D", {"p^2": "s"})
    series = amplitude.integrate({"s": 0, "m": [0, 2]})
    assert np.allclose(series.values[-2], [0, 16])
