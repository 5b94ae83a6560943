"""A whole amplitude as one chain of tapes, which C runs at a point, for Python and in exports.

    point → blocks → rows → series
                    vectors and constants ↗

A *point* is momenta and masses. A *block* is a family at one crossed point, and gives *rows*:
series in ε that depend on the point alone. A *set* of vectors and constants gives each row a
weight, and the amplitude is the weighted sum of the rows. So further helicities repeat only that
last tape.
"""
