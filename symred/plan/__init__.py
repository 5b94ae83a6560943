"""Stage 3: the formulas, ordered into a program for given ranks."""
