"""Asymptotic expansions: a sum of integrals on circles round x = 0, and the series of those values.

`path` has the kinematics as functions of x, `continued` takes one integral round the circle, `fit`
resolves their sum into powers and logarithms, and `result` is what users get.
"""
