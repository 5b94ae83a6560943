"""The points of a call: their momenta and masses, invariants, rounding, locus and frame."""
