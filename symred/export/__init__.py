"""Code and jobs for other programs: kernels, masters and series in C and Fortran; Kira's input."""
