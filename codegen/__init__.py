"""A small compiler for linear maps whose coefficients depend on parameters. Internal to symred.

`scalars` and `polynomial` build a `program.Program`; `numpy_printer` and `c_printer` print it;
`routine` builds, caches, loads and runs what they print.
"""
