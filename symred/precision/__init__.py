"""Arithmetic beyond doubles, the digit estimate, and the rescue of bad points."""
