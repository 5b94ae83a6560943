"""Asymptotic expansions: a sum of integrals on a circle round x = 0, and the series of its values.

path          the kinematics as functions of x
components    a path from the user's momenta and vectors, whose doubles may be rounded
terms         an amplitude as a sum of terms, each of which can go round the circle
radius        how far a term's nearest other singular point is
circle        the values of x at which the sum is sampled
continued     one integral at those, turn after turn
fit           from the turns to the coefficients of xⁿ lnᵏx, with rising precision
coefficients  their table, and bounds on what it leaves out
result        what users get; `formula` prints it
"""
