"""Series as C and Fortran source that needs no symred."""
