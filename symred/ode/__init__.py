"""Linear differential equations, in compiled arithmetic of several doubles. It knows no physics.

`walk` carries a solution along lines in many variables. `ray` carries one from infinity to zero in
one variable, for which `rational` finds the equations' polynomials and `ends` the series at both
ends. Both take their steps by `collocation`.
"""
