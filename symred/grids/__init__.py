"""Any function of a few variables as patches of Chebyshev series. It knows no physics."""
