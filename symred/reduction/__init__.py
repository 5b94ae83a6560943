"""The tensor reduction's programs: their numerators and their calls."""
