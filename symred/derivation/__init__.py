"""Stage 2: the formulas for a topology, in sympy."""
