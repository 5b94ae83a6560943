"""A whole amplitude as one chain of tapes, which C runs at a point, for Python and in exports.

    point → blocks → rows → series
                    vectors and constants ↗

A *point* is momenta and masses. A *block* is a family at one crossed point, and gives *rows*:
series in ε that depend on the point alone. A *set* of vectors and constants gives each row a
weight, and the amplitude is the weighted sum of the rows. So further helicities repeat only that
last tape.

With L loops, the rows run from ε^(−2L) through the `order` that these modules pass around. If the
weights have a pole 1/ε^n, the sum has as many orders, but begins and ends n lower. A *pattern* says
what vanishes in each block, and each pattern has its own chain.
"""
